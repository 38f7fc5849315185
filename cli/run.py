import contextlib
import itertools
from pathlib import Path
from typing import Any

import click

from wattpace.cli import options
from wattpace.cli.output import figure, json_lines, print_json, progress, say
from wattpace.client import Client
from wattpace.errors import NoAnswerError
from wattpace.link import SocketLink
from wattpace.messages import Status


def _status(endpoint: str | None) -> Status | None:
    with contextlib.closing(SocketLink(endpoint)) as link, contextlib.suppress(NoAnswerError):
        return link.status(0.2)
    return None


@click.command("run")
@options.pipeline
@options.source
@options.lease
@options.gpu("auto")
@options.fps
@click.option("--loop", is_flag=True, help="Start the input again at its end, until stopped.")
@click.option("--results", metavar="ENDPOINT", help="Publish each frame here.  [default: a new ipc:// socket]")
@options.endpoint
@options.frames_out
@options.as_json
def command(
    pipeline_name: str,
    source_path: Path,
    gpu: str,
    fps: float | None,
    loop: bool,
    results: str | None,
    endpoint: str | None,
    frames_out: Path | None,
    as_json: bool,
    **lease: Any,
) -> None:
    """Run a built-in pipeline live, as a client of the daemon.

    PIPELINE is `corridor`. INPUT is a video, an image or a folder of images.
    """
    from wattpace.pipelines.corridor import CorridorPipeline
    from wattpace.pipelines.results import publisher
    from wattpace.pipelines.runner import WallTimer, run_frames
    from wattpace.pipelines.sources import Source

    options.keep_input(source_path, frames_out)
    options.stop_as_on_ctrl_c()
    source, pipeline = Source(source_path), CorridorPipeline(gpu)
    pictures = itertools.chain.from_iterable(itertools.repeat(source) if loop else [source])
    frames, total_ms = 0, 0.0
    with (
        publisher(results) as (address, publish),
        json_lines(frames_out) as log,
        Client(pipeline_name, endpoint=endpoint, **options.lease_arguments(pipeline.placements(), **lease)) as client,
    ):
        click.echo(f"Publishing results at {address}", err=True)
        first = _status(endpoint)
        with progress("frames") as show, contextlib.suppress(KeyboardInterrupt):
            for record, _ in run_frames(pipeline, pictures, client, WallTimer(1 / (fps or source.fps))):
                publish(record)
                log(record)
                frames, total_ms = frames + 1, total_ms + record.latency_ms
                show(frames, 0 if loop else source.count)
        last = _status(endpoint)
    energy_j = None
    if first and last and last.energy_j is not None and last.energy_j > (first.energy_j or 0):
        energy_j = round(last.energy_j - (first.energy_j or 0), 3)
    latency_ms = round(total_ms / frames, 3) if frames else None
    figures = last and last.figures
    if as_json:
        print_json({"frames": frames, "mean_latency_ms": latency_ms, "energy_j": energy_j, "figures": figures})
    else:
        energy = figure(energy_j, "J") + (f" ({figures})" if energy_j else "")
        say(f"{frames} frames, mean latency {figure(latency_ms, 'ms')} (measured). The board's energy: {energy}.")
