from pathlib import Path

import click

from wattpace.cli import options
from wattpace.cli.output import print_json, print_table, progress, say
from wattpace.extras import need
from wattpace.files import write_atomically


@click.group("train")
def command() -> None:
    """Train a model and export it as ONNX. It needs the extra `train`."""


@command.command("situation")
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@options.output("--out", "Write the model here.", default="situation.onnx")
@options.camera_file
@click.option("--start", type=options.FILE, help="With FOLDER: the model to begin with.  [default: the shipped one]")
@click.option("--roads", type=click.IntRange(1, 100_000), help="Rendered.  [default: 8000, or 500 with FOLDER]")
@click.option("--epochs", type=click.IntRange(1, 1000), default=12, help="Passes over the samples.")
@options.seed
@options.as_json
def situation(
    folder: Path | None,
    out: Path,
    camera_file: Path | None,
    start: Path | None,
    roads: int | None,
    epochs: int,
    seed: int,
    as_json: bool,
) -> None:
    """The situation classifier of the lanes pipeline, from rendered roads.

    With FOLDER it is fine-tuned on your pictures, which FOLDER/labels.csv lists in the columns file, layout, marker
    and scene. The last fifth of them is kept back to test on.
    """
    if folder is None and (start or camera_file):
        raise click.UsageError("--start and --camera-file are for fine-tuning on a FOLDER")
    for module in ("torch", "onnx", "onnxruntime"):
        need(module, "train")
    from wattpace.kernels.lanes.situation import SHIPPED, Classifier
    from wattpace.pipelines.lanes.camera import load_camera
    from wattpace.training import labelled, situation

    own = folder and labelled.read_folder(folder, load_camera(camera_file))
    before = Classifier(start) if own else None
    roads, scores = roads or (500 if own else 8000), {}
    with progress("rendering") as show:
        samples = situation.render(2 * seed, roads, True, show)
        tests = {"unseen rendered roads": situation.render(2 * seed + 1, min(roads, 500), False, show)}
    with progress("training") as show:
        if own and before:
            kept = len(own[0]) - len(own[0]) // 5
            if kept < len(own[0]):
                tests["your pictures kept back"] = own[0][kept:], own[1][kept:]
                scores["your pictures kept back, before"] = labelled.accuracy(before, own[0][kept:], own[1][kept:])
            model = situation.fine_tune(start or SHIPPED, (own[0][:kept], own[1][:kept]), samples, epochs, seed, show)
        else:
            model = situation.train(samples, epochs, seed, show)
    write_atomically(out, model)
    scores |= {name: labelled.accuracy(Classifier(out), *test) for name, test in tests.items()}
    if as_json:
        print_json({"model": str(out), "bytes": len(model), "figures": "measured", "accuracy": scores})
        return
    rows = [[name, *("-" if x is None else f"{x:.1%}" for x in score.values())] for name, score in scores.items()]
    print_table(["right on", "layout", "marker", "scene", "all"], rows)
    say(f"Wrote {out}. Give it to the lanes pipeline as --model.")


@command.command("fusion")
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--out", type=options.FOLDER, default="fusion-model", help="For the models, manifest and checkpoint.")
@click.option("--size", type=click.Choice(["small", "resnet18"]), default="small", help="resnet18 is the paper's.")
@click.option("--pretrained", is_flag=True, help="For resnet18: start from timm/resnet18.a1_in1k.")
@click.option("--frames", type=click.IntRange(16, 200_000), help="At most.  [default: 16000, or 4000 of a FOLDER]")
@click.option("--steps", type=click.IntRange(1), help="Of 16 frames.  [default: 6000, or fewer for a short FOLDER]")
@options.calibration
@options.seed
@options.as_json
def fusion(
    folder: Path | None,
    out: Path,
    size: str,
    pretrained: bool,
    frames: int | None,
    steps: int | None,
    calibration: Path | None,
    seed: int,
    as_json: bool,
) -> None:
    """The stems, branches and gates of the fusion pipeline.

    FOLDER is a RADIATE sequence or a folder of them. With none it trains on simulated scenes. The same command resumes.
    """
    if pretrained and size != "resnet18":
        raise click.UsageError("--pretrained needs --size resnet18")
    for module in ("torch", "onnx"):
        need(module, "train")
    from wattpace.training import fusion
    from wattpace.training.fusion import data, detectors

    out.mkdir(parents=True, exist_ok=True)

    def frames_of(seed: int, count: int) -> data.Data:
        with progress("frames") as show:
            return data.recorded(folder, calibration, count, show) if folder else data.simulated(seed, count, show)

    frames = frames or (4000 if folder else 16_000)
    first = frames_of(2 * seed, frames)
    settings = detectors.Settings(size, steps or min(6000, 200 + 4 * len(first.truths)), seed, pretrained)
    scores = fusion.train(
        first, lambda: first if folder else frames_of(2 * seed + 1, frames // 2), out, settings, progress
    )
    judged = "the frames that it was trained on" if folder else "simulated frames that the branches were not trained on"
    if as_json:
        print_json({"model": str(out), "figures": "measured", "judged_on": judged, "branches": scores})
        return
    print_table(
        ["branch", "loss", "map"], [[name, *(f"{x:.3f}" for x in own.values())] for name, own in scores.items()]
    )
    say(f"Measured on {judged}. Wrote {out}; give it to the fusion pipeline as --model.")
