"""ONNX Runtime on the CPU, and on a Jetson's GPU through TensorRT or CUDA."""

import os
import re
from pathlib import Path
from typing import Any

from wattpace.errors import InputError
from wattpace.extras import load
from wattpace.kernels.networks.base import NetworkError, Tensor, Values

PROVIDERS = {"cpu": "CPUExecutionProvider", "cuda": "CUDAExecutionProvider", "tensorrt": "TensorrtExecutionProvider"}
GPU_BACKENDS = {"auto": ("tensorrt", "cuda"), "cuda": ("cuda",), "tensorrt": ("tensorrt",), "none": ()}
GPU_RETRY_S = 5.0
_TYPES = {"float": "float32", "double": "float64"}


def runtime(backend: str) -> Any:
    try:
        library = load("onnxruntime")
    except ImportError as error:
        advice = "`pip install onnxruntime`, or on a Jetson NVIDIA's onnxruntime-gpu"
        raise NetworkError(f"ONNX Runtime is not installed: {advice}") from error
    if PROVIDERS[backend] not in library.get_available_providers():
        raise NetworkError(f"this ONNX Runtime has no {PROVIDERS[backend]}")
    return library


def _cause(error: Exception) -> str:
    return " ".join(
        re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : (Load model from .* failed:)?", "", str(error)).split()
    )[:300]


def _tensor(node: Any) -> Tensor:
    kind = node.type.removeprefix("tensor(").removesuffix(")")
    shape = tuple(size if isinstance(size, int) and size > 0 else None for size in node.shape or ())
    return Tensor(node.name, shape, _TYPES.get(kind, kind))


class OnnxNetwork:
    def __init__(self, path: Path, backend: str, threads: int = 0) -> None:
        """With `threads` at 0 it uses every core."""
        self.name = backend
        library = runtime(backend)
        options = library.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = 4, threads
        for pool in ("intra_op", "inter_op"):  # Or idle threads burn the very power that we are here to save.
            options.add_session_config_entry(f"session.{pool}.allow_spinning", "0")
        providers: list[Any] = [PROVIDERS[backend]]
        if backend == "tensorrt":  # Building an engine can take minutes, so it is kept.
            cache = Path(os.environ.get("CACHE_DIRECTORY") or os.path.expanduser("~/.cache/wattpace")) / "tensorrt"
            cache.mkdir(parents=True, exist_ok=True)
            settings = {"trt_engine_cache_enable": True, "trt_engine_cache_path": str(cache), "trt_fp16_enable": True}
            providers = [(PROVIDERS[backend], settings), PROVIDERS["cuda"]]
        try:
            self._session = library.InferenceSession(str(path), options, providers=providers)
        except Exception as error:  # Its errors share no base class.
            if backend == "cpu":
                raise InputError(f"{path} is not an ONNX model that can be run: {_cause(error)}") from error
            raise NetworkError(_cause(error)) from error
        # It takes a provider that does not load, or one that fails later, as leave to use the CPU without a word.
        self._session.disable_fallback()
        if self._session.get_providers()[0] != PROVIDERS[backend]:
            raise NetworkError(f"{PROVIDERS[backend]} is built in but did not load; are its libraries installed?")
        self.inputs = list(map(_tensor, self._session.get_inputs()))
        self.outputs = list(map(_tensor, self._session.get_outputs()))
        self.metadata: dict[str, str] = dict(self._session.get_modelmeta().custom_metadata_map)
        self._names = [tensor.name for tensor in self.inputs]

    def run(self, feeds: list[Values]) -> list[Values]:
        try:
            results: list[Values] = self._session.run(None, dict(zip(self._names, feeds, strict=True)))
        except Exception as error:
            raise NetworkError(_cause(error)) from error
        return results

    def close(self) -> None:
        """The session ends with its last reference."""
