"""Queries on the shared maps, and a check of paths that shares nothing with the planner."""

import itertools
import math

import cv2
import numpy as np
import yaml

from . import shared

NAMES = ["Freiburg101_scan", "Freiburg79_scan", "building_31", "lab_c_scan_furnitures", "lab_intel", "lab_ipa"]
NAMES += ["stata_basement", "willow-2010-02-18-0.10"]
NAMES = [f"{name}.yaml" for name in NAMES] + [f"movingai/{name}.map" for name in ("Berlin_0_256", "arena", "den312d")]


class Truth:
    """Points are complex numbers here."""

    def __init__(self, free, cell=1, origin=0):
        self.free, self.cell, self.origin = free, cell, origin

    @classmethod
    def of(cls, name):
        path = shared(f"data/maps/{name}")
        if path.suffix == ".map":
            return cls(np.array([list(row) for row in path.read_text().splitlines()[4:]]) == ".")
        told = yaml.safe_load(path.read_text())
        grey, (x, y, yaw) = cv2.imread(str(path.parent / told["image"])).mean(axis=2), told["origin"]
        return cls((255 - grey[::-1]) / 255 < told["free_thresh"], told["resolution"] * np.exp(1j * yaw), x + 1j * y)

    def queries(self, count, seed, room=None):
        """Pairs of cells' centres in the largest free region."""
        regions = cv2.connectedComponents((self.free if room is None else room).astype(np.uint8), connectivity=4)[1]
        rows, columns = np.nonzero(regions == 1 + np.bincount(regions.ravel())[1:].argmax())
        chosen = np.random.default_rng(seed).integers(len(rows), size=(count, 2))
        points = self.origin + self.cell * (columns[chosen] + 0.5 + 1j * (rows[chosen] + 0.5))
        return [[(point.real, point.imag) for point in pair] for pair in points.tolist()]

    def clearance_m(self, path_m, most_m=0):
        """The least distance to a blocked square, if under `most_m` and a cell more. It is 0 if they touch."""
        points, least = [(complex(*point) - self.origin) / self.cell for point in path_m], math.inf
        reach = 2 + math.ceil(most_m / abs(self.cell))
        blocked = ~np.pad(self.free, reach)
        for a, b in itertools.pairwise(points):
            (left, right), (top, bottom) = sorted((int(a.real), int(b.real))), sorted((int(a.imag), int(b.imag)))
            rows, columns = np.nonzero(blocked[top : bottom + 2 * reach + 1, left : right + 2 * reach + 1])
            corners = (columns + left - reach + 1j * (rows + top - reach))[:, None] + np.array([0, 1, 1j, 1 + 1j])
            x, y = corners[:, 0].real, corners[:, 0].imag
            along = (corners - a) * np.conj(b - a) / (abs(b - a) ** 2 or 1)
            hit = (along.imag.min(axis=1) <= 0) & (along.imag.max(axis=1) >= 0)
            hit &= (x <= max(a.real, b.real)) & (x + 1 >= min(a.real, b.real))
            hit &= (y <= max(a.imag, b.imag)) & (y + 1 >= min(a.imag, b.imag))
            ends = [abs(end - np.clip(end.real, x, x + 1) - 1j * np.clip(end.imag, y, y + 1)) for end in (a, b)]
            sides = abs(corners - a - np.clip(along.real, 0, 1) * (b - a))
            least = 0 if hit.any() else min(least, *(each.min(initial=math.inf) for each in (*ends, sides)))
        return least * abs(self.cell)
