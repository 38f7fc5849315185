from pathlib import Path

import click

from wattpace.cli import options
from wattpace.cli.experiment import corridor_findings
from wattpace.cli.output import progress


@click.command("demo")
@options.output("--report", "Write the HTML page here.", default="wattpace-demo.html")
@options.as_json
def command(report: Path, as_json: bool) -> None:
    """Drive a simulated robot through a real daemon on a mock board."""
    from wattpace.sim.corridor import Experiment
    from wattpace.sim.corridor_world import DURATION_S
    from wattpace.sim.demo import drive_live

    options.stop_as_on_ctrl_c()
    click.echo(
        f"Driving a simulated robot down a corridor for {DURATION_S:.0f} s, through a daemon on a mock board.", err=True
    )
    experiment = Experiment()
    with progress("seconds") as show:
        live = drive_live(experiment, "f3", lambda t_s: show(t_s, DURATION_S))
    runs = {**dict(experiment.baselines()), "wattpace": live}
    note = "wattpace is the error policy (f3), live over the socket. The baselines ran on a virtual clock."
    corridor_findings("wattpace demo", runs, "wattpace", note).present(None, report, as_json)
