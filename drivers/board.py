"""A board's clocks, discovered by what exists and looked for again as it runs."""

import contextlib
import dataclasses
from collections.abc import Mapping

from wattpace.drivers import thermal
from wattpace.drivers.clock import Bounds, Clock, Conditions
from wattpace.drivers.identity import identify
from wattpace.drivers.limit_clock import LimitClock, cpu_folders, gpu_folder
from wattpace.drivers.lock_clock import MEMORY_FLOOR_HZ, LockClock, find_lock
from wattpace.drivers.power_mode import mode_id, read_power_mode
from wattpace.drivers.sysfs import Sysfs
from wattpace.mode import Clocks

DOMAINS = ("cpu", "gpu", "emc")

_MEMORY_DEVFREQ = "/sys/class/devfreq/bwmgr"
# A limit's file can still show a thermal limit just after its cooling device has let go.
_THROTTLE_ECHO_S = 1.5


class Board:
    def __init__(self, sysfs: Sysfs, memory_clock: bool = False, bounds: Mapping[str, Bounds] | None = None) -> None:
        self.sysfs = sysfs
        self.identity = identify(sysfs)
        self.power_mode = read_power_mode(sysfs)
        self.clocks: tuple[Clock, ...] = ()
        self._throttled_until_s: dict[str, float] = {}
        self.configure(memory_clock, bounds or {})

    def configure(self, memory_clock: bool, bounds: Mapping[str, Bounds]) -> None:
        self.memory_clock = memory_clock
        self._bounds = {domain: bounds.get(domain, Bounds()) for domain in DOMAINS}
        if self._bounds["emc"].min_hz is None:
            self._bounds["emc"] = dataclasses.replace(self._bounds["emc"], min_hz=MEMORY_FLOOR_HZ)
        self.discover()

    def discover(self) -> None:
        """Add the clocks that have appeared. A GPU's entry may not exist until the GPU has been used."""
        family = self.identity.family
        known = {clock.path for clock in self.clocks}
        domains = {clock.domain for clock in self.clocks}
        new: list[Clock | None] = [
            LimitClock(self.sysfs, "cpu", folder, family.cpu_floor_hz)
            for folder in cpu_folders(self.sysfs)
            if folder not in known
        ]
        if "gpu" not in domains:
            new.append(self._clock("gpu", gpu_folder(self.sysfs)))
        if "emc" not in domains and self.memory_clock:
            new.append(self.find_memory_clock())
        self.clocks = tuple(sorted([*self.clocks, *filter(None, new)], key=lambda clock: DOMAINS.index(clock.domain)))
        for clock in self.clocks:
            clock.bounds = self._bounds[clock.domain]
        self._coolers = thermal.find_coolers(self.sysfs)

    def find_memory_clock(self) -> Clock | None:
        return self._clock("emc", next(iter(self.sysfs.find(_MEMORY_DEVFREQ)), None))

    def enabled(self, clock: Clock) -> bool:
        return clock.domain != "emc" or self.memory_clock

    def conditions(self, now_s: float) -> Conditions:
        if mode_id(self.sysfs) not in (None, self.power_mode.id):  # It reads as None while nvpmodel rewrites it.
            self.power_mode = read_power_mode(self.sysfs)
        for domain in thermal.throttled_domains(self.sysfs, self._coolers):
            self._throttled_until_s[domain] = now_s + _THROTTLE_ECHO_S
        throttled = frozenset(domain for domain, end_s in self._throttled_until_s.items() if end_s > now_s)
        return Conditions(
            now_s, self.power_mode, throttled, lambda: thermal.throttled_domains(self.sysfs, self._coolers)
        )

    def rates_hz(self) -> dict[str, tuple[int, ...]]:
        """What each domain may use. `cpu` stands for all policies, and each takes its next step up from the rate."""
        rates: dict[str, set[int]] = {}
        for clock in self.clocks:
            if clock.rates_hz and self.enabled(clock):
                rates.setdefault(clock.domain, set()).update(clock.rates_hz)
        return {domain: tuple(sorted(steps)) for domain, steps in rates.items()}

    def current_hz(self) -> Clocks:
        current: Clocks = {}
        for clock in self.clocks:
            with contextlib.suppress(OSError):
                current[clock.domain] = max(clock.current_hz(), current.get(clock.domain, 0))
        return current

    def _clock(self, domain: str, devfreq: str | None) -> Clock | None:
        if devfreq is not None:
            return LimitClock(self.sysfs, domain, devfreq)
        lock = find_lock(self.sysfs, domain)
        if lock is None:
            return None
        return LockClock(self.sysfs, lock, self.identity.family.memory_mhz if domain == "emc" else ())
