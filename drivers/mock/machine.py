"""A mock board's physics: clocks under their stock governors, work, heat, and a power sensor that lags."""

import heapq
import itertools
import math
from collections.abc import Callable

from wattpace.drivers.clock import step_at_least, usable
from wattpace.drivers.mock.spec import BoardSpec, ClockSpec
from wattpace.drivers.mock.workload import Cost, Workload
from wattpace.mode import Clocks, Placement

_GOVERNOR_PERIOD_S = 0.025
# The load that each stock governor aims at: schedutil's 25% of headroom, and nvhost_podgov's 70%. How firmware moves
# the memory clock is not published, so it gets the GPU's rule.
_TARGET_LOAD = {"cpu": 0.8, "gpu": 0.7, "emc": 0.7}
_SATURATED = 0.9
_AMBIENT_C, _HEAT_LAG_S = 30.0, 30.0


class MockClock:
    def __init__(self, domain: str, spec: ClockSpec) -> None:
        self.domain = domain
        self.spec = spec
        self.table_hz = spec.table_hz
        allowed = usable(self.table_hz, round(spec.floor_mhz * 1e6), round(spec.cap_mhz * 1e6))
        self.limits_hz = [allowed[0], allowed[-1]]
        self.thermal_cap_hz = self.table_hz[-1]
        self.locked_hz: int | None = None
        self.offline = spec.offline
        self.wanted_hz = allowed[-1] if spec.governor == "userspace" else spec.rests_mhz * 1e6
        self.drifts = spec.governor == "userspace" and domain != "cpu"
        """Until it is given a rate, devfreq's `userspace` governor stays wherever a limit has pushed it."""
        self.busy_s = 0.0
        self.load = 0.0
        self.settle()

    def settle(self) -> None:
        high_hz = min(self.limits_hz[1], self.thermal_cap_hz)
        low_hz = min(self.limits_hz[0], high_hz)
        between = tuple(rate_hz for rate_hz in self.table_hz if low_hz <= rate_hz <= high_hz)
        # With no step between its limits, cpufreq takes the next one up, though that is above the maximum.
        above = self.domain == "cpu" or self.wanted_hz < low_hz
        nearest_hz = step_at_least(self.table_hz, high_hz) if above else usable(self.table_hz, 0, high_hz)[-1]
        self.allowed_hz = between or (nearest_hz,)
        self.rate_hz = self.locked_hz or step_at_least(self.allowed_hz, int(self.wanted_hz))
        if self.drifts:
            self.wanted_hz = self.rate_hz

    def govern(self) -> None:
        self.load, self.busy_s = self.busy_s / _GOVERNOR_PERIOD_S, 0.0
        if self.spec.governor != "userspace":
            # A saturated clock cannot tell how much more is needed, so it doubles.
            factor = 2 if self.load > _SATURATED else self.load / _TARGET_LOAD[self.domain]
            self.wanted_hz = max(self.rate_hz * factor, self.spec.rests_mhz * 1e6)
            self.rate_hz = self.locked_hz or step_at_least(self.allowed_hz, int(self.wanted_hz))


def _busy_until(position: float, span: tuple[float, float]) -> float:
    """The frames' worth of busy time up to a position counted in frames."""
    whole, part = divmod(position, 1)
    return whole * (span[1] - span[0]) + min(max(part, span[0]), span[1])


class Machine:
    def __init__(self, spec: BoardSpec, workload: Workload, now_s: float) -> None:
        self.clocks = [MockClock("cpu", policy) for policy in spec.cpu]
        self.clocks += [MockClock(name, clock) for name, clock in (("gpu", spec.gpu), ("emc", spec.emc)) if clock]
        self.now_s = now_s
        self.energy_j = 0.0
        """The truth, which the sensor only approaches."""
        self._workload = workload
        self._lag_s = spec.sensor_lag_s
        self._heating_c_per_w = spec.heating_c_per_w
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._govern_at_s = now_s + _GOVERNOR_PERIOD_S
        self._placement: Placement = {}
        self._frames_left, self._load = 0.0, 1.0
        self._costs: dict[object, Cost] = {}
        self._cost = self._price()
        self.sensed_w = self._cost.idle_w
        self.temperature_c = _AMBIENT_C + self._heating_c_per_w * self.sensed_w

    def rates_hz(self) -> Clocks:
        rates: Clocks = {}
        for clock in self.clocks:
            if not clock.offline:
                rates[clock.domain] = max(clock.rate_hz, rates.get(clock.domain, 0))
        return rates

    def at(self, time_s: float, effect: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time_s, next(self._order), effect))

    @property
    def busy(self) -> bool:
        return self._frames_left > 0

    def start_frame(self, placement: Placement, load: float = 1) -> None:
        self._placement = placement
        self._frames_left += load
        self._load = load or 1
        self._cost = self._price()

    def note_frame(self, placement: Placement, latency_ms: float) -> None:
        """Be busy for as long as a live client says that it was. The mock has no other way to know."""
        self.start_frame(placement, 0)
        self._frames_left = min(self._frames_left + latency_ms / self._cost.latency_ms, 2000 / self._cost.latency_ms)

    def advance(self, until_s: float, stop_when_idle: bool = False) -> None:
        while self.now_s < until_s and (self.busy or not stop_when_idle):
            next_s = min(until_s, self._govern_at_s, self._events[0][0] if self._events else math.inf)
            self._run(max(next_s, self.now_s))
            before = [clock.rate_hz for clock in self.clocks]
            while self._events and self._events[0][0] <= self.now_s:
                heapq.heappop(self._events)[2]()
            if self.now_s >= self._govern_at_s:
                self._govern_at_s += _GOVERNOR_PERIOD_S
                for clock in self.clocks:
                    clock.govern()
            if before != [clock.rate_hz for clock in self.clocks]:
                self._cost = self._price()

    def _run(self, end_s: float) -> None:
        """Run at the present clocks until `end_s`, or until the work ends."""
        cost = self._cost
        power_w = cost.idle_w
        if self.busy:
            done_s = self.now_s + self._frames_left * cost.latency_ms / 1000
            end_s = min(end_s, done_s)
            before, self._frames_left = self._frames_left, (done_s - end_s) * 1000 / cost.latency_ms
            power_w = cost.busy_w
            for clock in self.clocks:
                span = cost.spans[clock.domain]
                busy = _busy_until(-self._frames_left / self._load, span) - _busy_until(-before / self._load, span)
                clock.busy_s += busy * self._load * cost.latency_ms / 1000
        span_s, self.now_s = end_s - self.now_s, end_s
        self.energy_j += power_w * span_s
        self.sensed_w += (power_w - self.sensed_w) * -math.expm1(-span_s / self._lag_s)
        settled_c = _AMBIENT_C + self._heating_c_per_w * power_w
        self.temperature_c += (settled_c - self.temperature_c) * -math.expm1(-span_s / _HEAT_LAG_S)

    def _price(self) -> Cost:
        rates = self.rates_hz()
        key = (*rates.values(), *self._placement.items())
        if key not in self._costs:
            if len(self._costs) > 4096:  # A live client chooses the placement's names.
                self._costs.clear()
            self._costs[key] = self._workload.cost(rates, self._placement)
        return self._costs[key]
