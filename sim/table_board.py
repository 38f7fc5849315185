"""A mock board whose speed and power come from a recorded table."""

import itertools
import math

import numpy as np

from wattpace.drivers.mock.spec import BoardSpec, ChipSpec, ClockSpec
from wattpace.drivers.mock.workload import Cost
from wattpace.errors import InputError
from wattpace.mode import Clocks, Placement
from wattpace.profiles.format import MAX_MODES, Row


class TableBoard:
    def __init__(self, rows: list[Row]) -> None:
        if len({tuple(row.placement.items()) for row in rows}) > 1:
            raise InputError("a table to simulate may have only one placement")
        self.rows = {self._key(row.clocks_hz): row for row in rows}
        self.axes = {domain: sorted({key[n] for key in self.rows}) for n, domain in enumerate(rows[0].clocks_hz)}
        shape = tuple(map(len, self.axes.values()))
        if math.prod(shape) > MAX_MODES:
            raise InputError(f"the table's clocks make a grid of {math.prod(shape)} modes; the limit is {MAX_MODES}")
        self._cells = dict(zip(itertools.product(*self.axes.values()), np.ndindex(shape), strict=True))
        self.gaps = len(self._cells) - len(self.rows)
        lowest_w = min(row.power_w or 0 for row in rows)
        figures = np.full((3, *shape), np.nan)
        for key, row in self.rows.items():
            figures[(slice(None), *self._cells[key])] = row.latency_ms, row.power_w or 0, row.idle_w or lowest_w
        self._figures = np.array([_fill(grid) for grid in figures])

    def spec(self) -> BoardSpec:
        """With the interfaces, and so the switch delays, of an Orin Nano, and its sensor's lag and 40 mW steps."""
        mhz = {domain: tuple(rate_hz / 1e6 for rate_hz in rates) for domain, rates in self.axes.items()}
        return BoardSpec(
            name="table",
            cpu=(ClockSpec(mhz=mhz["cpu"], cpus=(0, 1, 2, 3)),) if "cpu" in mhz else (),
            gpu=ClockSpec(mhz=mhz["gpu"], name="17000000.gpu") if "gpu" in mhz else None,
            emc=ClockSpec("legacy", mhz["emc"]) if "emc" in mhz else None,
            chips=(ChipSpec("ina3221", "1-0040", {"VDD_IN": 1}),),
            zones={"tj-thermal": 0},
        )

    def cost(self, clocks_hz: Clocks, placement: Placement) -> Cost:
        cell = self._cells[self._key({domain: clocks_hz[domain] for domain in self.axes})]
        latency_ms, busy_w, idle_w = map(float, self._figures[(slice(None), *cell)])
        # A table has no loads, so to the stock governors every unit is busy for the whole frame.
        return Cost(latency_ms, busy_w, idle_w, dict.fromkeys(self.axes, (0.0, 1.0)))

    @staticmethod
    def _key(clocks_hz: Clocks) -> tuple[int, ...]:
        return tuple(round(rate_hz, -3) for rate_hz in clocks_hz.values())  # A kernel counts in kHz.


def _fill(grid: np.ndarray) -> np.ndarray:
    """A gap gets the product of its clocks' own effects, corrected by what its neighbours have beyond theirs."""
    known = ~np.isnan(grid)
    if known.all():
        return grid
    logs, fitted = np.log(np.where(known, grid, 1)), np.zeros(grid.shape)
    for axis in list(range(grid.ndim)) * 20:
        others = tuple(other for other in range(grid.ndim) if other != axis)
        fitted += ((logs - fitted) * known).sum(others, keepdims=True) / known.sum(others, keepdims=True)
    left = (logs - fitted) * known
    for _ in range(100):
        near = [
            left.take(np.clip(np.arange(size) + step, 0, size - 1), axis)
            for axis, size in enumerate(grid.shape)
            for step in (-1, 1)
        ]
        left = np.where(known, left, np.mean(near, axis=0))
    return np.where(known, grid, np.exp(fitted + left))
