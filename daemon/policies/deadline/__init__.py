"""The `deadline` policy: the cheapest setting that keeps frames on time, learned as the client runs.

This half runs at every step, and only follows a plan and gathers visits. `learner` turns visits into the next plan.
"""

import functools
import logging
import math
from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from wattpace.daemon.policies.base import Policy, Report
from wattpace.daemon.policies.deadline.learner import Learner
from wattpace.daemon.policies.deadline.planner import RUNGS, Choice, Plan, Situation
from wattpace.daemon.policies.deadline.visit import FIRST_FRAMES, MEASURE_S, SETTLE_S, Visit
from wattpace.daemon.policies.setup import Setup
from wattpace.daemon.policies.urgency import ErrorOptions, Urgency
from wattpace.errors import RequestError
from wattpace.messages import Open
from wattpace.mode import Clocks, Mode

log = logging.getLogger(__name__)

_EARNED = 0.9  # Of the budget. The rest covers the misses that come with no warning.
_DEBT, _MOST_CREDIT = -2.0, 12.0  # In misses. Further in debt, it stays fast whatever its models say.
_NEAR_MISS = 1.04
_SWITCH_S = 0.05
_REFUGE_FRAMES = 3
_BLIND_FRAMES, _BLIND_S = 12, 0.3  # A trial's length with no power to wait for.
_SETTLED_S = 4.0
_STEADY_S, _STEADY_VISIT_S = 12.0, 8.0  # Clocks that stay as they are teach little, and a plan costs CPU time.
_PATIENCE_S = 4 * (SETTLE_S + MEASURE_S)
_REFUSALS, _RETRY_S = 3, 10.0


class Options(ErrorOptions, frozen=True):
    miss_budget: Annotated[float, Meta(ge=1e-5, le=0.3)] = 0.01


