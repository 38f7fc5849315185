"""The ISP's backends by name. One that loads has been compared with the CPU."""

from collections.abc import Callable

import cv2
import numpy as np

from wattpace.errors import unknown
from wattpace.kernels.backends import FAILURES, last_line
from wattpace.kernels.backends.base import BackendError
from wattpace.kernels.isp.base import Isp
from wattpace.kernels.isp.cpu import CpuIsp
from wattpace.kernels.isp.devices import CudaIsp, OpenClIsp
from wattpace.kernels.isp.raw import Raw, RawFormat

_BACKENDS: dict[str, Callable[[], Isp]] = {"cpu": CpuIsp, "cuda": CudaIsp, "opencl": OpenClIsp}


def load(name: str) -> Isp:
    """Raises `BackendError`, with the reason."""
    if name not in _BACKENDS:
        raise BackendError(unknown("backend", name, _BACKENDS))
    described = RawFormat(width=64, height=48, pattern="RGGB", bit_depth=12, wb_gains_rgb=(2, 1, 1.5))
    raw = Raw(described, np.random.default_rng(0).integers(0, 2000, (48, 64), np.uint16).view(np.uint8))
    inside = (4, 4, 60, 44)
    try:
        isp = _BACKENDS[name]()
        if cv2.absdiff(isp.develop(raw, "S0", inside), CpuIsp().develop(raw, "S0", inside)).max() > 4:
            raise BackendError("its picture differs from the CPU's")
    except FAILURES as error:
        raise BackendError(last_line(error)) from error
    return isp
