"""What the policy believes before it has seen anything. Parameters are logarithms, so each term stays positive."""

import numpy as np

from wattpace.daemon.policies.deadline.surface import Floats, Points, Shape


def latency_shape(domains: int) -> Shape:
    """A fixed part, a part for each clock that goes as 1/f, and parts that overlap, of which the slowest counts."""

    def parts(weights: Floats, points: Points) -> Floats:
        cubes = (weights[:, 1 + domains :] / points.speeds) ** 3
        slowest = cubes / np.cbrt(cubes.sum(axis=1, keepdims=True)) ** 2
        return np.concatenate([weights[:, :1], weights[:, 1 : 1 + domains] / points.speeds, slowest], axis=1)

    share = 1 / max(domains, 1)
    mean = np.log([0.2, *[0.4 * share] * domains, *[0.35 * share**0.5] * domains])
    return Shape(parts, mean, np.full(len(mean), 1.2), shared=0.3)


def power_shape(domains: int) -> Shape:
    """A base, a part for each clock that is held, and parts for working that go as f and, with the voltage, as f³."""

    def parts(weights: Floats, points: Points) -> Floats:
        speeds, busy = points.speeds, points.busy[:, None]
        holding = points.held[:, None] * speeds * (0.6 + 0.4 * speeds) ** 2
        terms: Floats = np.concatenate([np.ones(busy.shape), busy, holding, busy * speeds, busy * speeds**3], axis=1)
        return weights * terms

    share = 1 / max(domains, 1)
    mean = np.log([0.35, 0.05, *[0.08 * share] * domains, *[0.25 * share] * domains, *[0.27 * share] * domains])
    return Shape(parts, mean, np.array([0.5, *[1.0] * (len(mean) - 1)]), shared=0.8)
