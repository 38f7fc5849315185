"""One convolutional network on every unit that can run it. The CPU stands in for a unit that fails."""

import logging
import time
from pathlib import Path

from wattpace.errors import InputError
from wattpace.kernels.networks.base import Network, NetworkError, Values
from wattpace.kernels.networks.dpu import DpuNetwork
from wattpace.kernels.networks.onnx import GPU_BACKENDS, GPU_RETRY_S, OnnxNetwork

log = logging.getLogger("wattpace")


class Placed:
    """It takes one tensor, channels first, and its outputs differ in shape. An `.xmodel` beside it is the DPU's."""

    def __init__(self, path: Path, gpu: str, troubles: set[str]) -> None:
        """`troubles` are those that have been logged, as a model has many networks that fail alike."""
        self.cpu = OnnxNetwork(path, "cpu", threads=1 if path.stat().st_size < 2_000_000 else 0)
        self.units: dict[str, Network] = {"cpu": self.cpu}
        self._troubles, self._gpu_retry_s = troubles, 0.0
        for backend in GPU_BACKENDS[gpu]:
            try:
                self.units["gpu"] = OnnxNetwork(path, backend)
                break
            except (NetworkError, OSError) as error:
                self._note(backend, error)
        if (xmodel := path.with_suffix(".xmodel")).exists():
            try:
                self.units["dpu"] = dpu = DpuNetwork(xmodel)
                dpu.check(wait=True)
            except NetworkError as error:
                self._note("dpu", error)

    def run(self, unit: str, feed: Values) -> tuple[list[Values], str]:
        """The outputs, and where they were computed."""
        if unit != "cpu" and unit in self.units and (unit != "gpu" or time.monotonic() >= self._gpu_retry_s):
            try:
                return self._on_dpu(feed) if unit == "dpu" else self.units[unit].run([feed]), unit
            except (NetworkError, InputError) as error:
                self._gpu_retry_s = time.monotonic() + GPU_RETRY_S
                self._note(unit, error)
        return self.cpu.run([feed]), "cpu"

    def close(self) -> None:
        for network in self.units.values():
            network.close()

    def _on_dpu(self, feed: Values) -> list[Values]:
        """It has channels last, and its outputs in an order of its own."""
        outputs = (each.transpose(0, 3, 1, 2) for each in self.units["dpu"].run([feed.transpose(0, 2, 3, 1)]))
        by_shape: dict[object, Values] = {output.shape: output for output in outputs}
        if by_shape.keys() != {tensor.shape for tensor in self.cpu.outputs}:
            raise InputError("an .xmodel's outputs are not those of the ONNX file beside it")
        return [by_shape[tensor.shape] for tensor in self.cpu.outputs]

    def _note(self, unit: str, error: Exception) -> None:
        if unit not in self._troubles:
            self._troubles.add(unit)
            log.warning("networks cannot run on %s: %s", unit, error)
