"""A stay at one setting: its frames' latencies, and the board's power once the sensor has caught up."""

import math
import statistics

from wattpace.daemon.policies.base import Report
from wattpace.daemon.sampler import Reading
from wattpace.mode import Clocks, Placement

SETTLE_S, MEASURE_S = 1.0, 1.0
FIRST_FRAMES = 5
_CHANGE_FRAMES = 3
_MOST_FRAMES = 4000


class _Window:
    """The board's mean power between two frames, and what the client did in that time."""

    def __init__(self, report: Report) -> None:
        self.first: Reading = report.reading
        self.start_s = report.t_s
        self.busy_s = self.held_s = 0.0


class Visit:
    def __init__(self, clocks_hz: Clocks, placement: Placement, start_s: float, odd: float) -> None:
        self.clocks_hz, self.placement, self.start_s = clocks_hz, placement, start_s
        self.logs: list[float] = []
        """Of each frame's latency in ms."""
        self.usual: float | None = None
        """The median of the first few."""
        self.changed = False
        """Whether it ended because the load did."""
        self.power: tuple[float, float, float, float] | None = None
        """The watts, the seconds that they cover, and the shares of those spent working and claiming the clocks."""
        self._odd = odd
        self._run = 0
        self._settled_s = start_s + SETTLE_S
        self._steady: _Window | None = None
        self._cycles: _Window | None = None

    @property
    def full(self) -> bool:
        return len(self.logs) >= _MOST_FRAMES

    def add(self, report: Report, latency_ms: float) -> None:
        self.logs.append(value := math.log(latency_ms))
        if self.usual is None:
            self.usual = statistics.median(self.logs) if len(self.logs) == FIRST_FRAMES else None
        elif abs(value - self.usual) < self._odd:
            self._run = 0
        else:
            side = 1 if value > self.usual else -1
            self._run = self._run + side if self._run * side > 0 else side
            if abs(self._run) == _CHANGE_FRAMES:
                self.changed = True
                del self.logs[-_CHANGE_FRAMES:]
                return
        for window in (self._steady, self._cycles):
            if window is not None:
                window.busy_s += latency_ms / 1000
                window.held_s += report.held_s
        if report.resumed:
            # Short bursts never outlast the sensor's lag. It cancels between the same points of two bursts.
            self._steady, self._settled_s = None, report.t_s + SETTLE_S
            if self._cycles is not None:
                self._measure(self._cycles, report, SETTLE_S + MEASURE_S)
            elif report.t_s >= self.start_s + SETTLE_S:
                self._cycles = _Window(report)
        elif self._steady is not None:
            self._measure(self._steady, report, MEASURE_S)
        elif report.t_s >= self._settled_s:
            self._steady = _Window(report)

    def _measure(self, window: _Window, report: Report, least_s: float) -> None:
        span_s = report.t_s - window.start_s
        if span_s >= least_s and (power_w := report.reading.mean_power_w(window.first)):
            self.power = power_w, span_s, min(1.0, window.busy_s / span_s), min(1.0, window.held_s / span_s)
