"""The deadline policy's slow half: it takes in visits, makes plans, and remembers across restarts."""

import logging
import math
from dataclasses import replace

import msgspec

from wattpace.daemon.policies.deadline.evidence import LEAST_POWER_SD, MOST_SEEN
from wattpace.daemon.policies.deadline.jitter import Jitter
from wattpace.daemon.policies.deadline.planner import Plan, Planner, Situation
from wattpace.daemon.policies.deadline.visit import Visit
from wattpace.daemon.policies.setup import Setup
from wattpace.errors import RequestError
from wattpace.mode import Clocks, Mode, Placement
from wattpace.profiles.format import Profile, Row
from wattpace.profiles.learned import Learned, Seen, fingerprint

log = logging.getLogger(__name__)

_SAVE_GAPS_S = (10.0, 600.0)  # Often while there is much to lose, then rarely, to spare the flash.
_WARY_S = 3.0  # A load that has just changed may change again, so no risk is taken.
_PROFILE_FRAMES, _PROFILE_POWER_S = 20, 1.0


class Learner:
    """For the background thread alone."""

    def __init__(self, name: str, setup: Setup, placements: list[Placement], deadline_ms: float, budget: float) -> None:
        self._name, self._setup, self._deadline_ms = name, setup, deadline_ms
        self._placements, self._budget = placements, budget
        self._top_hz = {domain: rates[-1] for domain, rates in setup.rates_hz.items()}
        self._source = ""
        self._others: list[Seen] = []  # Of placements that are not offered this time. They are kept for another.
        self._first_s: float | None = None
        self._save_s = self._wary_until_s = 0.0
        self._fastest = Mode(self._top_hz, placements[0])

    def recall(self, period_ms: float) -> float:
        """Start from what was learned before and from a profile. Returns the misses that the budget had left."""
        self.planner = Planner(self._setup.rates_hz, self._placements, self._deadline_ms, self._budget)
        evidence, learned = self.planner.evidence, self._setup.store.recall(self._name)
        if learned is not None:
            evidence.epoch, evidence.wander, self._source = learned.epoch, learned.wander, learned.source
            evidence.power_sd = max(LEAST_POWER_SD, learned.power_sd)
            evidence.seen = [s for s in learned.seen if s.placement in self._placements and self._same_domains(s)]
            self._others = [seen for seen in learned.seen if seen.placement not in self._placements]
            self.planner.jitter = Jitter(learned.jitter_sd, min(learned.jitter_frames, 300))
        try:
            profile = self._setup.find_profile(self._name)
        except RequestError as error:
            log.warning("learning without its profile: %s", error)
            profile = None
        if profile is not None and (fingerprint(profile) != self._source or not evidence.seen):
            self._source, evidence.epoch = fingerprint(profile), evidence.epoch + 1
            evidence.seen = evidence.seen[-MOST_SEEN // 4 :] + self._from_profile(profile, period_ms, evidence.epoch)
        self.planner.fit()
        return learned.credit if learned else 0.0

    def learn(self, visits: list[Visit], situation: Situation, now_s: float) -> Plan | None:
        planner, evidence = self.planner, self.planner.evidence
        epoch = evidence.epoch
        for visit in visits:
            usual, frames = planner.jitter.take(visit.logs)
            seen = Seen(visit.clocks_hz, visit.placement, math.exp(usual), frames)
            if visit.power is not None:
                power_w, power_s, busy, held = visit.power
                seen = msgspec.structs.replace(seen, power_w=power_w, power_s=power_s, busy=busy, held=held)
            dropped, fastest = evidence.dropped, Mode(visit.clocks_hz, visit.placement) == self._fastest
            evidence.add(seen, planner.jitter.sd, planner.expected_latency, planner.expected_power, fastest)
            if evidence.dropped != dropped:
                log.info("what was learned about %r no longer fits, and is dropped", self._name)
            planner.fit()
        if not evidence.seen:
            return None
        if evidence.epoch != epoch:
            self._wary_until_s = now_s + _WARY_S
        if self._first_s is None:
            self._first_s, self._save_s = now_s, now_s + _SAVE_GAPS_S[0]
        self.remember(situation.credit, to_disk=now_s >= self._save_s)
        if now_s >= self._save_s:
            self._save_s = now_s + min(max((now_s - self._first_s) / 3, _SAVE_GAPS_S[0]), _SAVE_GAPS_S[1])
        plan = planner.plan(replace(situation, wary=now_s < self._wary_until_s))
        self._fastest = plan.refuge.mode
        return plan

    def remember(self, credit: float, to_disk: bool) -> None:
        evidence, jitter = self.planner.evidence, self.planner.jitter
        if not evidence.seen:
            return
        learned = Learned(
            name=self._name,
            board=self._setup.board,
            figures=self._setup.figures,
            source=self._source,
            epoch=evidence.epoch,
            credit=credit,
            jitter_sd=jitter.sd,
            jitter_frames=jitter.frames,
            wander=evidence.wander,
            power_sd=evidence.power_sd,
            seen=self._others[-MOST_SEEN:] + evidence.seen,
        )
        self._setup.store.remember(learned)
        if to_disk:
            self._setup.flush()

    def _same_domains(self, seen: Seen) -> bool:
        return seen.clocks_hz.keys() == self._top_hz.keys()

    def _from_profile(self, profile: Profile, period_ms: float, epoch: int) -> list[Seen]:
        """The rows that matter for this deadline. A clock that the profile or the board lacks counts at its highest."""
        highest_hz: Clocks = {}
        for row in profile.rows:
            highest_hz |= {key: max(hz, highest_hz.get(key, 0)) for key, hz in row.clocks_hz.items()}
        rows: dict[object, Row] = {}
        for row in profile.rows:
            if all(hz == highest_hz[key] for key, hz in row.clocks_hz.items() if key not in self._top_hz):
                clocks_hz = {key: self._nearest_hz(key, row.clocks_hz.get(key)) for key in self._top_hz}
                placed = msgspec.structs.replace(
                    row, clocks_hz=clocks_hz, placement=row.placement or self._placements[0]
                )
                if placed.placement in self._placements and all(clocks_hz.values()):
                    rows[placed.key] = placed
        if not rows:
            return []
        least_w = min((row.power_w for row in rows.values() if row.power_w), default=0.0)

        def mean_w(row: Row) -> float:
            idle_w = row.idle_w or least_w
            return idle_w + ((row.power_w or 0) - idle_w) * min(1, row.latency_ms / period_ms) / row.busy

        by_latency = sorted(rows.values(), key=lambda row: row.latency_ms)
        cheap = sorted((row for row in by_latency if row.latency_ms <= self._deadline_ms), key=mean_w)
        chosen = [row for row in by_latency if row.clocks_hz == self._top_hz][:8] + cheap[: MOST_SEEN // 4]
        chosen += by_latency[:: 1 + len(by_latency) // (MOST_SEEN // 4)]
        return [
            Seen(
                row.clocks_hz,
                row.placement,
                row.latency_ms,
                _PROFILE_FRAMES,
                epoch,
                row.power_w and max(mean_w(row), least_w),
                _PROFILE_POWER_S,
                min(1, row.latency_ms / period_ms),
            )
            for row in {row.key: row for row in chosen}.values()
        ]

    def _nearest_hz(self, domain: str, rate_hz: int | None) -> int:
        """The board's step for a rate that a table may have rounded, or 0 if it has none."""
        if rate_hz is None:
            return self._top_hz[domain]
        nearest_hz = min(self._setup.rates_hz[domain], key=lambda step_hz: abs(step_hz - rate_hz))
        return nearest_hz if abs(nearest_hz / rate_hz - 1) < 0.01 else 0
