"""One drive, lived by several systems at once. Each has the real pipeline, policy and switches to itself."""

import statistics
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from wattpace.daemon.config import Config
from wattpace.drivers.gates.specs import AnySpec, Camera, Command
from wattpace.drivers.mock.spec import board_spec
from wattpace.kernels.fusion.boxes import Box, loss, mean_average_precision
from wattpace.kernels.fusion.rig import Sensor
from wattpace.kernels.images import Array
from wattpace.pipelines.fusion import FusionPipeline
from wattpace.pipelines.fusion.gates import LEARNED, Gate, make_gate, true_losses
from wattpace.pipelines.fusion.model import Model
from wattpace.pipelines.fusion.sweep import Sweep
from wattpace.pipelines.runner import Record, usable_mode
from wattpace.sim.bench import Bench
from wattpace.sim.fusion.senses import sense
from wattpace.sim.fusion.world import WEATHERS, Traffic, Weather
from wattpace.sim.runs import Run

BOARD, PERIOD_S = "kv260", 0.25
_MILDEST = 0.6  # In milder weather the cameras do nearly everywhere, and there is little to choose.
_NOTHING = ("true",)  # On a mock, no gate runs its command.
PAPER_SENSORS: dict[str, AnySpec] = {
    "camera_left": Camera(power_w=1.9),
    "camera_right": Camera(power_w=1.9),
    "lidar": Command(_NOTHING, _NOTHING, power_w=12, off_power_w=2.4),
    "radar": Command(_NOTHING, _NOTHING, power_w=24, off_power_w=2.4),
}
"""The paper's watts. It has no wake times, so each takes the configuration's default of a second."""


@dataclass(frozen=True)
class Stretch:
    weather: Weather
    frames: int
    black: Collection[str] = ()


def route(kinds: Sequence[str], stretch_s: float, seed: int) -> list[Stretch]:
    """With no `kinds`, every weather once, in an order of the seed's. Stretches vary by a third about `stretch_s`."""
    random = np.random.default_rng([seed, 5])
    kinds = kinds or random.permutation(WEATHERS).tolist()
    lengths_s = random.uniform(2 / 3, 4 / 3, len(kinds))
    lengths_s *= stretch_s / lengths_s.mean()
    return [
        Stretch(Weather.drawn(kind, random, _MILDEST), max(1, round(s / PERIOD_S)))
        for kind, s in zip(kinds, lengths_s, strict=True)
    ]


@dataclass(frozen=True)
class System:
    gate: str | None = None
    configuration: str = ""
    """For a system with no gate."""
    options: dict[str, Any] = field(default_factory=dict)
    gated: bool = True


def systems(model: Model, options: dict[str, Any]) -> dict[str, System]:
    manifest, singles = model.manifest, [name for name in model.choices if name in model.manifest.sensors]
    compared: dict[str, System] = {name: System(configuration=name) for name in singles}
    if "lidar_cameras" in model.choices:
        compared["early"] = System(configuration="lidar_cameras")
    compared["late"] = System(configuration=FusionPipeline(model, None, False).widest(manifest.sensors))
    if "deep" in manifest.gates:
        compared["ungated"] = System("deep", options=options, gated=False)
    return compared | {gate: System(gate, options=options) for gate in ("knowledge", *manifest.gates, "oracle")}


