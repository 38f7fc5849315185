import json

import pytest

from support import wattpace, wattpace_json
from support.loops import made_up
from wattpace.profiles.table import write_table
from wattpace.sim.table_board import TableBoard


@pytest.fixture
def table(tmp_path):
    (tmp_path / "t.csv").write_bytes(write_table(list(made_up().rows.values())))
    return tmp_path / "t.csv"


def test_the_runs_and_their_arithmetic(table, tmp_path):
    command = ("sim", "table", table, "--deadline-ms", 40, "--duration-s", 40, "--frames-out", tmp_path / "f")
    result = wattpace_json(*command, "--report", tmp_path / "r.html")
    runs, frames = result["runs"], [json.loads(line) for line in (tmp_path / "f").read_text().splitlines()]
    assert (list(runs), result["figures"]) == (["fastest", "stock", "oracle", "deadline"], "modelled")
    assert runs["fastest"]["energy_j"] == pytest.approx(40 * (10.5 + 3) / 2, rel=0.005)
    assert runs["oracle"]["mode"]["clocks_hz"] == {"cpu": 1_000_000_000, "gpu": 500_000_000}
    assert runs["oracle"]["energy_j"] < runs["deadline"]["energy_j"] < 0.7 * runs["fastest"]["energy_j"]
    assert (len(frames), frames[500]["t_s"]) == (1000, 20)
    assert sum(frame["latency_ms"] > 40 for frame in frames) / 1000 == runs["deadline"]["miss_rate"]
    assert wattpace_json(*command) == result


def test_a_change_of_load_reaches_every_run(table):
    runs = wattpace_json("sim", "table", table, "--deadline-ms", 30, "--duration-s", 6, "--load", "3=2")["runs"]
    assert all(run["miss_rate"] > 0.4 for run in runs.values())


def test_a_hopeless_deadline_says_so(table):
    assert "best in the table is 20 ms" in wattpace("sim", "table", table, "--deadline-ms", 9, "--duration-s", 2).stdout


def test_gaps_are_filled_from_their_neighbours():
    whole = made_up()
    holed = TableBoard([row for n, row in enumerate(whole.rows.values()) if n % 5 != 2])
    assert holed.gaps == 13
    for row in whole.rows.values():
        assert holed.cost(row.clocks_hz, {}).latency_ms == pytest.approx(row.latency_ms, rel=0.05)


def test_a_configuration_binds_the_oracle_and_its_limits_spare_the_baselines(table, tmp_path):
    (tmp_path / "c.toml").write_text("[clocks.gpu]\nmin_hz = 7e8\n[limits]\npower_w = 4")
    runs = wattpace_json(
        "sim", "table", table, "--deadline-ms", 40, "--duration-s", 9, "--config", tmp_path / "c.toml"
    )["runs"]
    assert runs["oracle"]["mode"]["clocks_hz"]["gpu"] == 700_000_000
    assert runs["fastest"]["settled_power_w"] == pytest.approx(6.75, rel=0.01)
