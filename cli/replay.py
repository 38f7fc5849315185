from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from wattpace.cli import options
from wattpace.cli.output import json_lines, print_json, print_table, progress, say, write_file

if TYPE_CHECKING:
    from wattpace.pipelines.runner import Record


def _caption(record: "Record") -> str:
    result = record.result or {}
    found = ", ".join(f"{key} {result[key]:+.2f}" for key in ("x_v", "x_m") if result.get(key) is not None)
    return f"{record.source}, frame {record.frame}: {found or 'no corridor'}"


@click.command("replay")
@options.pipeline
@options.source
@click.option("--board", default="orin-nano", help="The mock board that gives latency and power.")
@options.lease
@click.option(
    "--profile", "profile_path", type=options.FILE, help="For the error policy.  [default: a sweep of the mock]"
)
@click.option("--config", type=options.FILE, help="A configuration of the daemon, to try on the mock.")
@options.gpu("none")
@options.fps
@options.frames_out
@options.report
@options.as_json
def command(
    pipeline_name: str,
    source_path: Path,
    board: str,
    profile_path: Path | None,
    config: Path | None,
    gpu: str,
    fps: float | None,
    frames_out: Path | None,
    report: Path | None,
    as_json: bool,
    **lease: Any,
) -> None:
    """Run a built-in pipeline offline, with no daemon and no root.

    PIPELINE is `corridor`. INPUT is a video, an image or a folder of images.
    """
    from wattpace.daemon.config import load_config
    from wattpace.drivers.mock.spec import board_spec
    from wattpace.pipelines.corridor import CorridorPipeline
    from wattpace.pipelines.sources import Source
    from wattpace.profiles.format import load
    from wattpace.sim.replay import replay
    from wattpace.sim.runs import table

    options.keep_input(source_path, frames_out, report)
    spec, source, pipeline = board_spec(board), Source(source_path), CorridorPipeline(gpu)
    profile = msgspec.structs.replace(load(profile_path), name=pipeline_name, complete=True) if profile_path else None
    arguments = options.lease_arguments(pipeline.placements(gpu=spec.gpu is not None), **lease)
    fps = fps or source.fps
    with json_lines(frames_out) as log, progress("frames") as show:

        def on_frame(record: "Record") -> None:
            log(record)
            show(record.frame + 1, source.count)

        settings = load_config(config, None)
        done = replay(pipeline, source, spec, arguments, fps=fps, config=settings, profile=profile, on_frame=on_frame)
    run = done.runs[done.name]
    found = sum((record.result or {}).get("vanishing_point_px") is not None for record in run.records)
    headline = f"{len(run.records)} frames at {done.fps:.3g} a second; a corridor in {found} of them."
    notes = [f"Latency and energy are modelled, on a mock {board}. Every run has the same frames and results."]
    if gpu == "none":
        notes.append("Stages placed on the GPU are timed as on the GPU, and computed on the CPU (see --gpu).")
    if done.fps < fps * 0.999:
        notes.append(f"The input's {fps:.3g} frames a second are slowed to a rate that the slowest mode can hold.")
    if report:
        from wattpace.sim.charts import timeline
        from wattpace.sim.report import page

        chart = timeline(done.runs, {"x_v": "x_v", "x_m": "x_m"}, arguments["deadline_ms"])
        key = "In the frames, the vanishing point is green, the middle point red, and the floor's edges amber."
        frames = [(_caption(record), image) for record, image in done.samples]
        title = f"wattpace replay: {source_path.name}"
        write_file(report, page(title, headline, [*notes, key], done.runs, chart, frames))
    if as_json:
        runs = {name: each.summary() for name, each in done.runs.items()}
        totals = {"frames": len(run.records), "found": found, "fps": round(done.fps, 3), **run.summary()}
        print_json({**totals, "figures": "modelled", "board": board, "policy": done.name, "runs": runs})
        return
    say(headline)
    print_table(*table(done.runs))
    say(*notes, *([f"Report: {report}"] if report else []))