class _Rider:
    def __init__(self, system: System, model: Model, config: Config, oracle: Gate) -> None:
        gate = oracle if system.gate == "oracle" else make_gate(model, system.gate) if system.gate else None
        self.pipeline, self.run = FusionPipeline(model, gate, system.gate in LEARNED), Run()
        self._bench, self._frames = Bench(board_spec(BOARD), config=config), list[tuple[list[Box], list[Box]]]()
        needed: tuple[Sensor, ...] = model.manifest.sensors_of(model.choices.get(system.configuration, ()))
        options = self.pipeline.policy_options() | system.options
        lease: dict[str, Any] = {"policy": "context", "options": options}
        if system.gate is None:
            lease = {"policy": "fixed", "options": {"knobs": {"configuration": system.configuration}}}
            lease["sensors"] = {name: name in needed for name in config.sensors}
        elif not system.gated:  # As EcoFusion: it knows nothing of the sensors' energy, and looks at every frame.
            options |= {"context_frames": 1, "longest_context_frames": 1}
            options["configurations"] = {
                name: each | {"sensors": []} for name, each in options["configurations"].items()
            }
        self._client = self._bench.client("fusion", period_ms=PERIOD_S * 1000, **lease)

    def ride(self, sweep: Sweep) -> None:
        bench, client, model, run = self._bench, self._client, self.pipeline.model, self.run
        t_s, asked, sensors_j = bench.now_s, client.mode, bench.sensors_j()
        outcome = self.pipeline.process(sweep, usable_mode(client))
        result, work_ms = outcome.result, outcome.result["nominal_ms"]
        bench.idle(t_s + min(work_ms / 1000, PERIOD_S))
        client.step(work_ms, signals=outcome.signals)
        bench.idle(t_s + PERIOD_S)
        energy_j = bench.sensors_j() - sensors_j + work_ms / 1000 * model.manifest.costs.compute_w
        self._frames.append(
            (model.boxes(sweep, model.choices.get(result["configuration"], ())), sweep.truth(model.manifest.view))
        )
        result |= {"weather": sweep.context, "loss": round(loss(*self._frames[-1]), 4), "energy_j": round(energy_j, 4)}
        run.records.append(
            Record(
                len(run.records), round(t_s, 6), msgspec.structs.replace(asked, clocks_hz={}), work_ms, result=result
            )
        )
        run.power_w.append(energy_j / PERIOD_S)
        run.energy_j += energy_j

    def finish(self) -> Run:
        self.run.quality = {
            "frame_j": self.run.energy_j / len(self._frames),
            "loss": statistics.fmean(loss(*frame) for frame in self._frames),
            "map": mean_average_precision(self._frames),
        }
        return self.run


def _sweeps(stretches: Sequence[Stretch], seed: int) -> Iterator[list[Sweep]]:
    traffic = Traffic(np.random.default_rng([seed, 6]))
    for number, each in enumerate(stretches):
        yield [
            sense(traffic.step(PERIOD_S), each.weather, (seed, number, k, 6), each.black) for k in range(each.frames)
        ]


def drive(
    model: Model,
    compared: dict[str, System],
    stretches: Sequence[Stretch],
    seed: int,
    config: Config | None = None,
    show: Callable[[float, float], None] = lambda done, total: None,
) -> tuple[dict[str, Run], list[tuple[str, Array]]]:
    """The runs, and a frame of each stretch as the last learned gate saw it."""
    hindsight: dict[str, float] = {}
    config, samples, done = config or Config(sensors=PAPER_SENSORS), [], 0
    riders = {name: _Rider(system, model, config, lambda *_: hindsight) for name, system in compared.items()}
    shown = riders[next((name for name in reversed(LEARNED) if name in riders), next(iter(riders)))]
    for sweeps in _sweeps(stretches, seed):
        if any(system.gate == "oracle" for system in compared.values()):
            # A sensor cannot be woken for one frame, so the oracle knows each configuration's mean over the stretch.
            losses = [true_losses(model, sweep) for sweep in sweeps]
            hindsight = {name: statistics.fmean(each[name] for each in losses if name in each) for name in losses[0]}
        while sweeps:
            sweep, done = sweeps.pop(0), done + 1
            for rider in riders.values():
                rider.ride(sweep)
            show(done, sum(stretch.frames for stretch in stretches))
        result = shown.run.records[-1].result or {}
        samples.append((f"{sweep.context}: {result['configuration']}", shown.pipeline.draw(sweep, result)))
    return {name: rider.finish() for name, rider in riders.items()}, samples
