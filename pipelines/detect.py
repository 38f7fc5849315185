"""Object detection with the user's own model: resize, infer, decode and suppress. `infer` can move between frames."""

import logging
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

import cv2

from wattpace.errors import InputError
from wattpace.kernels.detection.card import card_path, load_card
from wattpace.kernels.detection.detector import Detector
from wattpace.kernels.images import Array
from wattpace.kernels.networks.base import NetworkError
from wattpace.kernels.networks.dpu import DpuNetwork
from wattpace.kernels.networks.onnx import GPU_BACKENDS, GPU_RETRY_S, OnnxNetwork
from wattpace.mode import Mode, Placement
from wattpace.pipelines.base import Outcome
from wattpace.pipelines.sources import Picture

log = logging.getLogger("wattpace")


class DetectPipeline:
    """Every backend is loaded here, so that no frame waits for one."""

    name = "detect"
    finds = "objects"
    signals: tuple[str, ...] = ()

    def __init__(self, model: Path, gpu: str = "auto", xmodel: Path | None = None, score: float | None = None) -> None:
        if gpu not in GPU_BACKENDS:
            raise InputError(f"detect runs on the GPU through tensorrt or cuda, not {gpu}")
        if model.suffix == ".xmodel":
            raise InputError("give the .xmodel as --dpu-model, and as --model the ONNX file that stands in for it")
        for path in filter(None, (model, xmodel)):
            if not path.is_file() or not path.stat().st_size:
                raise InputError(f"{path} is empty" if path.is_file() else f"{path} does not exist")
        self._model, self._xmodel, self._score, self._card = model, xmodel, score, load_card(model)
        network = OnnxNetwork(model, "cpu")
        try:
            self._detectors = {"cpu": Detector(network, model, self._card, score, [])}
        except NetworkError as error:
            raise InputError(f"{model} fails on a test picture: {error}") from error
        self._failing: set[str] = set()
        self._gpu_retry_s = 0.0
        self._load_gpu(GPU_BACKENDS[gpu])
        self._dpu: DpuNetwork | None = None
        try:
            if xmodel is not None:
                self._dpu = DpuNetwork(xmodel)
                self._dpu.check(wait=True)
                self._detector("dpu")
        except NetworkError as error:
            self._note_failure("dpu", error)
        except InputError:
            self.close()
            raise

    def placements(self, units: Collection[str] | None = None) -> list[Placement]:
        here = {*self._detectors, *["dpu"] * (self._dpu is not None)}
        return [{"infer": unit} for unit in ("dpu", "gpu", "cpu") if unit in (here if units is None else units)]

    def process(self, picture: Picture, mode: Mode) -> Outcome:
        image, unit, stages_ms = picture.image, mode.placement.get("infer", "cpu"), dict[str, float]()
        if unit != "cpu" and (unit in self._detectors or (unit == "dpu" and self._dpu)):
            try:
                boxes = self._detector(unit).detect(image, stages_ms)
            except (NetworkError, InputError) as error:  # A wrong .xmodel may show only once its DPU is loaded.
                self._note_failure(unit, error)
            else:
                if unit in self._failing:
                    self._failing.remove(unit)
                    log.warning("the %s works again", unit.upper())
                return Outcome({"boxes": boxes}, {}, stages_ms, {"infer": unit})
        return Outcome({"boxes": self._detectors["cpu"].detect(image, stages_ms)}, {}, stages_ms, {"infer": "cpu"})

    def draw(self, picture: Picture, result: dict[str, Any]) -> Array:
        canvas, unit_px = picture.image.copy(), max(1, round(max(picture.shape) / 400))
        for box in reversed(result["boxes"]):
            left, top, right, bottom = map(round, box["xyxy_px"])
            cv2.rectangle(canvas, (left, top), (right, bottom), (60, 220, 60), unit_px)
            for colour, weight in (((0, 0, 0), 3), ((255, 255, 255), 1)):
                origin = left + 2 * unit_px, top + 10 * unit_px
                cv2.putText(
                    canvas, box["label"], origin, 0, 0.35 * unit_px, colour, weight * unit_px // 2 + 1, cv2.LINE_AA
                )
        return canvas

    def describe(self, result: dict[str, Any]) -> str | None:
        return ", ".join(dict.fromkeys(box["label"] for box in result["boxes"])) or None

    def close(self) -> None:
        if self._dpu is not None:
            self._dpu.close()

    def _load_gpu(self, backends: tuple[str, ...]) -> None:
        reasons = []
        for backend in backends:
            try:
                network = OnnxNetwork(self._model, backend)
                self._detectors["gpu"] = Detector(network, self._model, self._card, self._score, [])
                break
            except (NetworkError, OSError) as error:
                reasons.append(f"{backend}: {error}")
        if reasons:
            used = self._detectors["gpu"].network.name if "gpu" in self._detectors else "no GPU"
            log.warning("the network will use %s (%s)", used, "; ".join(reasons))

    def _detector(self, unit: str) -> Detector:
        if unit == "gpu" and time.monotonic() < self._gpu_retry_s:
            raise _RestingError
        if unit not in self._detectors and self._dpu is not None and self._xmodel is not None:
            self._dpu.check()  # A bitstream may be loaded after we have started.
            known = self._detectors["cpu"].names
            card = load_card(self._xmodel) if card_path(self._xmodel).exists() else self._card
            self._detectors[unit] = Detector(self._dpu, self._xmodel, card, self._score, known)
        return self._detectors[unit]

    def _note_failure(self, unit: str, error: Exception) -> None:
        if unit == "gpu" and not isinstance(error, _RestingError):
            self._gpu_retry_s = time.monotonic() + GPU_RETRY_S
        if unit not in self._failing:
            self._failing.add(unit)
            log.warning("the network runs on the CPU in place of the %s: %s", unit.upper(), error)


class _RestingError(NetworkError):
    pass
