"""Choosing a built-in pipeline on the command line."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wattpace.cli import options
from wattpace.errors import InputError

if TYPE_CHECKING:
    from wattpace.pipelines.base import Pipeline


def choice(command: options.Command) -> options.Command:
    """The arguments that `build` takes."""
    for option in (
        click.option("--score", type=click.FloatRange(0, 1), help="For detect: the least.  [default: the layout's]"),
        click.option("--dpu-model", type=options.FILE, help="For detect: the same network as an .xmodel, on Kria."),
        click.option("--model", type=options.FILE, help="For detect: an ONNX file."),
        click.argument("pipeline_name", metavar="PIPELINE", type=click.Choice(["corridor", "detect"])),
    ):
        command = option(command)
    return command


def build(given: dict[str, Any], gpu: str, *outputs: Path | None) -> "Pipeline":
    """Takes its own arguments out of `given`."""
    name, model, xmodel, score = map(given.pop, ("pipeline_name", "model", "dpu_model", "score"))
    if name == "corridor":
        from wattpace.pipelines.corridor import CorridorPipeline

        if model or xmodel or score is not None or gpu == "tensorrt":
            raise InputError("--model, --dpu-model, --score and --gpu tensorrt are for detect")
        return CorridorPipeline(gpu)
    from wattpace.pipelines.detect import DetectPipeline

    if model is None:
        raise InputError("detect needs --model FILE; `wattpace model detr` gets one to try")
    options.keep_input(model, *outputs)
    return DetectPipeline(model, gpu, xmodel, score)
