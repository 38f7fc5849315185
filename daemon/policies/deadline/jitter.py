"""How far single frames stray from their setting's usual latency, in logarithms."""

import math
import statistics

import numpy as np

from wattpace.daemon.policies.deadline.surface import Floats

_KEPT_FRAMES = 4000
_FIRST_SD, _FIRST_FRAMES = 0.03, 6
_LEAST_SD = 0.002
_ODD_SDS = 4.5


def _median(values: Floats) -> float:
    """NumPy's own imports a large module on its first call."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


class Jitter:
    def __init__(self, sd: float = _FIRST_SD, frames: int = _FIRST_FRAMES) -> None:
        self.sd = self._prior_sd = sd
        self._prior_frames = self.frames = frames
        self._strays: Floats = np.empty(0)

    @property
    def odd(self) -> float:
        """A frame that strays further than this is no part of the usual spread."""
        return _ODD_SDS * max(self.sd, 0.01)

    def take(self, logs: list[float]) -> tuple[float, int]:
        """The usual value of a visit's frames, and the number that it rests on."""
        values = np.array(logs)
        middle = statistics.median_low(logs)
        usual = values[np.abs(values - middle) <= max(self.odd, 6 * _median(np.abs(values - middle)))]
        if len(values) >= 3:
            strays = (values - usual.mean()) * math.sqrt(len(values) / (len(values) - 1))
            self._strays = np.concatenate([self._strays, strays])[-_KEPT_FRAMES:]
            sizes = np.abs(self._strays)
            core = sizes[sizes <= _ODD_SDS * 1.48 * _median(sizes) + _LEAST_SD]
            self.frames = len(core) + self._prior_frames
            self.sd = max(_LEAST_SD, math.sqrt((core @ core + self._prior_frames * self._prior_sd**2) / self.frames))
        return float(usual.mean()), len(usual)

    def margin(self, miss_rate: float, wander: float) -> float:
        """How far below the deadline the usual latency must be. Real tails can be far heavier than a bell's."""
        bell = statistics.NormalDist().inv_cdf(1 - miss_rate) * math.hypot(self.sd * (1 + self.frames**-0.5), wander)
        expected = len(self._strays) * miss_rate
        beyond = int(expected + math.sqrt(expected)) + 1  # So that chance alone rarely widens the margin.
        if beyond >= len(self._strays):
            return bell
        return max(bell, float(np.partition(self._strays, -beyond - 1)[-beyond - 1]))
