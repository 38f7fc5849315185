"""A figure over all settings, from a few of them: a small physical model, with a Gaussian process on what it leaves.

All values are logarithms, so an error is a ratio. The model is linearised about its best parameters, which makes its
own uncertainty one more term of the process's kernel.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Ints = npt.NDArray[np.int64]

_LENGTH = 0.8  # How far the residual stays alike, in logarithms of a clock.
_SMOOTH_SDS = (0.03, 0.07, 0.15)
_ROUGH_SDS = (0.01, 0.025, 0.06, 0.15)  # What one setting has all to itself: settings are not monotonic.
_USUAL_SMOOTH_SD, _USUAL_ROUGH_SD = 0.05, 0.02
_LEVEL_SD = 1.0
_STEP = 1e-4


@dataclass(frozen=True)
class Points:
    speeds: Floats
    """A row a point, and a column a domain: its clock as a share of the highest."""
    placement: Ints
    epoch: Ints
    """Points of one epoch share a level, such as that of the load."""
    busy: Floats
    held: Floats
    """The shares of the time in which the client was working, and in which it claimed the clocks."""


@dataclass(frozen=True)
class Shape:
    value: Callable[[Floats, Points], Floats]
    """Takes a row of parameters for each point."""
    mean: Floats
    sd: Floats
    shared: float
    """How alike the parameters of two placements are, from 0 to 1."""


class Surface:
    def __init__(self, shape: Shape, placements: int, points: Points, values: Floats, variances: Floats) -> None:
        self._shape, self._points = shape, points
        self._parameters = np.tile(shape.mean, (placements, 1))
        self._centre = float(np.mean(values - shape.value(self._parameters[points.placement], points)))
        self._sds = (_USUAL_SMOOTH_SD, _USUAL_ROUGH_SD)
        self._parts = self._kernels(points)
        for damping in (0.5, 0.5, 0.6, 0.6, 0.8, 0.8):
            self._solve(values, variances, search=damping == 0.6)
            kinship = self._kinship(np.arange(placements))
            best = shape.mean + shape.sd * ((kinship * self._weights) @ self._slopes)
            self._parameters += damping * np.clip(best - self._parameters, -1.5, 1.5)
        self._solve(values, variances, search=True)

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """The mean and the standard deviation."""
        base, slopes = self._linearise(points)
        cross = self._fixed(points, slopes) + self._residual(self._kernels(points), self._sds)
        prior = (slopes**2).sum(axis=1) + _LEVEL_SD**2 + points.held**2 * (self._sds[0] ** 2 + self._sds[1] ** 2)
        variance = prior - ((cross @ self._whitener.T) ** 2).sum(axis=1)
        return base + cross @ self._weights, np.sqrt(np.maximum(variance, 1e-10))

    def _solve(self, values: Floats, variances: Floats, search: bool) -> None:
        base, self._slopes = self._linearise(self._points)
        fixed = self._fixed(self._points, self._slopes) + np.diag(variances + 1e-8)
        left = values - base

        def cost(sds: tuple[float, float]) -> float:
            covariance = fixed + self._residual(self._parts, sds)
            unusual = np.log(sds[0] / _USUAL_SMOOTH_SD) ** 2 + np.log(sds[1] / _USUAL_ROUGH_SD) ** 2
            return float(left @ np.linalg.solve(covariance, left) + np.linalg.slogdet(covariance)[1] + unusual)

        if search:
            self._sds = min(itertools.product(_SMOOTH_SDS, _ROUGH_SDS), key=cost)
        self._whitener = np.linalg.inv(np.linalg.cholesky(fixed + self._residual(self._parts, self._sds)))
        self._weights = self._whitener.T @ (self._whitener @ left)

    def _linearise(self, points: Points) -> tuple[Floats, Floats]:
        """The tangent's value at the parameters' prior mean, and its slopes per standard deviation."""
        shape, parameters = self._shape, self._parameters[points.placement]
        value = shape.value(parameters, points)
        steps = np.diag(shape.sd * _STEP)
        slopes = np.column_stack([shape.value(parameters + step, points) - value for step in steps]) / _STEP
        return self._centre + value - (slopes * (parameters - shape.mean) / shape.sd).sum(axis=1), slopes

    def _kinship(self, placement: Ints) -> Floats:
        return np.where(placement[:, None] == self._points.placement, 1.0, self._shape.shared)

    def _fixed(self, points: Points, slopes: Floats) -> Floats:
        level = _LEVEL_SD**2 * (points.epoch[:, None] == self._points.epoch)
        covariance: Floats = slopes @ self._slopes.T * self._kinship(points.placement) + level
        return covariance

    def _kernels(self, points: Points) -> tuple[Floats, Floats]:
        known = self._points
        pairs = zip(np.log(points.speeds).T, np.log(known.speeds).T, strict=True)
        distance = np.sqrt(3 * sum((a[:, None] - b) ** 2 for a, b in pairs) + np.zeros((len(points.held), 1))) / _LENGTH
        scale = (points.placement[:, None] == known.placement) * np.outer(points.held, known.held)
        return scale * (1 + distance) * np.exp(-distance), scale * (distance < 1e-9)

    @staticmethod
    def _residual(parts: tuple[Floats, Floats], sds: tuple[float, float]) -> Floats:
        return sds[0] ** 2 * parts[0] + sds[1] ** 2 * parts[1]
