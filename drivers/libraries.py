"""psutil, NVML and jtop, for what sysfs lacks. Each is optional, and is kept only if it gives a real reading."""

import contextlib
import copy
import importlib
from collections.abc import Callable
from typing import Any

from wattpace.drivers.battery import Battery
from wattpace.drivers.sensors import Health, Library
from wattpace.drivers.thermal import plausible

# These libraries raise errors of their own, and of any kind. None of them may stop the other readings.
_any_failure = contextlib.suppress(Exception)


class _Psutil:
    name = "psutil"

    def __init__(self) -> None:
        self._psutil = importlib.import_module("psutil")
        self._psutil.cpu_percent()  # Its first answer is a meaningless 0.

    def fill(self, health: Health, needs: frozenset[str]) -> None:
        with _any_failure:
            for chip, entries in self._psutil.sensors_temperatures().items() if "temperature" in needs else ():
                for entry in entries:
                    if plausible(entry.current) and "pmic" not in chip.lower():
                        health.temperatures_c.setdefault((entry.label or chip).lower(), entry.current)
        with _any_failure:
            if "battery" in needs and (battery := self._psutil.sensors_battery()):
                health.battery = Battery(battery.percent, None, not battery.power_plugged)
        with _any_failure:
            if "cpu_load" in needs:
                health.load_pct["cpu"] = self._psutil.cpu_percent()

    def close(self) -> None:
        pass


class _Nvml:
    """On Orin it starts and lists a device, yet every query fails. So each query stands alone."""

    name = "nvml"

    def __init__(self) -> None:
        self._nvml = importlib.import_module("pynvml")
        self._nvml.nvmlInit()
        self._gpu = self._nvml.nvmlDeviceGetHandleByIndex(0)

    def fill(self, health: Health, needs: frozenset[str]) -> None:
        nvml = self._nvml
        with _any_failure:
            if "gpu_load" in needs:
                health.load_pct["gpu"] = float(nvml.nvmlDeviceGetUtilizationRates(self._gpu).gpu)
        with _any_failure:
            if "temperature" in needs:
                health.temperatures_c["gpu"] = float(
                    nvml.nvmlDeviceGetTemperature(self._gpu, nvml.NVML_TEMPERATURE_GPU)
                )
        with _any_failure:
            if "power" in needs:  # The GPU's own, and never the board's total.
                health.rails_w["nvml_gpu"] = nvml.nvmlDeviceGetPowerUsage(self._gpu) / 1000

    def close(self) -> None:
        self._nvml.nvmlShutdown()


class _Jtop:
    """Reads its latest sample. `ok()` would block until the next one."""

    name = "jtop"

    def __init__(self) -> None:
        self._jtop = importlib.import_module("jtop").jtop()
        self._jtop.start()

    def fill(self, health: Health, needs: frozenset[str]) -> None:
        with _any_failure:
            if "power" in needs and self._jtop.is_alive():
                power: dict[str, Any] = self._jtop.power
                rails_w = {label: rail["power"] / 1000 for label, rail in power["rail"].items()}
                if "name" in power["tot"]:  # Without a name, its total is a sum that counts rails twice.
                    rails_w[power["tot"]["name"]] = power["tot"]["power"] / 1000
                health.rails_w |= rails_w
        with _any_failure:
            if "temperature" in needs and self._jtop.is_alive():
                for zone, entry in self._jtop.temperature.items():
                    if plausible(entry["temp"]) and zone.lower() != "pmic":
                        health.temperatures_c.setdefault(zone.lower(), entry["temp"])

    def close(self) -> None:
        self._jtop.close()


_CANDIDATES: tuple[tuple[Callable[[], Library], set[str]], ...] = (
    (_Psutil, {"temperature", "battery", "cpu_load"}),
    (_Nvml, {"gpu_load", "temperature", "power"}),
    (_Jtop, {"power", "temperature"}),
)


def libraries_for(health: Health, needs: frozenset[str]) -> list[Library]:
    """The libraries that add something to what sysfs gave."""
    chosen = []
    for make, offers in _CANDIDATES:
        if not offers & needs:
            continue
        with _any_failure:
            library, before = make(), copy.deepcopy(health)
            library.fill(health, needs)
            if health == before:
                library.close()
            else:
                chosen.append(library)
    return chosen
