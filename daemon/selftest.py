"""Tries a board's clocks as an ordinary client, so that every promise of the daemon covers the test."""

import math
import time
from collections.abc import Callable, Iterator

import msgspec

from wattpace.client import Client
from wattpace.daemon.site import Site
from wattpace.drivers.board import Board
from wattpace.messages import Status
from wattpace.mode import Clocks

_STEP_S, _PERIOD_S = 0.1, 0.3
_READ_S = 0.3  # Until the daemon has read a clock back, its status shows what it wrote.
_SETTINGS = ("*min_freq", "*max_freq", "*governor", "mrq_rate_locked", "clk_state", "state")
_TOLERANCE = 0.03  # Some drivers show a measured rate, or one that is a division of their PLL.


class Check(msgspec.Struct):
    name: str
    passed: bool
    asked_hz: Clocks
    seen_hz: Clocks
    power_w: float | None
    problems: list[str]


def read_settings(site: Site) -> dict[str, str]:
    """The limits, governors and locks that can be read."""
    sysfs = site.sysfs(live=False)
    folders = [clock.path for clock in Board(sysfs, memory_clock=True).clocks]
    paths = [path for folder in folders for name in _SETTINGS for path in sysfs.find(f"{folder}/{name}")]
    return {path: text for path in paths if (text := sysfs.text_or_none(path)) is not None}


def plan(rates_hz: dict[str, list[int]]) -> dict[str, Clocks]:
    """One clock down at a time. The memory clock goes down one step only, as a low one can stall a board."""
    top = {domain: rates[-1] for domain, rates in rates_hz.items()}
    steps = {"all clocks at their highest": top}
    for domain, rates in rates_hz.items():
        lower = rates[-2:-1] if domain == "emc" else sorted({rates[0], rates[(len(rates) - 1) // 2]} - {rates[-1]})
        steps |= {f"{domain} at {rate_hz / 1e6:g} MHz": top | {domain: rate_hz} for rate_hz in reversed(lower)}
    return steps


def run_checks(endpoint: str, status: Callable[[], Status], dwell_s: float) -> Iterator[Check]:
    steps = plan(status().rates_hz)
    for number, (name, clocks_hz) in enumerate(steps.items(), 1):
        options = {"clocks_hz": clocks_hz}
        with Client(
            "selftest", options=options, period_ms=1000 * _PERIOD_S, endpoint=endpoint, timeout_ms=2000
        ) as pace:
            end_s, held_hz = time.monotonic() + dwell_s, None
            while time.monotonic() < end_s:
                time.sleep(_STEP_S)
                pace.step()
                if held_hz != (held_hz := status().held_hz):
                    end_s = max(end_s, time.monotonic() + _READ_S)
            yield _check(name, clocks_hz, status())
            if number == len(steps):
                time.sleep(5 * _PERIOD_S)
                yield _check("a silent client gets the highest clocks", next(iter(steps.values())), status())


def _check(name: str, asked_hz: Clocks, status: Status) -> Check:
    near = [abs(status.clocks_hz.get(key, 0) / status.held_hz.get(key, math.inf) - 1) <= _TOLERANCE for key in asked_hz]
    near += [status.held_hz.get(domain, 0) >= rate_hz for domain, rate_hz in asked_hz.items()]
    problems = status.problems + [f"limited by {limit}" for limit in status.limited]
    return Check(name, bool(near) and all(near) and not problems, asked_hz, status.clocks_hz, status.power_w, problems)
