"""Clocks that are locked at one rate through debugfs: most memory clocks, and the GPU on the oldest boards.

A lock outlives the process that set it, and a low one under load can stall a board.
"""

import errno
import re
from dataclasses import dataclass

from wattpace.drivers.clock import STALE_S, Clock, Conditions, usable
from wattpace.drivers.power_mode import NO_CAP
from wattpace.drivers.sysfs import Sysfs

DEBUGFS = "/sys/kernel/debug"
MEMORY_FLOOR_HZ = 665_600_000
_BPMP = f"{DEBUGFS}/bpmp/debug"
_MEMORY_CAPS = ("/sys/kernel/nvpmodel_clk_cap/emc", "/sys/kernel/nvpmodel_emc_cap/emc_iso_cap")


@dataclass(frozen=True)
class Lock:
    """The files of one interface."""

    domain: str
    flag: str
    rate: str
    current: str
    flags_first: bool = False
    halt: str | None = None
    """Where this exists, firmware moves a locked clock again unless it is set."""
    ends: tuple[str, ...] = ()
    table_khz: str | None = None


def _legacy(domain: str, name: str) -> Lock:
    override = f"{DEBUGFS}/clock/override.{name}"
    clock = f"{DEBUGFS}/clock/{name}"
    ends = (f"{clock}/min", f"{clock}/max")
    return Lock(
        domain, f"{override}/state", f"{override}/rate", f"{clock}/rate", False, None, ends, f"{clock}/possible_rates"
    )


LOCKS = (
    Lock(
        "emc",
        flag=f"{_BPMP}/clk/emc/mrq_rate_locked",
        rate=f"{_BPMP}/clk/emc/rate",
        current=f"{_BPMP}/clk/emc/rate",
        flags_first=True,
        halt=f"{_BPMP}/bwmgr/bwmgr_halt",
        ends=(f"{_BPMP}/clk/emc/min_rate", f"{_BPMP}/clk/emc/max_rate"),
    ),
    Lock(
        "emc",
        flag=f"{DEBUGFS}/clk/override.emc/clk_state",
        rate=f"{DEBUGFS}/clk/override.emc/clk_update_rate",
        current=f"{DEBUGFS}/clk/override.emc/clk_rate",
        ends=(f"{DEBUGFS}/tegra_bwmgr/emc_min_rate", f"{DEBUGFS}/tegra_bwmgr/emc_max_rate"),
    ),
    _legacy("emc", "emc"),
    _legacy("gpu", "gbus"),
)


def find_lock(sysfs: Sysfs, domain: str) -> Lock | None:
    return next((lock for lock in LOCKS if lock.domain == domain and sysfs.find(lock.flag)), None)


class LockClock(Clock):
    def __init__(self, sysfs: Sysfs, lock: Lock, known_mhz: tuple[float, ...] = ()) -> None:
        super().__init__(sysfs, lock.domain, lock.flag.rpartition("/")[0])
        self._lock = lock
        self._known_hz = {round(mhz * 1e6) for mhz in known_mhz}
        self._flags = [lock.flag, *(sysfs.find(lock.halt) if lock.halt else [])]
        self._found: dict[str, str] = {}
        self._locked = False
        self._stale_until_s = 0.0
        self._settled_hz: int | None = None
        self._cap_hz = NO_CAP
        self._mode_id: int | None = None

    def survey(self, conditions: Conditions) -> bool:
        if not self.table_hz:
            self._read_table()
        new_mode, self._mode_id = conditions.power_mode.id != self._mode_id, conditions.power_mode.id
        overwritten = False
        if not self.held and conditions.now_s >= self._stale_until_s:
            self._found = {flag: self.sysfs.read(flag) for flag in self._flags}
            self._found[self._lock.rate] = str(self.sysfs.int_or_none(self._lock.rate) or self.current_hz())
            self.found_pinned = self._found[self._lock.flag] != "0"
            if self.domain == "emc":  # Only now: while the clock is locked, the cap's file shows the locked rate.
                self._cap_hz = next(filter(None, map(self.sysfs.int_or_none, _MEMORY_CAPS)), NO_CAP)
        elif self._locked and self._disturbed(conditions.now_s):
            self._locked, self.pinned_hz, overwritten = False, None, not new_mode
        mode_cap_hz = conditions.power_mode.limit_hz((self.domain,), "max")
        if self.held and new_mode and mode_cap_hz is not None:
            self._cap_hz = mode_cap_hz
        cap_hz = min(self._cap_hz, mode_cap_hz or NO_CAP, self.bounds.max_hz or NO_CAP)
        self.rates_hz = usable(self.table_hz, self.bounds.min_hz or 0, cap_hz)
        return overwritten

    def originals(self) -> dict[str, str]:
        # Flags first. An idle board's low rate is not written back, as the board may be under load by then.
        safe = self.found_pinned or self.domain != "emc" or int(self._found[self._lock.rate]) >= MEMORY_FLOOR_HZ
        return {path: text for path, text in self._found.items() if safe or path != self._lock.rate}

    def pin(self, rate_hz: int, now_s: float) -> None:
        self.held, self.pinned_hz = True, None
        flags = [] if self._locked else [(flag, "1") for flag in self._flags]
        rate = [(self._lock.rate, str(rate_hz))]
        for path, text in flags + rate if self._lock.flags_first else rate + flags:
            self.sysfs.write(path, text)
        self._locked, self.pinned_hz = True, rate_hz
        self._stale_until_s, self._settled_hz = now_s + STALE_S, None

    def released(self, now_s: float) -> None:
        super().released(now_s)
        self._locked, self._stale_until_s = False, now_s + STALE_S

    def current_hz(self) -> int:
        return self.sysfs.int_or_none(self._lock.current) or self.sysfs.read_int(self._lock.rate)

    def _disturbed(self, now_s: float) -> bool:
        cleared = [flag for flag in self._flags if self.sysfs.read(flag) == "0"]
        self._found |= dict.fromkeys(cleared, "0")
        if cleared or now_s < self._stale_until_s:
            return bool(cleared)
        # Against the rate that it settled at, as firmware may round ours.
        rate_hz = self.current_hz()
        self._settled_hz = self._settled_hz or rate_hz
        return abs(rate_hz - self._settled_hz) > 0.03 * self._settled_hz

    def _read_table(self) -> None:
        listed = self.sysfs.text_or_none(self._lock.table_khz) if self._lock.table_khz else None
        rates = {int(word) * 1000 for word in re.findall(r"\d+", listed or "")}
        if not rates:
            low_hz, high_hz = map(self.sysfs.int_or_none, self._lock.ends)
            rates = {rate for rate in self._known_hz if (low_hz or 0) <= rate <= (high_hz or NO_CAP)}
            rates |= {high_hz} if high_hz else set()
        if not rates:
            raise OSError(errno.ENODATA, "it lists no rates", self.path)
        self.table_hz = tuple(sorted(rates))
