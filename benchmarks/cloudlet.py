"""A robot's CPU time with and without a cloudlet; a cloudlet's throughput; and `sim offload` on seeds not tuned on."""

import contextlib
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import cv2

from support import eventually, models, shared
from support.cloudlets import cloudlet, free_port
from wattpace import Mode
from wattpace.kernels.remote.link import Link
from wattpace.kernels.remote.models import image_request
from wattpace.pipelines.detect import DetectPipeline
from wattpace.pipelines.offload import OffloadedDetect, Offloader
from wattpace.pipelines.sources import Picture
from wattpace.sim import offload

ALLOWED_CPU, ALLOWED_ORACLE, LEAST_KEPT = 0.2, 1.05, 0.6
IMAGES = [cv2.resize(cv2.imread(str(path)), (640, 480)) for path in sorted(shared("data/detection").rglob("*.jpg"))]


def robots_share(model: Path, port: int) -> float:
    (path := model.with_suffix(".cloudlets.toml")).write_text(f'[cloudlets.a]\nurl = "http://127.0.0.1:{port}"\n')
    pipeline, used_ms = OffloadedDetect(DetectPipeline(model, "none"), Offloader(path, "detect", 9000)), {}
    eventually(lambda: pipeline.process(Picture("", IMAGES[0]), Mode()).signals["up.a"])
    for unit in ("cpu", "cloudlet:a"):
        start_s = time.process_time()
        outcomes = [pipeline.process(Picture("", image), Mode(placement={"infer": unit})) for image in IMAGES * 2]
        used_ms[unit] = (time.process_time() - start_s) * 1000 / len(outcomes)
        if any(outcome.placement["infer"] != unit for outcome in outcomes):
            raise SystemExit(f"not every frame ran on {unit}")
    pipeline.close()
    size_kb, share = (
        statistics.fmean(each.signals["sent_bytes"] for each in outcomes) / 1000,
        used_ms[unit] / used_ms["cpu"],
    )
    print(f"CPU a frame: {used_ms['cpu']:.1f} ms here, {used_ms[unit]:.1f} ms offloaded ({size_kb:.0f} kB)", end="; ")
    print(f"ratio {share:.3f}, allowed {ALLOWED_CPU}")
    return share


def throughput_hz(port: int, clients: int) -> float:
    requests = [image_request(image)[0] for image in IMAGES]

    def client(link: Link) -> list[float]:
        times_ms = []
        with contextlib.closing(link):
            while (sent_s := time.monotonic()) < start_s + 4:
                link.infer(requests[len(times_ms) % len(requests)], 20, dict)
                times_ms.append((time.monotonic() - sent_s) * 1000)
        return times_ms

    links = [Link("a", f"http://127.0.0.1:{port}", "detect", None, None) for _ in range(clients)]
    eventually(lambda: sum(link.ready() for link in links) == clients)
    start_s = time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        times_ms = [time_ms for own in pool.map(client, links) for time_ms in own]
    rate_hz = len(times_ms) / (time.monotonic() - start_s)
    print(f"  {clients:2} clients: {rate_hz:5.1f} frames a second, median {statistics.median(times_ms):.0f} ms")
    return rate_hz


def simulation(full: bool) -> bool:
    runs = [
        {name: offload.drive(name, offload.cloudlets(seed, full), seed, 60) for name in offload.RUNS}
        for seed in range(200, 210)
    ]
    ratios = {name: [own[name].energy_j / own["oracle"].energy_j for own in runs] for name in offload.RUNS}
    means = {name: statistics.fmean(own) for name, own in ratios.items()}
    misses = {name: max(own[name].quality["miss_rate"] for own in runs) for name in offload.RUNS}
    print("In full coverage" if full else "With gaps", "(modelled), against the oracle:")
    for name, own in ratios.items():
        wins = sum(ours < theirs for ours, theirs in zip(ratios["coordinator"], own, strict=True))
        print(
            f"  {name}: {means[name]:.3f}, at worst {max(own):.3f}; misses {misses[name]:.2%}; beaten on {wins} seeds"
        )
    best = full or means["coordinator"] < min(means["always"], means["nearest"])
    return best and means["coordinator"] <= ALLOWED_ORACLE and misses["coordinator"] <= misses["local"]


def main() -> int:
    good = [simulation(False), simulation(True)]
    with tempfile.TemporaryDirectory() as folder:
        network, nothing = models.convolutional(Path(folder, "a.onnx"), 640), models.yolox(Path(folder, "b.onnx"))
        for name, model in (("A convolutional network at 640 by 640", network), ("A network of no work", nothing)):
            print(f"{name}, on one replica (measured):")
            with contextlib.closing(cloudlet(port := free_port(), "--model", model)):
                good += [robots_share(model, port) <= ALLOWED_CPU] if model == network else []
                rates_hz = [throughput_hz(port, clients) for clients in (1, 2, 4, 8, 16)]
                good.append(rates_hz[-1] >= LEAST_KEPT * max(rates_hz))
    return not all(good)


if __name__ == "__main__":
    sys.exit(main())
