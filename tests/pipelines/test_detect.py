"""The detect pipeline's backends, and what happens when they fail."""

import json
import os

import cv2
import numpy as np
import onnxruntime
import pytest

from support import FAKES, eventually, models, wattpace, wattpace_json
from support.models import BOX_PX, PICTURE
from wattpace import Mode
from wattpace.errors import InputError
from wattpace.kernels.networks.base import quantise
from wattpace.kernels.networks.dpu import DpuNetwork
from wattpace.pipelines.detect import DetectPipeline
from wattpace.pipelines.sources import Picture


@pytest.fixture
def model(tmp_path):
    return models.yolox(tmp_path / "m.onnx")


@pytest.fixture
def on_dpu(model, tmp_path, fault):
    made = []

    def make(**settings):
        made.append(DetectPipeline(model, "none", models.xmodel(tmp_path / "m.xmodel", **settings)))
        return made[-1]

    yield make
    for pipeline in made:
        pipeline.close()


def frame(pipeline, unit):
    """Where it ran, having found the car."""
    outcome = pipeline.process(Picture("", PICTURE), Mode(placement={"infer": unit}))
    assert [(box["label"], box["xyxy_px"]) for box in outcome.result["boxes"]] == [
        ("car", pytest.approx(BOX_PX, abs=1))
    ]
    assert list(outcome.stages_ms) == ["resize", "infer", "decode", "suppress"]
    return outcome.placement["infer"]


def test_placement_changes_between_frames(on_dpu):
    pipeline = on_dpu()
    assert pipeline.placements() == [{"infer": "dpu"}, {"infer": "cpu"}]
    assert [frame(pipeline, unit) for unit in ("dpu", "cpu", "dpu")] == ["dpu", "cpu", "dpu"]


@pytest.mark.parametrize("kind", ["abort", "hang"])
def test_a_child_that_dies_or_hangs_loses_no_frame_and_comes_back(on_dpu, fault, caplog, kind):
    pipeline = on_dpu()
    fault.write_text(kind)
    assert frame(pipeline, "dpu") == "cpu"
    assert eventually(lambda: frame(pipeline, "dpu") == "dpu", 30)
    assert [record.message[:39] for record in caplog.records] == [
        "the network runs on the CPU in place of",
        "the DPU works again",
    ]


def test_a_bitstream_that_is_loaded_later_is_picked_up(on_dpu, fault, caplog):
    fault.write_text("unloaded")
    pipeline = on_dpu()
    assert (frame(pipeline, "dpu"), "xmutil loadapp" in caplog.text) == ("cpu", True)
    fault.unlink()
    assert eventually(lambda: frame(pipeline, "dpu") == "dpu", 30)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"fingerprint": 0x101000056010407}, "another DPU.*0x101000056010407 and 0x101000016010407"),
        ({"devices": [None]}, "no DPU subgraph"),
        ({"devices": ["USER", "dpu", "CPU", "DPU"]}, "2 DPU subgraphs, which needs vitis_ai_library"),
    ],
)
def test_a_model_that_cannot_run_names_the_cause(on_dpu, settings, cause):
    with pytest.raises(InputError, match=cause):
        on_dpu(**settings)


def test_a_file_that_is_no_xmodel_ends_the_child_and_not_us(model, fault):
    assert (
        "not an .xmodel"
        in wattpace("replay", "detect", picture(model), "--model", model, "--dpu-model", model, status=2).stderr
    )


