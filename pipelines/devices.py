"""A stage's backends, by the name that a placement gives. One that fails is set aside for a while."""

import logging
from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

from wattpace.kernels.backends import last_line
from wattpace.kernels.backends.base import BackendError

log = logging.getLogger("wattpace")

_RETRY_FRAMES = 300


class _Named(Protocol):
    name: str


Device = TypeVar("Device", bound=_Named)


class Devices(Generic[Device]):
    """`gpu` is the backend that a placement of "gpu" means: "cuda", "opencl", "auto" for either, or "none"."""

    def __init__(self, load: Callable[[str], Device], gpu: str) -> None:
        self._load_one = load
        self.cpu = load("cpu")
        self.frames = 0
        """For the owner to count."""
        self._loaded: dict[str, Device | None] = {"cpu": self.cpu}
        self._retry_at_frame: dict[str, int] = {}
        self._loaded["gpu"] = self._load({"auto": ("cuda", "opencl"), "none": ()}.get(gpu, (gpu,)))

    @property
    def has_gpu(self) -> bool:
        return self._loaded["gpu"] is not None

    def usable(self, name: str) -> Device:
        if name not in self._loaded:
            self._loaded[name] = self._load((name,))
        device = self._loaded[name]
        if device is None or self._retry_at_frame.get(device.name, 0) > self.frames:
            return self.cpu
        return device

    def set_aside(self, device: Device, stage: str, error: BaseException) -> None:
        if device.name not in self._retry_at_frame:
            text = "%s failed in %s (%s); its stages run on the CPU until it works again"
            log.warning(text, device.name, stage, last_line(error))
        self._retry_at_frame[device.name] = self.frames + _RETRY_FRAMES

    def _load(self, names: Sequence[str]) -> Device | None:
        reasons = []
        for name in names:
            try:
                self._loaded[name] = self._load_one(name)
            except BackendError as error:
                self._loaded[name] = None
                reasons.append(f"{name}: {error}")
            else:
                return self._loaded[name]
        if reasons:
            log.warning("GPU stages will run on the CPU (%s)", "; ".join(reasons))
        return None
