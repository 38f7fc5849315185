"""Temperatures without the false ones, and the signs that the board is being held back."""

import re

from wattpace.drivers.sysfs import Sysfs

_AMS_CHANNELS = {"temp1_input": "low_power_domain", "temp2_input": "cpu", "temp3_input": "fabric"}
# Gated zones read -256 °C on Jetson, and a missing fabric monitor -280 °C on Kria.
_PLAUSIBLE_C = (-60, 150)


def hwmon_named(sysfs: Sysfs, pattern: str) -> dict[str, str]:
    """Folder to name, for the hwmon devices whose name matches. Their numbers change between boots."""
    names = {folder: sysfs.text_or_none(f"{folder}/name") or "" for folder in sysfs.find("/sys/class/hwmon/hwmon*")}
    return {folder: name for folder, name in names.items() if re.fullmatch(pattern, name)}


def find_zones(sysfs: Sysfs) -> dict[str, str]:
    """Zone to its file."""
    zones: dict[str, str] = {}
    for folder in sysfs.find("/sys/class/thermal/thermal_zone*"):
        name = re.sub(r"[-_]therm(al)?$", "", (sysfs.text_or_none(f"{folder}/type") or "").lower())
        if name and not name.startswith("pmic"):  # That one is a constant 50 or 100 °C.
            zones[f"{name}_{folder.rpartition('zone')[2]}" if name in zones else name] = f"{folder}/temp"
    for folder in hwmon_named(sysfs, "ams"):
        zones |= {name: f"{folder}/{file}" for file, name in _AMS_CHANNELS.items()}
    return zones


def plausible(temperature_c: float) -> bool:
    return _PLAUSIBLE_C[0] < temperature_c < _PLAUSIBLE_C[1]


def read_zones(sysfs: Sysfs, zones: dict[str, str]) -> dict[str, float]:
    read = {name: sysfs.int_or_none(path) for name, path in zones.items()}
    return {name: value / 1000 for name, value in read.items() if value is not None and plausible(value / 1000)}


def find_coolers(sysfs: Sysfs) -> dict[str, str]:
    """The state file of each cooling device that lowers a clock, to that clock's domain."""
    coolers = {}
    for folder in sysfs.find("/sys/class/thermal/cooling_device*"):
        kind = (sysfs.text_or_none(f"{folder}/type") or "").lower()
        if re.search(r"cpufreq|cpu-balanced|^processor$", kind):
            coolers[f"{folder}/cur_state"] = "cpu"
        elif re.search(r"devfreq|gpu-balanced", kind):
            coolers[f"{folder}/cur_state"] = "gpu"
    return coolers


def throttled_domains(sysfs: Sysfs, coolers: dict[str, str]) -> frozenset[str]:
    return frozenset(domain for path, domain in coolers.items() if sysfs.int_or_none(path))


def find_over_current_counters(sysfs: Sysfs) -> list[str]:
    return [path for folder in hwmon_named(sysfs, "soctherm_oc") for path in sysfs.find(f"{folder}/oc*_event_cnt")]
