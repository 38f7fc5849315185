"""What the deadline policy keeps between leases and restarts."""

import json
import shutil

import pytest

from support import SAMPLES, wattpace, wattpace_json
from support.loops import above_oracle, experiment, made_up
from wattpace.profiles.format import Profile
from wattpace.profiles.learned import load_learned
from wattpace.profiles.store import ProfileStore
from wattpace.profiles.table import read_table, write_table


def run(folder, board=None, times=1.8, duration_s=10, seed=1):
    test = experiment(board or made_up(), times, duration_s, store=ProfileStore(folder), seed=seed)
    return test, test.supervised()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    run(folder, duration_s=80, seed=0)
    return folder


@pytest.fixture
def state(trained, tmp_path):
    return shutil.copytree(trained, tmp_path / "state")


def early(test, done):
    return above_oracle(test, [record for record in done.records if 0.5 < record.t_s < 2])


def test_a_warm_restart_is_near_the_oracle_at_once(state, tmp_path):
    assert early(*run(state)) < 0.02 < 0.06 < early(*run(tmp_path / "cold"))


def test_it_starts_from_a_profile(tmp_path):
    store = ProfileStore(tmp_path)
    store.put(Profile(name="table", board="table", figures="recorded", rows=list(made_up().rows.values())))
    store.flush()
    assert early(*run(tmp_path)) < 0.06 < early(*run(tmp_path / "cold"))


def test_what_no_longer_fits_is_dropped(state, caplog):
    caplog.set_level("INFO", "wattpace")
    test, done = run(state, made_up(19, 1), duration_s=200)
    assert done.quality["miss_rate"] <= 0.01
    assert done.quality["settled_power_w"] < 1.03 * test.mean_power_w(test.oracle())
    assert "no longer fits" in caplog.text


@pytest.mark.parametrize(
    "damage", [lambda text: text[:200], lambda text: "", lambda text: text.replace('"frames":', '"frames":-')]
)
def test_damaged_state_is_set_aside_with_a_warning(state, caplog, damage):
    path = state / "table.learned.json"
    path.write_text(broken := damage(path.read_text()))
    assert run(state)[1].records[-1].latency_ms > 22
    assert "set aside" in caplog.text
    assert (state / "table.learned.aside1").read_text() == broken
    assert load_learned(path).seen


def test_version_1_opens_whole():
    learned = load_learned(SAMPLES / "learned-v1.json")
    assert (learned.name, learned.epoch, learned.credit, learned.jitter_sd) == ("detector", 3, 4.5, 0.02)
    rows = learned.as_profile().rows
    assert [(row.clocks_hz["gpu"], row.latency_ms, row.power_w, row.busy) for row in rows] == [
        (918_000_000, 12.5, None, 1),
        (510_000_000, 21, 5.5, 0.64),
    ]


def test_the_daemon_shows_and_exports_what_it_learned_and_takes_an_import(serve, tmp_path):
    folder = tmp_path / "boards/mock-orin-nano"
    folder.mkdir(parents=True)
    shutil.copy(SAMPLES / "learned-v1.json", folder / "detector.learned.json")
    serve("--mock", "orin-nano", "--state-dir", tmp_path)
    wattpace("profile", "show", "detector", "--out", tmp_path / "out.csv")
    assert read_table(tmp_path / "out.csv") == load_learned(SAMPLES / "learned-v1.json").as_profile().rows
    (tmp_path / "in.csv").write_bytes(write_table(list(made_up().rows.values())))
    wattpace(
        "profile", "import", tmp_path / "in.csv", "--name", "detector", "--mock", "orin-nano", "--state-dir", tmp_path
    )
    shown = wattpace_json("profile", "show", "detector")
    assert (len(shown["rows"]), shown["figures"]) == (63, "recorded")
    assert shown == json.loads((folder / "detector.json").read_text())
