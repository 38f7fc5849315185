"""The supervisor's side of the sensors: a sensor goes off only when a lease asks for that and none needs it."""

from collections.abc import Callable, Iterable, Mapping

from wattpace.daemon.lease import Lease
from wattpace.daemon.switch import Switch
from wattpace.drivers.gates.specs import Camera
from wattpace.errors import RequestError, unknown
from wattpace.messages import SensorStatus


def _chosen_on(switch: Switch) -> bool:
    """A camera's owner acts on this, so for it the minimum time off must have passed."""
    if switch.state == "off":
        return bool(switch.wanted) and not isinstance(switch.spec, Camera)
    return switch.wanted is not False


class SensorDesk:
    def __init__(self, switches: Iterable[Switch] = (), wake: Callable[[], None] = lambda: None) -> None:
        self.switches = {switch.name: switch for switch in switches}
        self.limited: list[str] = []
        self._wake = wake

    def check(self, wishes: Mapping[str, bool]) -> None:
        for name in wishes:
            if name not in self.switches:
                raise RequestError(unknown("sensor", name, self.switches))

    def merge(self, leases: Iterable[Lease]) -> None:
        wanted: dict[str, bool] = {}
        for lease in leases:
            for name, on in (*lease.sensors.items(), *lease.mode.sensors.items()) if lease.state != "paused" else ():
                wanted[name] = wanted.get(name, False) or on or lease.state == "silent"
        kept = {name: True for name, on in wanted.items() if not on and self.switches[name].spec.never_off}
        self.limited = ["never_off"] if kept else []
        wanted |= kept
        if changed := [switch for name, switch in self.switches.items() if switch.wanted != wanted.get(name)]:
            for switch in changed:
                switch.wanted = wanted.get(switch.name)
            self._wake()

    def mode(self) -> dict[str, bool]:
        return {name: _chosen_on(switch) for name, switch in self.switches.items()}

    def waking(self) -> list[str]:
        return [
            name
            for name, switch in self.switches.items()
            if (switch.wanted or _chosen_on(switch)) and switch.state != "on"
        ]

    def not_on(self) -> frozenset[str]:
        return frozenset(
            name for name, switch in self.switches.items() if switch.state != "on" or switch.wanted is False
        )

    def problems(self) -> list[str]:
        return [switch.problem for switch in self.switches.values() if switch.problem]

    def status(self) -> dict[str, SensorStatus]:
        return {
            name: SensorStatus(switch.spec.kind, switch.state, switch.power_w, switch.energy_j())
            for name, switch in self.switches.items()
        }
