"""One sensor: brings its gate to what the leases want, checks it, and switches it on whenever it is in doubt."""

import logging
import math
import threading
import time
from collections.abc import Callable

from wattpace.daemon.sensor_journal import Entry, SensorJournal
from wattpace.drivers.gates.base import Gate, State
from wattpace.drivers.gates.specs import AnySpec, Camera

log = logging.getLogger(__name__)

_POLL_S, _RETRY_S, _SHY_S = 0.1, 2.0, 30.0


class Switch:
    """`advance` belongs to one thread. Others may set `wanted`, and read the rest."""

    def __init__(
        self, name: str, spec: AnySpec, gate: Gate, journal: SensorJournal, now_s: Callable[[], float]
    ) -> None:
        self.name, self.spec = name, spec
        self.wanted: bool | None = None
        """`None` when no lease names it, and it is to be as it was found."""
        self.problem = ""
        self._gate, self._journal, self._now_s = gate, journal, now_s
        self._entry = journal.entries.get(name)
        self._set: bool | None = None  # The position last switched to, or None if that is not known.
        self._confirmed = False
        self._switched_s = self._retry_s = self._shy_s = -math.inf
        self._account: tuple[State, float, float] = ("waking", now_s(), 0.0)

    @property
    def state(self) -> State:
        return self._account[0]

    @property
    def power_w(self) -> float | None:
        return self.spec.off_power_w if self.state == "off" and self.spec.power_w is not None else self.spec.power_w

    @property
    def journalled(self) -> bool:
        return self._entry is not None

    def energy_j(self) -> float | None:
        (state, since_s, before_j), spec = self._account, self.spec
        if spec.power_w is None:
            return None
        return before_j + (spec.off_power_w if state == "off" else spec.power_w) * (self._now_s() - since_s)

    def advance(self) -> float:
        """Do what is due, and return the time until more is."""
        now_s, wanted = self._now_s(), self.wanted
        if now_s < self._retry_s:
            return self._retry_s - now_s
        shy = wanted is False and now_s < self._shy_s
        try:
            wait_s = self._pursue(None if shy else wanted)
        except OSError as error:
            return self._doubt(error, wanted)
        return min(wait_s, self._shy_s - now_s) if shy else wait_s

    def close(self) -> None:
        """Back as it was found, at once."""
        try:
            if self._entry is not None:
                if self._set != self._entry.was_on or (self._set and self._gate.state() == "off"):
                    self._gate.put_back(self._entry.was_on)
                self._forget()
        except OSError as error:
            log.error("cannot switch the sensor %s back: %s", self.name, error)
        finally:
            self._gate.close()

    def _pursue(self, wanted: bool | None) -> float:
        if self._entry is None:
            if wanted is None:
                return self._look()
            was_on = self._gate.found_on()
            # One that is warming up must not be started again.
            if wanted and was_on and self._gate.drives() and (state := self._gate.state()) != "off":
                self._show(state)
                self.problem = ""
                return math.inf if state == "on" else _RETRY_S
            self._show("waking")
            self._gate.check()  # So that a lidar that was never there leaves nothing to restore.
            entry = Entry(self.spec, was_on)
            if not isinstance(self.spec, Camera):  # Its owner starts it again when we are gone.
                self._journal.save(self.name, entry)
            self._entry = entry
        target = self._entry.was_on if wanted is None else wanted
        if target != self._set:
            rest_s = self._switched_s + self.spec.min_off_ms / 1000 - self._now_s()
            if self._set is False and rest_s > 0:
                return rest_s
            self._confirmed = False
            self._show("waking")
            if not target and self.wanted:  # Needed since we looked, and told that it is on.
                return 0
            self._set = None
            self._gate.switch(target)
            self._set, self._switched_s = target, self._now_s()
        if not self._confirmed and (target or wanted is not None):
            return self._confirm(target)
        if wanted is None:
            self._forget()
        return math.inf

    def _look(self) -> float:
        """For a sensor that no lease names. One that does not answer is nobody's problem yet."""
        if self.wanted is None:
            self.problem = ""
        try:
            self._show(self._gate.state())
        except OSError:
            self._show("waking")
        return _RETRY_S if self.state == "waking" else math.inf

    def _confirm(self, target: bool) -> float:
        waited_s, wake_s = self._now_s() - self._switched_s, self.spec.wake_ms / 1000 * target
        if waited_s < wake_s:
            return wake_s - waited_s
        state, word = self._gate.state(), "on" if target else "off"
        if state == word:
            self._confirmed = True
            self.problem = "" if not target or self._now_s() >= self._shy_s else self.problem
            self._show(state)
            return 0
        # A cold lidar warms up for many minutes, and another start would only begin that again.
        if waited_s > wake_s + self.spec.confirm_s and not (target and state == "waking"):
            raise OSError(f"it did not go {word}")
        return _POLL_S * max(1, waited_s)

    def _doubt(self, error: OSError, wanted: bool | None) -> float:
        going_off = wanted is False and self._now_s() >= self._shy_s
        problem = f"the sensor {self.name} cannot be switched {'off, and stays on' if going_off else 'on'}: {error}"
        if problem != self.problem:
            log.warning("%s", problem)
        self.problem, self._set = problem, None
        self._show("waking")
        if going_off:
            self._shy_s = self._now_s() + _SHY_S
            return 0
        self._retry_s = self._now_s() + _RETRY_S
        return _RETRY_S

    def _forget(self) -> None:
        if self._entry is not None:
            if self.name in self._journal.entries:
                self._journal.drop(self.name)
            self._show("on" if self._entry.was_on else "off")
            self._entry = self._set = None
            self.problem = "" if self.wanted is None else self.problem

    def _show(self, state: State) -> None:
        self._account = (state, self._now_s(), self.energy_j() or 0.0)


class SwitchThread(threading.Thread):
    """One a sensor, as a lidar can take 40 s to answer."""

    def __init__(self, switch: Switch) -> None:
        super().__init__(name=f"sensor {switch.name}", daemon=True)
        self.switch = switch
        self.wake = threading.Event()
        self._stopping = False

    def stop(self) -> None:
        self._stopping = True
        self.wake.set()

    def run(self) -> None:
        while not self._stopping:
            self.wake.wait(max(0, min(self.switch.advance(), 3600)))
            self.wake.clear()
        self.switch.close()


def start_switches(
    specs: dict[str, AnySpec], journal: SensorJournal, gate_for: Callable[[AnySpec], Gate]
) -> list[SwitchThread]:
    """For the configured sensors, and for any that a dead daemon left and the configuration no longer has."""
    every = specs | {name: entry.spec for name, entry in journal.entries.items() if name not in specs}
    threads = [
        SwitchThread(Switch(name, spec, gate_for(spec), journal, time.monotonic)) for name, spec in every.items()
    ]
    for thread in threads:
        thread.start()
    return threads
