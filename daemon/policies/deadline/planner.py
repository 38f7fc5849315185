"""From the evidence to the next setting. All of this runs off the reply path."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wattpace.daemon.policies.deadline.evidence import Evidence
from wattpace.daemon.policies.deadline.jitter import Jitter
from wattpace.daemon.policies.deadline.shapes import latency_shape, power_shape
from wattpace.daemon.policies.deadline.surface import Floats, Ints, Points, Surface
from wattpace.daemon.policies.sweep import spread
from wattpace.mode import Mode, Placement
from wattpace.profiles.learned import Seen

RUNGS = 4
_MOST_SETTINGS = 10_000
_REACH = 1.55  # A trial lowers no clock further below a setting that was on time, unless that is one step.
# A setting is tried for an expected saving of this share of the power, which doubles with every so many seen.
_WORTH, _WORTH_DOUBLES = 2e-5, 10
_TRIALS_REPAID = 100  # A trial's own extra power must be made up within this many times its length.
_WILD, _WILD_SHARE = 4.0, 0.1  # One in ten settings is taken to be far further from the models than they allow.
_WARM_S, _MATURE_S = 10.0, 30.0  # A restart with this much behind it goes straight to its best setting, and stays.
_PRIOR_WEIGHT = 0.03  # Decides between settings that the sensor cannot tell apart.
_NEAR = 0.35
_BOLDEST = 0.5
_FRESH_SEEN = 2  # No more than this is left when the evidence is dropped, and then the old fit must go too.


@dataclass(frozen=True)
class Situation:
    period_ms: float
    held: float
    credit: float
    """The misses that the budget has left."""
    age_s: float
    wary: bool = False
    """Whether the load has just changed."""


@dataclass(frozen=True)
class Choice:
    mode: Mode
    latency_ms: float


@dataclass(frozen=True)
class Plan:
    best: Choice
    trial: Choice | None
    refuge: Choice
    """The fastest setting known."""
    ladder: tuple[Choice, ...]
    """For ever shorter deadlines, between `best` and `refuge`."""
    limit: float
    """The logarithm of the longest usual latency that keeps the budget."""
    jitter_sd: float
    odd: float
    feasible: bool
    check: bool
    """Whether the refuge must be looked at first, to explain a surprise."""


def _normal_cdf(z: Floats) -> Floats:
    result: Floats = 0.5 + 0.5 * np.tanh(0.7979 * z * (1 + 0.0447 * z * z))  # Within 0.0003, without SciPy.
    return result


def _improvement(gain: Floats, sd: Floats) -> Floats:
    """The expected saving, where a setting that turns out dearer is simply not used."""
    z = np.clip(gain / sd, -10, None)
    result: Floats = sd * (z * _normal_cdf(z) + np.exp(-z * z / 2) / math.sqrt(math.tau))
    return result


def _mixture(sd: Floats, wild: Floats) -> list[tuple[float, Floats]]:
    return [(1 - _WILD_SHARE, sd), (_WILD_SHARE, sd * wild)]


class Planner:
    def __init__(
        self, rates_hz: dict[str, tuple[int, ...]], placements: list[Placement], deadline_ms: float, budget: float
    ) -> None:
        self.evidence, self.jitter = Evidence(), Jitter()
        self.placements = placements
        self.unavailable: set[int] = set()
        """Placements that the client was given and did not use."""
        self._domains = list(rates_hz)
        self._deadline, self._budget = math.log(deadline_ms), budget
        steps = 64
        while steps > 2 and len(placements) * math.prod(min(steps, len(r)) for r in rates_hz.values()) > _MOST_SETTINGS:
            steps -= 1
        axes = [spread(rates, steps) for rates in rates_hz.values()]
        self._axes = [np.array(sorted(axis)) / axis[0] for axis in axes]
        self._top_hz = [axis[0] for axis in axes]
        self._settings = list(itertools.product(range(len(placements)), *axes))
        table = np.array(self._settings)
        self._placement, self._speeds = table[:, 0], table[:, 1:] / np.array(self._top_hz)
        self._index = {setting: number for number, setting in enumerate(self._settings)}
        self._shapes = latency_shape(len(axes)), power_shape(len(axes))
        self._latency: Surface | None = None
        self._power: Surface | None = None

    def expected_latency(self, seen: Seen) -> tuple[float, float]:
        return self._expect(self._latency, self._points([seen], powered=False, now=True))

    def expected_power(self, seen: Seen) -> tuple[float, float]:
        return self._expect(self._power, self._points([seen], powered=True, now=True))

    def fit(self) -> None:
        evidence, count = self.evidence, len(self.placements)
        timed = evidence.seen
        latency, power = (self._latency, self._power) if len(timed) > _FRESH_SEEN else (None, None)
        self._latency = self._power = None
        if timed:
            values = np.log([seen.latency_ms for seen in timed])
            variances = self.jitter.sd**2 / np.array([seen.frames for seen in timed]) + evidence.wander**2
            self._latency = Surface(
                self._shapes[0], count, self._points(timed, powered=False), values, variances, latency
            )
        powered = [seen for seen in evidence.seen if seen.power_w]
        values = np.log([seen.power_w or 1 for seen in powered])
        if len(values) > 1 and np.ptp(values) > 1e-6:  # A sensor that never moves says nothing.
            variances = evidence.power_sd**2 * (0.5 + 0.5 / np.array([seen.power_s for seen in powered]))
            self._power = Surface(self._shapes[1], count, self._points(powered, powered=True), values, variances, power)

    def plan(self, situation: Situation) -> Plan:
        assert self._latency is not None
        everywhere = np.arange(len(self._settings))
        latency, doubt = self._latency.predict(self._candidates(everywhere, np.ones(len(everywhere)), 1.0))
        visited, reachable, untried = self._survey(latency)
        usable = self._outside(self.unavailable)
        usable |= not (usable & visited).any()
        # The budget is spent more freely the more of it is left.
        miss_rate = self._budget * float(np.interp(situation.credit, (-2, 1, 3, 8), (0.1, 0.25, 0.6, 0.9)))
        limit = self._deadline - self.jitter.margin(miss_rate, self.evidence.wander)
        tops = (self._speeds == 1).all(axis=1)
        refuge = int(np.where(usable & (visited | tops & ~untried), latency + doubt - 0.03 * tops, np.inf).argmin())
        safe = usable & visited & (latency + 0.5 * doubt <= limit)
        if situation.wary:
            safe &= (latency + 2 * doubt <= limit) | (everywhere == refuge)
        late_risk = _normal_cdf((latency - self._deadline) / np.hypot(doubt, self.jitter.sd))
        daring = float(np.interp(situation.credit, (0, 2, 3, 9), (2 * self._budget, 0.03, 0.08, _BOLDEST)))
        triable = usable & reachable & (late_risk <= daring) & (not situation.wary)
        sure = usable & reachable & (latency + 2 * doubt <= limit)
        cost, cost_doubt = self._costs(np.flatnonzero(safe | triable | sure), latency, situation)
        best = int(np.where(safe, cost + 0.3 * cost_doubt, np.inf).argmin()) if safe.any() else refuge
        wild = np.where(visited, 1, _WILD)
        chance = sum(share * _normal_cdf((limit - latency) / sd) for share, sd in _mixture(doubt, wild))
        if safe.any():
            gain = cost[best] - cost
            worth = chance * sum(share * _improvement(gain, sd) for share, sd in _mixture(cost_doubt, wild))
            worth = worth * (1 - late_risk) + np.minimum(gain, 0) / _TRIALS_REPAID
            if situation.age_s < _WARM_S:
                triable &= (gain > 0) & (sum(seen.power_s for seen in self.evidence.seen) < _MATURE_S)
        else:
            worth = chance - np.full(len(cost), 0.2)
        worth[~triable] = worth[best] = 0
        # What was seen under another load counts in full only where it is near this deadline.
        near = visited & (np.abs(latency - self._deadline) < _NEAR)
        recent = sum(seen.epoch == self.evidence.epoch for seen in self.evidence.seen)
        experience = max(recent, near.sum() + 0.3 * (visited & ~near).sum())
        trial = int(worth.argmax()) if worth.max() > _WORTH * 2 ** (experience / _WORTH_DOUBLES) else None
        if (fresh := usable & tops & untried).any() and (situation.credit >= 2 or not safe.any()):
            trial = int(fresh.argmax())  # Nothing tells how long another placement takes, so one miss is set aside.

        def choice(index: int) -> Choice:
            placement, *rates_hz = self._settings[index]
            mode = Mode(dict(zip(self._domains, rates_hz, strict=True)), self.placements[placement])
            return Choice(mode, math.exp(latency[index]))

        ladder = []
        for bound in np.linspace(latency[best], latency[refuge], RUNGS + 1)[1:-1]:
            quick = (safe | sure) & (latency <= bound)
            ladder.append(choice(int(np.where(quick, cost, np.inf).argmin()) if quick.any() else refuge))
        chosen = choice(best), None if trial is None else choice(trial), choice(refuge), (*ladder, choice(refuge))
        return Plan(
            *chosen, limit, self.jitter.sd, self.jitter.odd, bool(safe.any()), self.evidence.suspect is not None
        )

    def _survey(self, latency: Floats) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The settings that were visited, those near one that is on time, and those of a placement never seen."""
        visited, reachable = np.zeros((2, len(latency)), bool)
        timed = self.evidence.seen
        known = self._points(timed, powered=False, now=True)
        indices = [
            self._index.get((placement, *(seen.clocks_hz[domain] for domain in self._domains)), -1)
            for seen, placement in zip(timed, known.placement, strict=True)
        ]
        visited[[index for index in indices if index >= 0]] = True
        assert self._latency is not None
        expected = self._latency.predict(known)[0] if -1 in indices else latency[indices]
        floors = known.speeds / _REACH
        for column, axis in enumerate(self._axes):
            below = axis[np.maximum(0, np.searchsorted(axis, known.speeds[:, column] - 1e-9) - 1)]
            floors[:, column] = np.minimum(floors[:, column], below)
        for floor, placement, good in zip(floors, known.placement, expected <= self._deadline + 0.1, strict=True):
            if good:
                reachable |= (self._placement == placement) & (self._speeds >= floor).all(axis=1)
        return visited, reachable, self._outside(known.placement)

    def _outside(self, placements: Iterable[int]) -> np.ndarray:
        outside = np.ones(len(self.placements), bool)
        outside[list(placements)] = False
        return np.asarray(outside[self._placement])

    def _costs(self, indices: Ints, latency: Floats, situation: Situation) -> tuple[Floats, Floats]:
        """The logarithm of each setting's mean power, and its doubt. Only `indices` are worked out."""
        cost, doubt = np.full(len(latency), 1e3), np.full(len(latency), 1e-4)
        if not len(indices):
            return cost, doubt
        busy = np.minimum(np.exp(latency[indices]) / situation.period_ms, situation.held)
        points = self._candidates(indices, busy, situation.held)
        cost[indices] = self._shapes[1].usual(points)
        if self._power is not None:
            mean, doubt[indices] = self._power.predict(points)
            cost[indices] = mean + _PRIOR_WEIGHT * cost[indices]
            if doubt[indices].min() > 0.3:  # No power has been read since the load changed, so all levels are in doubt.
                doubt[indices] = 0.01
        return cost, doubt

    def _candidates(self, indices: Ints, busy: Floats, held: float) -> Points:
        epoch = np.full(len(indices), self.evidence.epoch)
        return Points(self._speeds[indices], self._placement[indices], epoch, busy, np.full(len(indices), held))

    def _points(self, rows: list[Seen], powered: bool, now: bool = False) -> Points:
        rates_hz = np.array([[seen.clocks_hz[domain] for domain in self._domains] for seen in rows], float)
        return Points(
            rates_hz / np.array(self._top_hz),
            np.array([self.placements.index(seen.placement) for seen in rows]),
            np.array([self.evidence.epoch if now else seen.epoch for seen in rows]),
            np.array([seen.busy for seen in rows]),
            np.array([seen.held if powered else 1.0 for seen in rows]),
        )

    @staticmethod
    def _expect(surface: Surface | None, point: Points) -> tuple[float, float]:
        if surface is None:
            return 0.0, 1e3
        mean, sd = surface.predict(point)
        return float(mean[0]), float(sd[0])