def test_several_subgraphs_run_as_a_whole(on_dpu, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", f"{FAKES}{os.pathsep}{FAKES / 'library'}")
    assert frame(on_dpu(devices=["USER", "DPU", "CPU", "DPU"]), "dpu") == "dpu"


def test_arrays_are_checked_and_made_contiguous_and_floats_are_rounded(tmp_path, fault):
    tensors = {"inputs": [["x", [1, 8, 8, 1], 6]], "outputs": [["y", [1, 8, 8, 1], 6]]}
    (tmp_path / "echo").write_text(json.dumps({"devices": ["DPU"], **tensors}))
    network = DpuNetwork(tmp_path / "echo")
    try:
        network.check(wait=True)
        turned = (np.arange(64, dtype=np.float32).reshape(1, 8, 8, 1) / 16).transpose(0, 2, 1, 3)
        assert (network.run([turned])[0] == np.minimum(turned, 127 / 64)).all()
        for wrong in (np.zeros((1, 8, 8, 1), np.uint8), np.zeros((1, 1, 8, 8), np.int8)):
            with pytest.raises(InputError, match=r"takes x int8\[1, 8, 8, 1\]"):
                network.run([wrong])
    finally:
        network.close()
    assert quantise(np.array([2.5, -2.5, 300]), 0).tolist() == [3, -2, 127]


def test_with_no_runtime_it_says_so_and_offers_no_dpu(model, tmp_path, caplog):
    pipeline = DetectPipeline(model, "auto", models.xmodel(tmp_path / "m.xmodel"))
    assert pipeline.placements() == [{"infer": "cpu"}]
    assert "xir and vart" in caplog.text
    assert "no CUDAExecutionProvider" in caplog.text


@pytest.fixture
def gpu(monkeypatch, tmp_path):
    """ONNX Runtime as on a Jetson: both providers are built in, and those in `loads` load."""

    class Session(onnxruntime.InferenceSession):
        loads, broken = (), False

        def __init__(self, path, options, providers):
            assert options.get_session_config_entry("session.intra_op.allow_spinning") == "0"
            super().__init__(path, options, providers=["CPUExecutionProvider"])
            self.asked = [each if isinstance(each, str) else each[0] for each in providers]

        def get_providers(self):
            return [each for each in self.asked if each.startswith(Session.loads)] + ["CPUExecutionProvider"]

        def run(self, *arguments):
            if Session.broken and len(self.get_providers()) > 1 and not self._enable_fallback:
                raise RuntimeError("CUDA failure 700")
            return super().run(*arguments)

    every = ["TensorrtExecutionProvider", "CUDAExecutionProvider", "CPUExecutionProvider"]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: every)
    monkeypatch.setattr(onnxruntime, "InferenceSession", Session)
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path))
    return Session


def test_a_provider_that_does_not_load_is_never_taken_for_the_gpu(model, gpu, caplog):
    assert DetectPipeline(model).placements() == [{"infer": "cpu"}]
    gpu.loads = ("CUDA",)
    assert frame(DetectPipeline(model), "gpu") == "gpu"
    assert "will use cuda (tensorrt: TensorrtExecutionProvider is built in but did not load" in caplog.text


def test_a_gpu_that_fails_loses_no_frame_and_says_so(model, gpu, caplog):
    gpu.loads = ("CUDA", "Tensorrt")
    pipeline = DetectPipeline(model)
    gpu.broken = True
    assert (frame(pipeline, "gpu"), frame(pipeline, "gpu"), caplog.text.count("CUDA failure 700")) == ("cpu", "cpu", 1)


def picture(model):
    cv2.imwrite(str(path := model.with_suffix(".png")), PICTURE)
    return path


def test_replay_on_a_mock_kria_and_run_against_a_daemon(model, tmp_path, serve):
    arguments = ("detect", picture(model), "--model", model, "--frames-out", tmp_path / "f")
    assert wattpace_json("replay", *arguments, "--board", "kv260", "--report", tmp_path / "r.html")["found"] == 1
    line = json.loads((tmp_path / "f").read_text())
    assert (line["mode"]["placement"], line["result"]["boxes"][0]["xyxy_px"]) == ({"infer": "dpu"}, BOX_PX)
    serve("--mock", "kv260")
    assert wattpace_json("run", *arguments, "--loop", "--frames", 20)["frames"] == 20
    assert "needs --model" in wattpace("replay", *arguments[:2], status=2).stderr
