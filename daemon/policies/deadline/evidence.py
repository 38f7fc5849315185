"""What has been seen at each setting, kept apart by epoch: a stretch of time in which the load stayed the same.

A surprise at a known setting has two explanations. A new load scales every setting alike, and begins an epoch. A new
kind of work does not, and then all that was learned is dropped. One look at another setting tells which it is.
"""

import math
from collections import Counter
from collections.abc import Callable

import msgspec

from wattpace.daemon.policies.deadline.visit import FIRST_FRAMES
from wattpace.profiles.format import ModeKey
from wattpace.profiles.learned import Seen

MOST_SEEN = 140
LEAST_POWER_SD = 0.004
_SURPRISE_SDS = 4.0
_MOST_FRAMES, _MOST_POWER_S = 1500, 30.0  # The past weighs no more than this, so that a slow drift is followed.

Expectation = Callable[[Seen], tuple[float, float]]
"""The mean and the standard deviation that the models give for a figure's logarithm."""


class Evidence:
    def __init__(self) -> None:
        self.seen: list[Seen] = []
        self.epoch = 0
        self.wander = 0.0
        """How much the usual latency differs between two visits to one setting, beyond what jitter explains."""
        self.power_sd = LEAST_POWER_SD
        self.suspect: Seen | None = None
        """A surprise that waits for a look at the fastest setting."""
        self.dropped = 0
        self._hiccup: ModeKey | None = None
        self._last: Seen | None = None

    def add(self, new: Seen, jitter_sd: float, latency: Expectation, power: Expectation, fastest: bool) -> None:
        known = any(seen.key == new.key for seen in self.seen)
        surprise = self._latency_surprises(new, jitter_sd, latency, known)
        last, suspect = self._last, self.suspect
        self._last, self.suspect = new, None
        if surprise and not fastest and suspect is None and last and (last.key != new.key or _brief(new)):
            self.suspect = new
            return
        if surprise and known:
            if last and last.key != new.key and _brief(last):  # Too short to tell on which side of the change it was.
                self.seen = [s for s in self.seen if (s.key, s.latency_ms) != (last.key, last.latency_ms)]
            self._begin_epoch()
        elif suspect is not None and not any(seen.key == suspect.key for seen in self.seen):
            self._keep(suspect)  # The load is as it was, so that setting is just odd.
        elif suspect is not None and suspect.key != new.key:
            if _brief(suspect) and suspect.key != self._hiccup:
                self._hiccup = suspect.key
            else:
                self.seen, self.dropped, self._hiccup = [], self.dropped + 1, None
                self._keep(suspect)
        elif known and self._power_surprises(new, power):
            self._begin_epoch()
        if new.key == self._hiccup and not surprise:
            self._hiccup = None
        self._keep(new)

    def _keep(self, new: Seen) -> None:
        new = msgspec.structs.replace(new, epoch=self.epoch)
        if same := next((seen for seen in self.seen if seen.epoch == self.epoch and seen.key == new.key), None):
            self.seen.remove(same)
            new = _merge(same, new)
        self.seen.append(new)
        if len(self.seen) > MOST_SEEN:  # A small epoch says little but its own level.
            sizes = Counter(seen.epoch for seen in self.seen)
            self.seen.remove(min(self.seen, key=lambda seen: (seen.epoch == self.epoch, sizes[seen.epoch])))

    def _latency_surprises(self, new: Seen, jitter_sd: float, latency: Expectation, known: bool) -> bool:
        mean, sd = latency(new)
        miss, explained = abs(math.log(new.latency_ms) - mean), math.hypot(sd, jitter_sd / math.sqrt(new.frames))
        allowed = _SURPRISE_SDS * math.hypot(explained, self.wander, 0.002)
        if known and new.frames >= 2 * FIRST_FRAMES:
            excess = min(miss, allowed) ** 2 - 1.5 * explained**2
            self.wander = math.sqrt(max(0.0, 0.9 * self.wander**2 + 0.1 * excess))
        return miss > allowed

    def _power_surprises(self, new: Seen, power: Expectation) -> bool:
        if new.power_w is None or not any(seen.power_w and seen.key == new.key for seen in self.seen):
            return False
        mean, sd = power(new)
        miss, allowed = abs(math.log(new.power_w) - mean), _SURPRISE_SDS * math.hypot(sd, self.power_sd)
        if sd < 0.1:  # Or else it is the first reading of its epoch, and says nothing of the noise.
            self.power_sd = max(LEAST_POWER_SD, math.sqrt(0.8 * self.power_sd**2 + 0.13 * min(miss, allowed) ** 2))
        return miss > allowed

    def _begin_epoch(self) -> None:
        sizes = Counter(seen.epoch for seen in self.seen)
        self.seen = [seen for seen in self.seen if sizes[seen.epoch] > 1]
        self.epoch += 1


def _brief(seen: Seen) -> bool:
    return seen.frames < FIRST_FRAMES


def _merge(old: Seen, new: Seen) -> Seen:
    def blend(a: float, b: float, weight: float) -> float:
        return a + (b - a) * weight

    frames = min(old.frames, _MOST_FRAMES) + new.frames
    merged = msgspec.structs.replace(
        old if new.power_w is None else new,
        latency_ms=math.exp(blend(math.log(old.latency_ms), math.log(new.latency_ms), new.frames / frames)),
        frames=frames,
    )
    if old.power_w is None or new.power_w is None:
        return merged
    power_s = min(old.power_s, _MOST_POWER_S) + new.power_s
    figures = {
        name: blend(getattr(old, name), getattr(new, name), new.power_s / power_s)
        for name in ("power_w", "busy", "held")
    }
    return msgspec.structs.replace(merged, power_s=power_s, **figures)
