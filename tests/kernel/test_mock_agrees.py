"""The same writes go to the real kernel and to the mock `linux`, and must have the same effects."""

import random
import subprocess
import time

import pytest

from wattpace.drivers.mock.board import MockBoard
from wattpace.drivers.mock.spec import board_spec
from wattpace.drivers.sensors import Sensors
from wattpace.drivers.sysfs import FileSysfs

REAL = FileSysfs()
CPU, GPU = "/sys/devices/system/cpu/cpufreq/policy2", "/sys/class/devfreq/gpu"
GARBAGE = ["abc", "-1", "1.5e6", "1000000abc", "4000000000", "0"]


def outcome(action, *arguments):
    try:
        return action(*arguments)
    except OSError as error:
        return error.errno


@pytest.mark.parametrize(
    ("writable", "watched", "values"),
    [
        (
            [f"{CPU}/scaling_min_freq", f"{CPU}/scaling_max_freq"],
            [f"{CPU}/scaling_available_frequencies", f"{CPU}/related_cpus"],
            range(500_000, 2_200_000, 100_000),
        ),
        (
            [f"{GPU}/min_freq", f"{GPU}/max_freq"],
            [f"{GPU}/cur_freq", f"{GPU}/available_frequencies", f"{GPU}/userspace/set_freq"],
            range(200_000_000, 1_100_000_000, 100_000_000),
        ),
    ],
    ids=["cpufreq", "devfreq"],
)
def test_limits(writable, watched, values):
    mock, draw = MockBoard(board_spec("linux")), random.Random(0)
    found = [(path, REAL.read(path)) for path in writable]
    rate = REAL.read(f"{GPU}/cur_freq")
    same_start = [
        (f"{GPU}/min_freq", rate),
        (f"{GPU}/max_freq", rate),
        (f"{GPU}/max_freq", "0"),
        (f"{GPU}/min_freq", "0"),
    ]
    writes = [(draw.choice(writable), str(draw.choice([*values, *values, *GARBAGE]))) for _ in range(150)]
    differences = []
    for path, text in same_start:
        mock.write(path, text)
    for path, text in [*writes, *found, *same_start]:
        errors = [outcome(sysfs.write, path, text) for sysfs in (REAL, mock)]
        time.sleep(0.05)
        mock.machine.advance(mock.machine.now_s + 0.05)
        states = [[sysfs.read(each) for each in (*writable, *watched)] for sysfs in (REAL, mock)]
        if errors[0] != errors[1] or states[0] != states[1]:
            differences.append(
                f"{path} <- {text}: kernel {errors[0]} {states[0][:3]}, mock {errors[1]} {states[1][:3]}"
            )
    assert not differences, "\n".join(differences[:20])


def test_offline_cores():
    mock = MockBoard(board_spec("linux"))
    mock.machine.clocks[1].offline = True
    try:
        for cpu in (2, 3):
            REAL.write(f"/sys/devices/system/cpu/cpu{cpu}/online", "0")
        for path in (f"{CPU}/scaling_max_freq", f"{CPU}/related_cpus", "/sys/devices/system/cpu/cpu2/online"):
            assert outcome(REAL.read, path) == outcome(mock.read, path)
        assert len({outcome(sysfs.write, f"{CPU}/scaling_max_freq", "600000") for sysfs in (REAL, mock)}) == 1
    finally:
        for cpu in (2, 3):
            REAL.write(f"/sys/devices/system/cpu/cpu{cpu}/online", "1")


def test_a_rail_is_read_lost_and_found_again():
    for register, word in (("2", "0x8813"), ("1", "0xe803")):  # 5000 mV and 1000 mA
        subprocess.run(["i2cset", "-f", "-y", "0", "0x40", register, word, "w"], check=True)
    sensors = Sensors(REAL)
    assert sensors.power_w() == 5.0
    assert set(sensors.rails) == {"VDD_IN", "VDD_CPU_GPU_CV", "VDD_SOC", "ina226"}
    for action, power_w in (("unbind", None), ("bind", 5.0)):
        REAL.write(f"/sys/bus/i2c/drivers/ina3221/{action}", "0-0040")
        sensors.discover()
        assert (sensors.power_w(), sensors.health().rails_w["ina226"]) == (power_w, 0)
