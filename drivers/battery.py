"""The battery, where the kernel knows of one."""

from dataclasses import dataclass

from wattpace.drivers.sysfs import Sysfs


@dataclass(frozen=True)
class Battery:
    charge_pct: float | None
    energy_j: float | None
    discharging: bool


def find_battery(sysfs: Sysfs) -> str | None:
    for folder in sysfs.find("/sys/class/power_supply/*"):
        # USB-C ports are power supplies too, and a game pad's battery has the scope "Device".
        if sysfs.text_or_none(f"{folder}/type") == "Battery" and sysfs.text_or_none(f"{folder}/scope") != "Device":
            return folder
    return None


def read_battery(sysfs: Sysfs, folder: str) -> Battery | None:
    charge_pct, energy_uwh, charge_uah, voltage_uv = (
        sysfs.int_or_none(f"{folder}/{name}") for name in ("capacity", "energy_now", "charge_now", "voltage_now")
    )
    if energy_uwh is None and charge_uah is not None and voltage_uv:
        energy_uwh = charge_uah * voltage_uv // 10**6
    if charge_pct is None and energy_uwh is None:
        return None
    discharging = sysfs.text_or_none(f"{folder}/status") not in ("Charging", "Full", "Not charging")
    return Battery(charge_pct, None if energy_uwh is None else energy_uwh * 3.6e-3, discharging)
