from pathlib import Path

import click

from wattpace.cli import options
from wattpace.cli.experiment import corridor_findings
from wattpace.cli.output import progress


@click.group("sim")
def command() -> None:
    """Run a closed-loop experiment beside its baselines."""


@command.command("corridor")
@click.option("--rendered", is_flag=True, help="Close the loop through rendered images and the real kernels.")
@click.option("--compensate-delay", is_flag=True, help="Let the controller predict over each frame's known delay.")
@options.seed
@options.frames_out
@options.report
@options.as_json
def corridor(
    rendered: bool, compensate_delay: bool, seed: int, frames_out: Path | None, report: Path | None, as_json: bool
) -> None:
    """The experiment of Pant et al. --frames-out logs the run f3."""
    from wattpace.sim.corridor import FUNCTIONS, Experiment

    experiment, runs = Experiment(seed, rendered, compensate_delay), {}
    with progress("runs") as show:
        for name, run in experiment.baselines():
            runs[name] = run
            show(len(runs), 4 + len(FUNCTIONS))
        for name in FUNCTIONS:
            runs[name] = experiment.supervised(name)
            show(len(runs), 4 + len(FUNCTIONS))
    notes = ["The loop is closed through rendered images."] * rendered
    notes += ["Every run's controller compensates its delay."] * compensate_delay
    findings = corridor_findings("wattpace sim corridor", runs, "f3", *notes)
    findings.extra = {"seed": seed, "gain_hz": round(experiment.steering.gain_hz, 3)}
    findings.present(frames_out, report, as_json)
