"""One drive: rendered Bayer frames through the real pipeline, the real policy and a mock board, to the steering."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np

from wattpace.daemon.config import Config
from wattpace.drivers.mock.spec import board_spec
from wattpace.kernels.images import Array
from wattpace.mode import Mode
from wattpace.pipelines.isp import IspStage
from wattpace.pipelines.lanes import LanesPipeline
from wattpace.pipelines.lanes.reading import Reader
from wattpace.pipelines.runner import Record
from wattpace.pipelines.sources import Picture
from wattpace.profiles.situations import Table
from wattpace.sim.bench import Bench
from wattpace.sim.lanes.render import CAMERA, HEIGHT, WIDTH, Look, Renderer
from wattpace.sim.lanes.road import SECTOR_M, Car, Pose, Road, Situation
from wattpace.sim.lanes.times import Times, whole_ticks_ms
from wattpace.sim.runs import Run

BOARD = "agx-xavier"
# One millisecond of work. The thesis puts all but loading, windows and steering on the GPU, and gives no split.
_WORK_MS = {"host": {"cpu": 0.15}, "isp": {"cpu": 4.0, "gpu": 0.85}}


@dataclass(frozen=True)
class System:
    table: Table
    scheme: str = "separate"
    heads: tuple[str, ...] = ()
    classifications: int = 0
    """Those that a frame is charged for."""
    deadline_ms: float | None = None
    times: Times = field(default_factory=Times)
    model: Path | None = None


def drive(system: System, sectors: Sequence[Situation], seed: int, sector_m: float = SECTOR_M) -> Run:
    """It ends early if the car leaves its lane."""
    table, road, run = system.table, Road(sectors, sector_m), Run()
    spec = msgspec.structs.replace(board_spec(BOARD), stages_ms=_WORK_MS, transfer_ms=0)
    bench = Bench(spec, seed=seed, config=Config(memory_clock=True))
    reader = Reader(system.scheme, system.model, system.heads) if system.heads else None
    pipeline = LanesPipeline(CAMERA, table, reader, isp=IspStage("none"), look_again=False)
    renderer = Renderer(CAMERA.camera(WIDTH, HEIGHT), Look(), seed)
    first = next(rule for rule in table.rules if rule.layout in (None, sectors[0][0]))
    car, angles_rad, lost = Car(road, table.vehicle, first.speed_km_h / 3.6, seed), [], 0
    lease = {"policy": "situation", "options": {"rules": msgspec.to_builtins(table.rules)}}
    with bench.client("lanes", deadline_ms=system.deadline_ms, placements=[{"isp": "gpu"}], **lease) as client:
        bench.idle(start_s := 0.05)  # For the clocks to take effect.
        start_j = bench.machine.energy_j
        while car.pose.s_m < road.length_m and not car.left_lane:
            t_s, mode, pipeline.speed_km_h = car.t_s, client.mode, car.speed_m_s * 3.6
            speed_km_h, period_ms, delay_ms = (
                float(mode.knobs[key]) for key in ("speed_km_h", "period_ms", "delay_ms")
            )
            # The board is timed on its GPU, and the picture is computed here on the CPU.
            frame = Picture("", renderer.frame(road, car.pose))
            outcome = pipeline.process(frame, msgspec.structs.replace(mode, placement={}))
            truth = {"s_m": round(car.pose.s_m, 3), "true_offset_m": round(car.offset_m(), 5)}
            work_ms = system.times.frame_ms(str(mode.knobs["isp"]), system.classifications)
            latency_ms = bench.work(mode.placement, work_ms)
            client.step(latency_ms, signals=outcome.signals)
            car.drive(t_s + whole_ticks_ms(max(delay_ms, latency_ms)) / 1000, speed_km_h / 3.6)
            if (angle_rad := outcome.result["steering_rad"]) is not None:
                car.steering_rad = angle_rad
            car.drive(t_s + whole_ticks_ms(period_ms) / 1000, speed_km_h / 3.6)
            bench.idle(start_s + car.t_s)
            angles_rad.append(car.steering_rad)
            lost += angle_rad is None
            result = {key: value for key, value in outcome.result.items() if not key.endswith("_px")} | truth
            result |= {"true_speed_km_h": round(car.speed_m_s * 3.6, 2), "period_ms": period_ms}
            run.records.append(Record(len(run.records), round(t_s, 6), mode, round(latency_ms, 3), result=result))
            run.power_w.append(bench.sampler.reading.power_w)
        run.energy_j = bench.machine.energy_j - start_j
    run.quality = {
        "mae_m": statistics.fmean(car.errors_m),
        "left_lane": car.left_lane,
        "time_s": car.t_s,
        "lost_rate": lost / len(run.records),
        "steering_step_rad": float(np.abs(np.diff(angles_rad, prepend=0)).mean()),
    }
    return run


def sample_frames(table: Table, sectors: Sequence[Situation], seed: int) -> list[tuple[str, Array]]:
    """From the middle of each sector, developed with S0, with the lane that the pipeline finds."""
    road, renderer, frames = Road(sectors), Renderer(CAMERA.camera(WIDTH, HEIGHT), Look(), seed), []
    pipeline = LanesPipeline(CAMERA, table, None, isp=IspStage("none"))
    for number, sector in enumerate(sectors):
        picture = Picture("", renderer.frame(road, Pose((number + 0.4) * SECTOR_M)))
        frames.append((", ".join(sector), pipeline.draw(picture, pipeline.process(picture, Mode()).result)))
    return frames
