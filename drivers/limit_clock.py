"""Clocks that have a minimum and a maximum: cpufreq and devfreq.

We pin one by writing min = max. That works under every governor, so the governor is never changed.
"""

import errno
import re
from dataclasses import dataclass

from wattpace.drivers.clock import STALE_S, Clock, Conditions, usable
from wattpace.drivers.power_mode import NO_CAP
from wattpace.drivers.sysfs import Sysfs

_GPU_NAME = re.compile(r"(^|[.,])(gpu|gp10b|gv11b|ga10b|gm20b|gpu-gpc-0)($|\0)")
_MIN, _MAX = 0, 1


@dataclass(frozen=True)
class _Files:
    limits: tuple[str, str]
    current: str
    table: str
    unit_hz: int


_CPUFREQ = _Files(("scaling_min_freq", "scaling_max_freq"), "scaling_cur_freq", "scaling_available_frequencies", 1000)
_DEVFREQ = _Files(("min_freq", "max_freq"), "cur_freq", "available_frequencies", 1)


class LimitClock(Clock):
    def __init__(self, sysfs: Sysfs, domain: str, path: str, usual_floor_hz: int = 0) -> None:
        super().__init__(sysfs, domain, path)
        self._files = _CPUFREQ if domain == "cpu" else _DEVFREQ
        self._paths = [f"{path}/{name}" for name in self._files.limits]
        self._usual_floor_hz = usual_floor_hz
        self._units: tuple[str, ...] = (domain,)
        self._found: list[int] = []  # The limits without us, in the files' own unit.
        self._written: list[int] = []
        self._stale_until_s: dict[int, float] = {}  # Values that the files may still show.
        self._mode_id: int | None = None
        self._resting: dict[str, str] = {}
        self._overwritten = False  # Whether `_written` may be out of date.

    def survey(self, conditions: Conditions) -> bool:
        if self.domain == "cpu":
            self._refuse_if_offline()
        if not self.table_hz:
            self._read_table()
        seen = [self.sysfs.read_int(path) for path in self._paths]
        throttled = self.domain in conditions.throttled or (
            seen != self._written and self.domain in conditions.throttled_now()
        )
        overwritten = False
        if not self._found:
            if throttled:  # The files show the thermal limit, and restoring that would cap the board for good.
                raise OSError(errno.EAGAIN, "its true limits are hidden while it is throttled", self.path)
            self._found, self._written = seen, seen.copy()
        elif conditions.power_mode.id != self._mode_id:
            self._adopt(seen, conditions.now_s, throttled)
            self._follow(conditions, seen)
        else:
            overwritten = self._adopt(seen, conditions.now_s, throttled) and self.held
        self._mode_id = conditions.power_mode.id
        if not self.held and self.domain != "cpu":
            self._note_resting_rate()
        self._choose_rates(conditions)
        return overwritten

    def originals(self) -> dict[str, str]:
        return {self._paths[end]: str(self._found[end]) for end in (_MAX, _MIN)} | self._resting

    def pin(self, rate_hz: int, now_s: float) -> None:
        value = rate_hz // self._files.unit_hz
        self.held, self.pinned_hz = True, None
        # Old kernels refuse a minimum above the maximum, even between two writes.
        for end in (_MAX, _MIN) if value > self._written[_MAX] else (_MIN, _MAX):
            if self._written[end] != value or self._overwritten:
                self.sysfs.write(self._paths[end], str(value))
                self._stale_until_s[self._written[end]] = now_s + STALE_S
                self._written[end] = value
        self.pinned_hz, self._overwritten = rate_hz, False

    def released(self, now_s: float) -> None:
        super().released(now_s)
        self._stale_until_s |= dict.fromkeys(self._written, now_s + STALE_S)
        self._written = self._found.copy()

    def current_hz(self) -> int:
        # Not cpuinfo_cur_freq, which needs root and busy-waits on the core that it measures.
        return self.sysfs.read_int(f"{self.path}/{self._files.current}") * self._files.unit_hz

    def _refuse_if_offline(self) -> None:
        """New kernels say EBUSY themselves. Old ones hide the files, or let them be read and refuse each write."""
        if not self.table_hz:
            listed = self.sysfs.text_or_none(f"{self.path}/related_cpus") or self.path
            self._units = tuple(f"cpu{number}" for number in re.findall(r"\d+", listed))
        if all(self.sysfs.text_or_none(f"/sys/devices/system/cpu/{cpu}/online") == "0" for cpu in self._units):
            raise OSError(errno.EBUSY, "its cores are offline", self.path)

    def _note_resting_rate(self) -> None:
        """devfreq's `userspace` governor stays where a limit has pushed it, so its rate must be put back as well."""
        path = f"{self.path}/userspace/set_freq"
        rate = self.sysfs.text_or_none(path)
        self._resting = {} if rate is None else {path: rate if rate.isdigit() else str(self.current_hz())}

    def _read_table(self) -> None:
        rates = {
            int(word) for word in re.findall(r"\d+", self.sysfs.text_or_none(f"{self.path}/{self._files.table}") or "")
        }
        if not rates and self.domain == "cpu":  # Drivers such as intel_pstate and cppc have a range and no table.
            low, high = (self.sysfs.read_int(f"{self.path}/cpuinfo_{end}_freq") for end in ("min", "max"))
            rates = {low, high, *range(-(-low // 100_000) * 100_000, high, 100_000)}
        self.table_hz = tuple(rate * self._files.unit_hz for rate in sorted(rates) if rate > 0)
        if not self.table_hz:
            raise OSError(errno.ENODATA, "it lists no rates", self.path)

    def _adopt(self, seen: list[int], now_s: float, throttled: bool) -> bool:
        """Take any limit that we did not write as the new original. True if there was one."""
        self._stale_until_s = {value: end_s for value, end_s in self._stale_until_s.items() if end_s > now_s}
        adopted = False
        for end, value in enumerate(seen):
            ours = (self._written[end], *self._stale_until_s)
            if any(abs(value - known) <= known * 0.01 for known in ours):
                continue
            # A file shows the limit in force: a thermal limit hides the maximum, and the maximum hides the minimum.
            if value < self._written[end] and (throttled or (end == _MIN and self.held and value == seen[_MAX])):
                continue
            self._found[end] = self._written[end] = value
            adopted = True
        if adopted:
            self.pinned_hz = None
            if 0 < self._found[_MAX] < self._found[_MIN]:
                self._found[_MIN] = self._found[_MAX]
        return adopted

    def _follow(self, conditions: Conditions, seen: list[int]) -> None:
        """After a change of power mode, the files may show our value or a thermal one. The mode's own figure holds."""
        for end, name in ((_MIN, "min"), (_MAX, "max")):
            limit_hz = conditions.power_mode.limit_hz(self._units, name)
            if limit_hz is not None and (end == _MAX or (self.held and self._found[end] != seen[end])):
                self._found[end] = usable(self.table_hz, 0, limit_hz)[-1] // self._files.unit_hz
        self._found[_MIN] = min(self._found[_MIN], self._found[_MAX] or self._found[_MIN])
        self._overwritten, self.pinned_hz = True, None

    def _choose_rates(self, conditions: Conditions) -> None:
        floor_hz, cap_hz = (value * self._files.unit_hz for value in self._found)
        mode_cap_hz = conditions.power_mode.limit_hz(self._units, "max")
        self.found_pinned = floor_hz >= (cap_hz or NO_CAP) > self.table_hz[0]  # To devfreq, 0 means no limit.
        if self.found_pinned:
            mode_floor_hz = conditions.power_mode.limit_hz(self._units, "min")
            floor_hz = self._usual_floor_hz if mode_floor_hz is None else mode_floor_hz
        self.rates_hz = usable(
            self.table_hz,
            floor_hz if self.bounds.min_hz is None else self.bounds.min_hz,
            min(cap_hz or NO_CAP, mode_cap_hz or NO_CAP, self.bounds.max_hz or NO_CAP),
        )


def cpu_folders(sysfs: Sysfs) -> list[str]:
    if policies := sysfs.find("/sys/devices/system/cpu/cpufreq/policy*"):
        return policies
    # Kernels before 4.3 have a folder for each core, shared among the cores of a cluster.
    clusters: dict[str, str] = {}
    for folder in sysfs.find("/sys/devices/system/cpu/cpu*/cpufreq"):
        clusters.setdefault(sysfs.text_or_none(f"{folder}/related_cpus") or folder, folder)
    return list(clusters.values())


def gpu_folder(sysfs: Sysfs) -> str | None:
    """Found by name, since video and image engines are devfreq devices too, and sort ahead of it."""
    folders = sysfs.find("/sys/class/devfreq/*")
    for folder in folders:
        if _GPU_NAME.search(folder.rpartition("/")[2]):
            return folder
    for folder in folders:
        nodes = (sysfs.text_or_none(f"{folder}/device/of_node/{name}") or "" for name in ("name", "compatible"))
        if any(map(_GPU_NAME.search, nodes)):
            return folder
    return None
