"""Reads the sensors at their own pace, and keeps the energy account."""

import math
from dataclasses import dataclass, field

from wattpace.drivers.board import Board
from wattpace.drivers.sensors import Health, Sensors
from wattpace.mode import Clocks

_BUSY_PERIOD_S, _STEADY_PERIOD_S = 0.1, 0.25
_STEADY_S = 5.0  # Clocks that have held this long are no trial, which needs its power soon.
_GOLDEN = 0.6180339887
_HEALTH_PERIOD_S = 1.0
_DISCOVER_PERIOD_S = 5.0
_UNWATCHED_SLOWER = 8


@dataclass(frozen=True)
class Reading:
    t_s: float = 0.0
    power_w: float | None = None
    energy_j: float = 0.0
    sensed_s: float = 0.0
    """The time for which power could be read, and so the time that `energy_j` covers."""
    health_t_s: float = -math.inf
    health: Health = field(default_factory=Health)
    clocks_hz: Clocks = field(default_factory=dict)
    total_rails_w: dict[str, float | None] = field(default_factory=dict)
    """Fresher than those in `health`."""
    clocks_t_s: float = -math.inf

    def mean_power_w(self, earlier: "Reading") -> float | None:
        span_s = self.sensed_s - earlier.sensed_s
        return (self.energy_j - earlier.energy_j) / span_s if span_s > 0 else None


class Sampler:
    def __init__(self, board: Board, sensors: Sensors, now_s: float) -> None:
        self.sensors = sensors
        self.reading = Reading()
        """Replaced whole, so that other threads can read it."""
        self._board = board
        self._phase = 0.0
        self._discovered_s = now_s
        self.sample(now_s)

    def busy_gap_s(self, written_s: float) -> float:
        """To the next sample. It varies, or a 10 Hz loop would always be read at the same point of its work."""
        self._phase = (self._phase + _GOLDEN) % 1
        period_s = _STEADY_PERIOD_S if self.reading.t_s - written_s > _STEADY_S else _BUSY_PERIOD_S
        return period_s * (0.6 + 0.8 * self._phase)

    def sample(self, now_s: float, watched: bool = True, shown: bool = False) -> None:
        """The clocks are read with the health, and each time while they are `shown` to somebody."""
        last, slower = self.reading, 1 if watched else _UNWATCHED_SLOWER
        health_t_s, health, clocks_t_s, clocks_hz = last.health_t_s, last.health, last.clocks_t_s, last.clocks_hz
        if now_s - health_t_s >= slower * _HEALTH_PERIOD_S - 0.01:
            if now_s - self._discovered_s >= slower * _DISCOVER_PERIOD_S or self.sensors.rail_errors:
                self.sensors.discover()
                self._discovered_s = now_s
            health_t_s, health = now_s, self.sensors.health()
        if shown or health_t_s == now_s:
            clocks_t_s, clocks_hz = now_s, self._board.current_hz()
        power_w = self.sensors.power_w() or health.library_power_w
        parts_w = self.sensors.total_rails_w if health.library_power_w is None else {}
        energy_j, sensed_s = last.energy_j, last.sensed_s
        if power_w is not None and last.power_w is not None:
            energy_j += (power_w + last.power_w) / 2 * (now_s - last.t_s)
            sensed_s += now_s - last.t_s
        self.reading = Reading(now_s, power_w, energy_j, sensed_s, health_t_s, health, clocks_hz, parts_w, clocks_t_s)
