"""The `error` policy: equation 3 of Pant et al. The larger the control error, the more throughput counts.

The objective is alpha * T / T_max + (1 - alpha) * P_min / P, where T is a mode's throughput and P its power.
"""

import bisect
import math
from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta

from wattpace.daemon.config import Strict
from wattpace.daemon.policies.base import Policy, Report
from wattpace.daemon.policies.setup import Setup
from wattpace.errors import RequestError
from wattpace.messages import Name, Open
from wattpace.profiles.format import Row

LOWEST_ALPHA = 0.001
_FUNCTIONS = {"f1": ("x_v",), "f2": ("x_m",), "f3": ("x_v", "x_m")}
# To slow down, the error must be this many times smaller than the one that would speed up again.
_BAND = 1.25
# One wild value must not be remembered for minutes: the memory stops at this many times the error that gives alpha 1.
_LARGEST = 10


class Options(Strict, frozen=True):
    function: Literal["f1", "f2", "f3"] = "f1"
    signals: Annotated[tuple[str, ...], Meta(max_length=64)] = ()
    """Any signals whose magnitudes are added up, in place of `function`'s."""
    d: Annotated[float, Meta(ge=0, le=1e12)] = 0.02
    gain: Annotated[float, Meta(gt=0, le=1e12)] = 3.0
    release_ms: Annotated[float, Meta(gt=0, le=60_000)] = 800
    """The error is remembered, fading with this time constant. Set it to the robot's own."""
    hold_ms: Annotated[float, Meta(ge=0, le=60_000)] = 250
    profile: Name | None = None


def envelope(rows: Sequence[Row]) -> tuple[list[Row], list[float]]:
    """The rows that win for some alpha, cheapest first, and the alpha at which each hands over to the next."""
    lowest_w = min(row.power_w or 0 for row in rows)
    shortest_ms = min(row.latency_ms for row in rows)
    # Each row's objective is a line in alpha: from its thrift at 0 to its speed at 1.
    lines = [(lowest_w / (row.power_w or 1), shortest_ms / row.latency_ms, row) for row in rows]
    winners: list[tuple[float, float, Row]] = []
    starts: list[float] = []
    for thrift, speed, row in sorted(lines, key=lambda line: (-line[0], -line[1])):
        if winners and speed <= winners[-1][1]:
            continue
        start = 0.0
        while winners:
            lost, gained = winners[-1][0] - thrift, speed - winners[-1][1]
            start = lost / (lost + gained)
            if start > starts[-1] or len(winners) == 1:
                break
            del winners[-1], starts[-1]
        winners.append((thrift, speed, row))
        starts.append(start)
    return [row for _, _, row in winners], starts[1:]


class ErrorPolicy(Policy):
    """Speeds up at once. Slows down only after the error has been clearly smaller for `hold_ms`."""

    def __init__(self, rows: Sequence[Row], options: Options) -> None:
        self._options = options
        self._signals = options.signals or _FUNCTIONS[options.function]
        winners, self._handovers = envelope(rows)
        self._modes = [row.mode for row in winners]
        self._latencies_ms = [row.latency_ms for row in winners]
        self._error: float | None = None
        self._error_s = 0.0
        self._calm_since_s: float | None = None
        self._calm_level = 0
        self._choose(len(self._modes) - 1)

    def alpha(self, error: float) -> float:
        return min(1.0, max(LOWEST_ALPHA, self._options.gain * (error - self._options.d)))

    def step(self, report: Report) -> None:
        error = 0.0
        for name in self._signals:
            if (value := report.signals.get(name)) is None:
                self.interrupted()
                return
            error += abs(value)
        faded = (self._error or 0) * math.exp((self._error_s - report.t_s) * 1000 / self._options.release_ms)
        error = min(max(error, faded), _LARGEST * (self._options.d + 1 / self._options.gain))
        self._error, self._error_s = error, report.t_s
        if (best := bisect.bisect(self._handovers, self.alpha(error))) > self._level:
            self._choose(best)
            return
        wary = bisect.bisect(self._handovers, self.alpha(error * _BAND))
        if wary >= self._level:
            self._calm_since_s, self._calm_level = None, 0
            return
        self._calm_level = max(self._calm_level, wary)
        if self._calm_since_s is None:
            self._calm_since_s = report.t_s
        if (report.t_s - self._calm_since_s) * 1000 >= self._options.hold_ms:
            self._choose(self._calm_level)

    def interrupted(self) -> None:
        self._error = None
        self._choose(len(self._modes) - 1)

    def reason(self) -> str:
        if self._error is None:
            return f"fastest, with no value for {' + '.join(self._signals)}"
        return f"control error {self._error:.3f}, alpha {self.alpha(self._error):.3f}"

    def _choose(self, level: int) -> None:
        self._level, self.mode, self.expected_ms = level, self._modes[level], self._latencies_ms[level]
        self._calm_since_s, self._calm_level = None, 0


def build(options: Options, request: Open, setup: Setup) -> Policy:
    profile = setup.profile(options.profile or request.name)
    allowed = {domain: set(rates) for domain, rates in setup.rates_hz.items()}
    rows = [
        row
        for row in profile.rows
        if row.power_w is not None
        and (not request.placements or row.placement in request.placements)
        and all(rate_hz in allowed.get(domain, ()) for domain, rate_hz in row.clocks_hz.items())
    ]
    if not rows:
        needs = "a power, clocks that the board allows now, and a placement that the client offers"
        raise RequestError(f"no mode of the profile {profile.name!r} has {needs}", "no_profile")
    return ErrorPolicy(rows, options)