class DeadlinePolicy(Policy):
    def __init__(self, options: Options, request: Open, deadline_ms: float, setup: Setup) -> None:
        self._deadline_ms, self._budget = deadline_ms, options.miss_budget
        self._placements = list({tuple(sorted(each.items())): each for each in request.placements or [{}]}.values())
        self._domains = list(setup.rates_hz)
        self._background = setup.background
        self._learner = Learner(request.name, setup, self._placements, deadline_ms, self._budget)
        handovers = [(rung + 0.5) / RUNGS for rung in range(RUNGS)]
        self._urgency = Urgency(options, options.signals, handovers) if options.signals else None
        top = Mode({domain: rates[-1] for domain, rates in setup.rates_hz.items()}, self._placements[0])
        self._refuge = self._aim = Choice(top, 0.0)
        self.mode = top
        self._plan: Plan | None = None
        self._fresh: Plan | None = None  # From the background thread, for the next step to take up.
        self._asked = self._answered = 0
        self._sheltering = True
        self._haven: Choice | None = None
        self._visit: Visit | None = None
        self._done: list[Visit] = []
        self._credit = self._inherited = 0.0
        self._period_ms, self._held = request.period_ms or deadline_ms, 1.0
        self._gaps, self._age_s = 0, 0.0
        self._last_s = self._now_s = self._switched_s = 0.0
        self._held_hz: Clocks | None = None
        self._moved_s = 0.0
        self._refusals = 0
        self._refused_s: dict[int, float] = {}
        self._background(functools.partial(self._recall, self._period_ms))

    def step(self, report: Report) -> None:
        self._now_s = report.t_s
        self._follow()
        if self._urgency is not None:
            self._urgency.step(report)
        if report.latency_ms is None:
            self._shelter()
        else:
            self._pace(report)
            self._frame(report, max(report.latency_ms, 1e-3))
        if self._done and self._asked == self._answered:
            self._ask()
        self._follow()
        self._set_mode()

    def interrupted(self) -> None:
        if self._urgency is not None:
            self._urgency.reset()
            self._set_mode()

    def step_aside(self) -> None:
        """The next frames are another policy's, so neither their time nor their power belongs to this one."""
        self._end_visit()
        self._last_s = 0.0

    def close(self) -> None:
        self._end_visit()
        self._ask()
        self._background(lambda: self._learner.remember(self._credit, to_disk=True))

    def reason(self) -> str:
        plan = self._plan
        if plan is None:
            return "fastest, until it has seen some frames"
        if not plan.feasible:
            return f"the deadline cannot be met; the best that the board can do is {plan.refuge.latency_ms:.1f} ms"
        if self._sheltering:
            return "faster, after a late or a surprising frame"
        if self._urgency is not None and self._urgency.level:
            return f"faster than the deadline needs; {self._urgency.reason()}"
        doing = "trying a setting" if self._aim is plan.trial else "the cheapest setting known to be on time"
        return f"{doing}, expecting {self._aim.latency_ms:.1f} ms"

    def _pace(self, report: Report) -> None:
        if self._last_s and report.t_s > self._last_s + 1e-6:
            self._age_s += report.t_s - self._last_s
            self._gaps = min(self._gaps + 1, 200)
            gap_ms, held_ms = (report.t_s - self._last_s) * 1000, self._held * self._period_ms
            self._period_ms += (gap_ms - self._period_ms) / self._gaps
            self._held = min(1.0, (held_ms + (report.held_s * 1000 - held_ms) / self._gaps) / self._period_ms)
        self._last_s = report.t_s

    def _frame(self, report: Report, latency_ms: float) -> None:
        # Under a limit, asking for more cannot help, and would only add to the power that the limit is fighting.
        late = latency_ms > self._deadline_ms and not report.limited
        avoidable = late and self.mode != self._refuge.mode
        if (held_hz := report.clocks_hz) != self._held_hz:
            self._held_hz, self._moved_s = held_hz, report.t_s
        clocks_hz = None if held_hz is None else {key: held_hz.get(key, 0) for key in self._domains}
        if clocks_hz is None and avoidable and report.t_s - latency_ms / 1000 - self._switched_s < _SWITCH_S:
            clocks_hz = self.mode.clocks_hz  # Late already on the way there. Unless that counts, it is tried for ever.
        if clocks_hz is None or not all(clocks_hz.values()) or report.placement not in self._placements:
            self._end_visit()
        else:
            visit = self._visit
            if visit is None or (visit.clocks_hz, visit.placement) != (clocks_hz, report.placement):
                self._end_visit()
                odd = self._plan.odd if self._plan else math.inf
                visit = self._visit = Visit(clocks_hz, report.placement, report.t_s - latency_ms / 1000, odd)
            visit.add(report, latency_ms)
        self._note_refusal(report)
        least = _DEBT - 1 if avoidable else min(self._credit, 0)  # A miss at the fastest setting leaves no debt.
        self._credit = min(max(self._credit + _EARNED * self._budget - late, least), _MOST_CREDIT)
        if avoidable:
            self._shelter(self._haven_for(latency_ms))
        elif self._visit is not None and self._visit.changed:
            self._shelter()  # Only a known setting can measure the new load.
        elif self._visit is not None and self._over(self._visit, report):
            self._end_visit()

    def _over(self, visit: Visit, report: Report) -> bool:
        frames, plan, span_s = len(visit.logs), self._plan, report.t_s - visit.start_s
        if visit.full:
            return True
        if self._asked != self._answered:  # Or a slow board would never catch up with its visits.
            return False
        if plan is None or self._sheltering:
            enough = frames >= (FIRST_FRAMES if plan is None else _REFUGE_FRAMES)
            return enough and (self._credit >= _DEBT or span_s >= _SETTLED_S)
        if visit.start_s - max(self._moved_s, self._switched_s) > _STEADY_S and frames != 2 * FIRST_FRAMES:
            return frames >= FIRST_FRAMES and span_s >= _STEADY_VISIT_S
        if self._aim is not plan.trial:
            if frames == 2 * FIRST_FRAMES and visit.clocks_hz == self._aim.mode.clocks_hz:
                return abs((visit.usual or 0) - math.log(self._aim.latency_ms)) > plan.odd
            return frames >= FIRST_FRAMES and span_s >= _SETTLED_S
        judging = frames in (FIRST_FRAMES, 3 * FIRST_FRAMES) and plan.feasible
        if judging and sum(visit.logs) / frames - plan.jitter_sd / math.sqrt(frames) > plan.limit:
            self._aim = plan.best
            return True
        if report.reading.power_w is None:
            return frames >= _BLIND_FRAMES and span_s >= _BLIND_S
        return frames >= FIRST_FRAMES and (visit.power is not None or span_s >= _PATIENCE_S)

    def _note_refusal(self, report: Report) -> None:
        """A client that falls back from a placement is not given it again for a while."""
        self._refusals = 0 if report.placement == self.mode.placement else self._refusals + 1
        if self._refusals == _REFUSALS:
            self._refused_s[self._placements.index(self.mode.placement)] = report.t_s
            self._end_visit()

    def _haven_for(self, latency_ms: float) -> Choice | None:
        """After a miss that mere jitter explains, a little faster will do. After any other, only the fastest."""
        plan = self._plan
        if plan is None or self._sheltering or self._credit < _DEBT or latency_ms > _NEAR_MISS * self._deadline_ms:
            return None
        return next((rung for rung in plan.ladder if rung.latency_ms * _NEAR_MISS**2 < plan.best.latency_ms), None)

    def _shelter(self, haven: Choice | None = None) -> None:
        self._end_visit(late=True)
        self._sheltering, self._haven, self._aim, self._fresh = True, haven, haven or self._refuge, None

    def _end_visit(self, late: bool = False) -> None:
        visit, self._visit = self._visit, None
        if visit is not None and visit.logs and (late or not self._in_passing(visit)):
            self._done.append(visit)
            del self._done[:-8]
            self._sheltering &= late or self._credit < _DEBT

    def _in_passing(self, visit: Visit) -> bool:
        """A moment at another's clocks teaches little, and each switch would cost every lease a plan."""
        brief = len(visit.logs) < _BLIND_FRAMES and self._now_s - visit.start_s < SETTLE_S
        return brief and not self._sheltering and visit.clocks_hz != self.mode.clocks_hz

    def _ask(self) -> None:
        visits, self._done = self._done, []
        self._credit, self._inherited = self._credit + self._inherited, 0.0
        situation, now_s = Situation(self._period_ms, self._held, self._credit, self._age_s), self._now_s
        refused = {number for number, when_s in self._refused_s.items() if now_s - when_s < _RETRY_S}
        self._asked += 1

        def think() -> Callable[[], None]:
            try:
                self._learner.planner.unavailable = refused
                return functools.partial(self._answer, self._learner.learn(visits, situation, now_s))
            except Exception:  # Unanswered, it would never ask again.
                log.exception("the deadline policy failed to make a plan")
                return functools.partial(self._answer, None)

        self._background(think)

    def _answer(self, plan: Plan | None) -> None:
        self._fresh, self._answered = plan, self._answered + 1

    def _recall(self, period_ms: float) -> Callable[[], None]:
        return functools.partial(setattr, self, "_inherited", self._learner.recall(period_ms))

    def _follow(self) -> None:
        """Take up a new plan, unless it was made without the latest visits."""
        if (plan := self._fresh) is None or self._done or self._asked != self._answered:
            return
        self._plan, self._fresh, self._refuge = plan, None, plan.refuge
        self.best_latency_ms = None if plan.feasible else round(plan.refuge.latency_ms, 3)
        self._sheltering |= plan.check
        self._haven = None if plan.check else self._haven
        self._aim = self._haven or plan.refuge if self._sheltering else plan.trial or plan.best

    def _set_mode(self) -> None:
        choice = self._aim
        if self._urgency is not None and self._urgency.level and not self._sheltering:
            choice = self._plan.ladder[self._urgency.level - 1] if self._plan else self._refuge
        if choice.mode is not self.mode and choice.mode != self.mode:
            self.mode, self._switched_s = choice.mode, self._now_s


def build(options: Options, request: Open, setup: Setup) -> Policy:
    if request.deadline_ms is None:
        raise RequestError("the deadline policy needs deadline_ms")
    return DeadlinePolicy(options, request, request.deadline_ms, setup)
