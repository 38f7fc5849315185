"""A vehicle passes several cloudlets, with the detection of LoPECS on a mock TX1."""

import math
import random
from dataclasses import dataclass

from wattpace.drivers.mock.spec import board_spec
from wattpace.kernels.remote.link import BACK_OFF_S
from wattpace.mode import Mode
from wattpace.pipelines.offload import PREFIX, timeout_ms
from wattpace.pipelines.runner import Record
from wattpace.sim.bench import Bench
from wattpace.sim.runs import Run
from wattpace.sim.services import BOARD, CORE_W, GPU_W, RADIO_W, REST_W

RUNS = ("local", "always", "nearest", "coordinator", "oracle")
PERIOD_MS, ROUTE_M, SPEED_M_S = 200.0, 1200.0, 4.0
_LOCAL_MS, _LOCAL_MJ = 96.0, 96 * CORE_W + 70 * GPU_W
_ENCODE_MS, _FRAME_BYTES, _REPLY_BYTES = 20.0, 50_000, 600


@dataclass(frozen=True)
class Cloudlet:
    position_m: tuple[float, float]
    range_m: float
    bytes_ms: float
    """Close by. It falls to a third at the edge of the range."""
    server_ms: float
    queue_ms: float
    """On average. The load swings over about a minute."""
    phase: float


def cloudlets(seed: int, full: bool) -> dict[str, Cloudlet]:
    """Three pairs that overlap, with gaps between them; or with `full`, and one more that reaches everywhere."""
    draw, own = random.Random(seed).uniform, {}
    for number in range(6):
        position_m = 130 + 400 * (number // 2) + 90 * (number % 2) + draw(-20, 20), draw(-50, 50)
        figures = draw(90, 150), 1000 * 2 ** draw(0, 2.5), draw(12, 35), 2 ** draw(0, 6), draw(0, 7)
        own["abcdef"[number]] = Cloudlet(position_m, *figures)
    return own | ({"g": Cloudlet((ROUTE_M / 2, 0), 2 * ROUTE_M, 2500, 25, 2, 0)} if full else {})


def _call_ms(cloudlet: Cloudlet, name: str, frame: int, seed: int) -> dict[str, float] | None:
    """What a frame sent there would take, the same in every run. `None` out of range."""
    time_s, draw = frame * PERIOD_MS / 1000, random.Random(f"{seed} {name} {frame}")
    if (share := math.dist((SPEED_M_S * time_s, 0), cloudlet.position_m) / cloudlet.range_m) > 1:
        return None
    return {
        "encode": _ENCODE_MS,
        "transfer": (_FRAME_BYTES + _REPLY_BYTES)
        / cloudlet.bytes_ms
        / (1 - 2 / 3 * share**2)
        * draw.lognormvariate(0, 0.1),
        "queue": cloudlet.queue_ms * (1 + math.sin(time_s / 10 + cloudlet.phase)) * draw.uniform(0.7, 1.3),
        "server": cloudlet.server_ms * draw.uniform(0.95, 1.05),
    }


def _outcome(call_ms: dict[str, float] | None, local_ms: float) -> tuple[float, float, bool]:
    """The latency, the energy in mJ, and whether the cloudlet answered in time."""
    limit_ms = timeout_ms(PERIOD_MS, local_ms)
    sent_mj = _ENCODE_MS * CORE_W + RADIO_W * min(call_ms["transfer"] if call_ms else math.inf, limit_ms - _ENCODE_MS)
    if call_ms is not None and (total_ms := sum(call_ms.values())) <= limit_ms:
        return total_ms, sent_mj, True
    return limit_ms + local_ms, sent_mj + _LOCAL_MJ, False


def drive(name: str, world: dict[str, Cloudlet], seed: int, battery_pct: float) -> Run:
    """Every run has the same client: it falls back in the same frame, and learns that a cloudlet is up by probing."""
    bench, run, late = Bench(board_spec(BOARD)), Run(), 0
    places = {key: {"position_m": own.position_m, "range_m": own.range_m} for key, own in world.items()}
    client = bench.client(
        "detect", deadline_ms=PERIOD_MS, policy="offload", options={"cloudlets": places}, placements=[{"infer": "gpu"}]
    )
    up, retry_s, back_off_s = (
        dict.fromkeys(world, False),
        dict.fromkeys(world, 0.0),
        dict.fromkeys(world, BACK_OFF_S[0]),
    )

    def fail(key: str, time_s: float) -> None:
        up[key], retry_s[key], back_off_s[key] = (
            False,
            time_s + back_off_s[key],
            min(2 * back_off_s[key], BACK_OFF_S[1]),
        )

    for frame in range(frames := round(ROUTE_M / SPEED_M_S * 1000 / PERIOD_MS)):
        time_s, local_ms = frame * PERIOD_MS / 1000, _LOCAL_MS * random.Random(f"{seed} {frame}").gauss(1, 0.005)
        calls_ms, x_m = {key: _call_ms(own, key, frame, seed) for key, own in world.items()}, SPEED_M_S * time_s
        for key in (key for key in world if not up[key] and time_s >= retry_s[key]):
            up[key] = True
            if calls_ms[key] is None:
                fail(key, time_s)
        reached = [key for key in world if up[key]]
        outcomes = {key: _outcome(call_ms, local_ms) for key, call_ms in calls_ms.items()}
        chosen = {
            "local": None,
            "always": next(iter(reached), None),
            "nearest": min(reached, key=lambda key: math.dist((x_m, 0), world[key].position_m), default=None),
            "coordinator": next((key for key in reached if client.mode.placement["infer"] == PREFIX + key), None),
            "oracle": min((key for key in world if outcomes[key][2]), key=lambda key: outcomes[key][1], default=None),
        }[name]
        latency_ms, energy_mj, answered = (local_ms, _LOCAL_MJ, False) if chosen is None else outcomes[chosen]
        if chosen is not None and answered:
            back_off_s[chosen] = BACK_OFF_S[0]
        elif chosen is not None:
            fail(chosen, time_s)
        unit, late = f"{PREFIX}{chosen}" if answered else "gpu", late + (latency_ms > PERIOD_MS)
        if name == "coordinator":
            vehicle = {"x_m": x_m, "y_m": 0, "heading_rad": 0, "speed_m_s": SPEED_M_S, "battery_pct": battery_pct}
            signals = {f"vehicle.{key}": x for key, x in vehicle.items()} | {
                f"up.{key}": float(x) for key, x in up.items()
            }
            signals |= {
                "fell_back": float(chosen is not None and not answered),
                "sent_bytes": _FRAME_BYTES,
                "received_bytes": _REPLY_BYTES,
                "timeout_ms": timeout_ms(PERIOD_MS, local_ms),
            }
            client.step(
                latency_ms, signals=signals, stages_ms=calls_ms[chosen] if chosen and answered else {"local": local_ms}
            )
            bench.idle(time_s + PERIOD_MS / 1000)
        run.records.append(Record(frame, time_s, Mode({}, {"infer": unit}), round(latency_ms, 3), result={"x_m": x_m}))
        run.power_w.append(REST_W + energy_mj / PERIOD_MS)
        run.energy_j += (REST_W * PERIOD_MS + energy_mj) / 1000
    offloaded = sum(record.mode.placement["infer"] != "gpu" for record in run.records)
    run.quality = {"miss_rate": late / frames, "offload_rate": offloaded / frames}
    return run
