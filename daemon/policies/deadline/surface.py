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
_SDS = np.array(list(itertools.product(_SMOOTH_SDS, _ROUGH_SDS)))
_UNUSUAL = (np.log(_SDS / (_USUAL_SMOOTH_SD, _USUAL_ROUGH_SD)) ** 2).sum(axis=1)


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
    parts: Callable[[Floats, Points], Floats]
    """From a row of weights for each point, the part of the figure that is due to each. They add up to it."""
    mean: Floats
    sd: Floats
    shared: float
    """How alike the parameters of two placements are, from 0 to 1."""

    def usual(self, points: Points) -> Floats:
        weights = np.tile(np.exp(self.mean), (len(points.held), 1))
        result: Floats = np.log(self.parts(weights, points).sum(axis=1))
        return result


class Surface:
    _weights: Floats

    def __init__(
        self, shape: Shape, placements: int, points: Points, values: Floats, variances: Floats, last: "Surface | None"
    ) -> None:
        """It starts from the parameters of the `last` fit, if there is one, and then needs fewer rounds."""
        self._shape, self._points = shape, points
        self._parameters: Floats = last._parameters.copy() if last else np.tile(shape.mean, (placements, 1))
        self._centre = float(np.mean(values - shape.usual(points)))
        self._sds: tuple[float, float] = last._sds if last else (_USUAL_SMOOTH_SD, _USUAL_ROUGH_SD)
        self._parts = self._kernels(points)
        kinship = self._kinship(np.arange(placements))
        for damping in (0.7, 0.8) if last else (0.5, 0.5, 0.6, 0.6, 0.8, 0.8):
            self._solve(values, variances, search=damping == 0.6)
            best = shape.mean + shape.sd * ((kinship * self._weights) @ self._slopes)
            self._parameters += damping * np.clip(best - self._parameters, -1.5, 1.5)
        self._whitener = np.linalg.inv(np.linalg.cholesky(self._solve(values, variances, search=True)))

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """The mean and the standard deviation."""
        base, slopes = self._linearise(points)
        cross = self._fixed(points, slopes) + self._residual(self._kernels(points), self._sds)
        prior = (slopes**2).sum(axis=1) + _LEVEL_SD**2 + points.held**2 * (self._sds[0] ** 2 + self._sds[1] ** 2)
        variance = prior - ((cross @ self._whitener.T) ** 2).sum(axis=1)
        return base + cross @ self._weights, np.sqrt(np.maximum(variance, 1e-10))

    def _solve(self, values: Floats, variances: Floats, search: bool) -> Floats:
        base, self._slopes = self._linearise(self._points)
        fixed = self._fixed(self._points, self._slopes) + np.diag(variances + 1e-8)
        left = values - base
        if search:
            covariances = fixed + np.tensordot(_SDS**2, self._parts, 1)
            misfits = np.linalg.solve(covariances, left[None, :, None])[..., 0] @ left
            self._sds = tuple(_SDS[(misfits + np.linalg.slogdet(covariances)[1] + _UNUSUAL).argmin()])
        covariance: Floats = fixed + self._residual(self._parts, self._sds)
        self._weights = np.asarray(np.linalg.solve(covariance, left), float)
        return covariance

    def _linearise(self, points: Points) -> tuple[Floats, Floats]:
        """The tangent's value at the parameters' prior mean, and its slopes per standard deviation."""
        shape, parameters = self._shape, self._parameters[points.placement]
        parts = shape.parts(np.exp(parameters), points)
        shares = parts / (total := parts.sum(axis=1))[:, None]
        return self._centre + np.log(total) - (shares * (parameters - shape.mean)).sum(axis=1), shares * shape.sd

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
