"""Stages in a row, each on its own backend. Data moves only where the backend changes."""

import logging
import time
from collections.abc import Sequence

from wattpace.kernels import backends
from wattpace.kernels.backends.base import Backend, BackendError, DeviceImage
from wattpace.kernels.images import Array
from wattpace.mode import Placement

log = logging.getLogger("wattpace")

_RETRY_FRAMES = 300


class Chain:
    """`gpu` is the backend that a placement of "gpu" means: "cuda", "opencl", "auto" for either, or "none"."""

    def __init__(self, stages: Sequence[str], gpu: str = "auto") -> None:
        self._stages = stages
        self._cpu = backends.load("cpu")
        self._loaded: dict[str, Backend | None] = {"cpu": self._cpu}
        self._frames = 0
        self._retry_at_frame: dict[str, int] = {}
        self._loaded["gpu"] = self._load({"auto": ("cuda", "opencl"), "none": ()}.get(gpu, (gpu,)))

    @property
    def has_gpu(self) -> bool:
        return self._loaded["gpu"] is not None

    def run(self, image: Array, placement: Placement, stages_ms: dict[str, float]) -> tuple[Array, Placement]:
        """The last stage's output, and where each stage ran. No frame is lost to a backend that fails."""
        self._frames += 1
        data: DeviceImage = image
        holder, ran = self._cpu, {}
        for stage in self._stages:
            start_s = time.perf_counter()
            name = placement.get(stage, "cpu")
            backend = self._usable(name)
            at_fault = holder
            try:
                if backend is not holder:
                    data = holder.download(data)
                    at_fault = backend
                    data = backend.upload(data)
                data, holder = getattr(backend, stage)(data), backend
            except backends.FAILURES as error:
                if at_fault is self._cpu:
                    raise
                self._set_aside(at_fault, stage, error)
                return self.run(image, placement, stages_ms)  # From the start: the device's memory is suspect.
            ran[stage] = "cpu" if backend is self._cpu else name
            stages_ms[stage] = (time.perf_counter() - start_s) * 1000
        return data, ran

    def _usable(self, name: str) -> Backend:
        if name not in self._loaded:
            self._loaded[name] = self._load((name,))
        backend = self._loaded[name]
        if backend is None or self._retry_at_frame.get(backend.name, 0) > self._frames:
            return self._cpu
        return backend

    def _load(self, names: Sequence[str]) -> Backend | None:
        reasons = []
        for name in names:
            try:
                self._loaded[name] = backends.load(name)
            except BackendError as error:
                self._loaded[name] = None
                reasons.append(f"{name}: {error}")
            else:
                return self._loaded[name]
        if reasons:
            log.warning("GPU stages will run on the CPU (%s)", "; ".join(reasons))
        return None

    def _set_aside(self, backend: Backend, stage: str, error: BaseException) -> None:
        if backend.name not in self._retry_at_frame:
            cause = backends.last_line(error)
            log.warning(
                "%s failed in %s (%s); its stages run on the CPU until it works again", backend.name, stage, cause
            )
        self._retry_at_frame[backend.name] = self._frames + _RETRY_FRAMES
