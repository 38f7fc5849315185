"""What the policy believes before it has seen anything. Parameters are logarithms, so each term stays positive."""

import numpy as np

from wattpace.daemon.policies.deadline.surface import Floats, Points, Shape


def latency_shape(domains: int) -> Shape:
    """A fixed part, a part for each clock that goes as 1/f, and parts that overlap, of which the slowest counts."""

    def value(parameters: Floats, points: Points) -> Floats:
        weights = np.exp(parameters)
        serial, overlapping = weights[:, 1 : 1 + domains], weights[:, 1 + domains :]
        slowest = np.cbrt(((overlapping / points.speeds) ** 3).sum(axis=1))
        result: Floats = np.log(weights[:, 0] + (serial / points.speeds).sum(axis=1) + slowest)
        return result

    share = 1 / max(domains, 1)
    mean = np.log([0.2, *[0.4 * share] * domains, *[0.35 * share**0.5] * domains])
    return Shape(value, mean, np.full(len(mean), 1.2), shared=0.3)


def power_shape(domains: int) -> Shape:
    """A base, a part for each clock that is held, and parts for working that go as f and, with the voltage, as f³."""

    def value(parameters: Floats, points: Points) -> Floats:
        weights, speeds = np.exp(parameters), points.speeds
        idle, linear, cubic = (weights[:, 2 + n * domains : 2 + (n + 1) * domains] for n in range(3))
        holding = (idle * speeds * (0.6 + 0.4 * speeds) ** 2).sum(axis=1)
        working = weights[:, 1] + (linear * speeds + cubic * speeds**3).sum(axis=1)
        result: Floats = np.log(weights[:, 0] + points.held * holding + points.busy * working)
        return result

    share = 1 / max(domains, 1)
    mean = np.log([0.35, 0.05, *[0.08 * share] * domains, *[0.25 * share] * domains, *[0.27 * share] * domains])
    return Shape(value, mean, np.array([0.5, *[1.0] * (len(mean) - 1)]), shared=0.8)
