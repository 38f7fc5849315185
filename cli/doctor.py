import os
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from wattpace.cli import options
from wattpace.cli.output import figure, print_json, say_fields
from wattpace.cli.status import fetch
from wattpace.errors import NoAnswerError, WattpaceError

if TYPE_CHECKING:
    from wattpace.daemon.doctor import Backend, Diagnosis
    from wattpace.daemon.site import Site

_PROBE_S = 60
_NO_CACHES = {"OPENCV_OPENCL_CACHE_ENABLE": "0", "CUDA_CACHE_DISABLE": "1", "POCL_KERNEL_CACHE": "0"}
_FIXES = {
    "cpu": "the built-in pipelines need `pip install opencv-python-headless`",
    "cuda": "for corridor on a Jetson's GPU, build OpenCV with CUDA",
    "opencl": "for corridor on another GPU, install its OpenCL driver",
    "onnx_cpu": "detect needs it",
    "onnx_cuda": "for detect on a Jetson's GPU, install NVIDIA's onnxruntime-gpu for your JetPack",
    "onnx_tensorrt": "for detect on a Jetson's GPU, install NVIDIA's onnxruntime-gpu for your JetPack",
    "dpu": "on Kria, install vitis-ai-runtime, use a venv with --system-site-packages, and `xmutil loadapp` a DPU",
}


def _probe(name: str) -> "Backend":
    """In a process of its own, as a GPU library can abort."""
    from wattpace.daemon.doctor import Backend

    package = "networks" if name.startswith(("onnx_", "dpu")) else "backends"
    command = [sys.executable, "-B", "-m", f"wattpace.kernels.{package}", name.removeprefix("onnx_")]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_PROBE_S, env=os.environ | _NO_CACHES)
    except subprocess.TimeoutExpired:
        return Backend(False, f"it did not load in {_PROBE_S} s")
    if done.returncode == 0:
        return Backend(True, "its runtime and firmware are there; only a model can show more" * (name == "dpu"))
    cause = done.stderr.strip().rpartition("\n")[2] or f"it ended with status {done.returncode}"
    return Backend(False, f"{cause}; {_FIXES[name]}")


def daemon_endpoint(site: "Site", endpoint: str | None) -> str | None:
    """That of this site's daemon. A copied tree and a mock have none, unless one is named."""
    if endpoint or not site.this_machine:
        return endpoint
    try:
        configured = site.config().endpoint
    except WattpaceError:
        return None
    return os.environ.get("WATTPACE_ENDPOINT") or configured


def examine(site: "Site", endpoint: str | None) -> "Diagnosis":
    from concurrent.futures import ThreadPoolExecutor

    from wattpace.daemon.doctor import diagnose

    found = diagnose(site)
    with ThreadPoolExecutor(3) as pool:
        found.backends = dict(zip(_FIXES, pool.map(_probe, _FIXES), strict=True))
    if (endpoint := daemon_endpoint(site, endpoint)) is None:
        return found
    try:
        for problem in fetch(endpoint).problems:
            found.add(f"The daemon reports: {problem}", "see `journalctl -u wattpace`")
    except NoAnswerError as error:
        path = endpoint.removeprefix("ipc://")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            found.add(f"You may not use {path}", "`sudo usermod -aG wattpace $USER`, and log in again")
            return found
        found.add(f"There is {str(error).partition(';')[0]}", "`sudo wattpace install` sets it up and starts it")
        if found.held_by_wattpace:
            found.add("A daemon has died and left clocks changed", "run `sudo wattpace restore`")
    return found


def _verdict(name: str, backend: "Backend") -> str:
    return f"{name} {'works' if backend.works else 'does not work'}" + f": {backend.detail}" * bool(backend.detail)


def _span(rates_hz: tuple[int, ...]) -> str:
    if len(rates_hz) == 1:
        return f"only {rates_hz[0] / 1e6:g} MHz"
    return f"{rates_hz[0] / 1e6:g} to {rates_hz[-1] / 1e6:g} MHz in {len(rates_hz)} steps"


@click.command("doctor")
@options.sysfs_root
@options.mock
@options.config
@options.state_dir
@options.endpoint
@options.as_json
def command(
    sysfs_root: Path | None,
    mock: str | None,
    config: Path | None,
    state_dir: Path | None,
    endpoint: str | None,
    as_json: bool,
) -> None:
    """Show what was found, what is missing, and how to fix it. Writes nothing."""
    found = examine(options.site(sysfs_root, mock, state_dir, config), endpoint)
    if as_json:
        print_json(found)
        return
    about = (found.model, found.release, found.power_mode and f"power mode {found.power_mode}")
    total = f" ({' + '.join(found.total_rails)})" if found.power_w and found.total_rails else ""
    say_fields(
        ("board", ", ".join([f"{found.board} ({found.figures})", *filter(None, about)])),
        *((domain, _span(rates_hz)) for domain, rates_hz in found.clocks_hz.items()),
        ("held", "wattpace has changed clocks; the above are as it found them" * found.held_by_wattpace),
        ("power", figure(found.power_w, "W") + total),
        ("rails", ", ".join(f"{label} {figure(power_w, 'W')}" for label, power_w in found.rails_w.items())),
        ("heat", ", ".join(f"{zone} {value_c:.1f} °C" for zone, value_c in found.temperatures_c.items())),
        ("battery", "" if found.battery_pct is None else f"{found.battery_pct:.0f}%"),
        ("through", ", ".join(found.libraries)),
        *(("backend", _verdict(*each)) for each in found.backends.items()),
        *(("sensor", _verdict(*each)) for each in found.gates.items()),
        *(("problem", problem) for problem in found.problems or ["none"]),
    )
