import os
from pathlib import Path
from typing import Any

import click
import msgspec

from wattpace.cli import options
from wattpace.cli.experiment import Findings
from wattpace.cli.output import progress
from wattpace.errors import InputError
from wattpace.extras import need

_LAMBDAS = (0, 0.01, 0.05, 0.1, 0.2, 0.4)
_WEATHERS = click.Choice(["clear", "night", "rain", "fog", "snow"])


@click.command("fusion")
@click.option("--weather", "kinds", type=_WEATHERS, multiple=True, help="In this order.  [default: all, shuffled]")
@click.option("--stretch-s", type=click.FloatRange(1, 600), default=60.0, help="How long a weather lasts on average.")
@click.option("--model", type=click.Path(path_type=Path), help="A manifest or its folder.  [default: the shipped one]")
@click.option("--config", type=options.FILE, help="Its sensors' watts and wake times.  [default: the paper's, 1 s]")
@options.policy_options
@options.seed
@options.frames_out
@options.report
@options.as_json
def command(
    kinds: tuple[str, ...],
    stretch_s: float,
    model: Path | None,
    config: Path | None,
    seed: int,
    frames_out: Path | None,
    report: Path | None,
    as_json: bool,
    **given: dict[str, Any],
) -> None:
    """The experiment of CARMA. --frames-out logs the run `deep`. --report also tries several lambda_e."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    need("onnxruntime", "robot")
    from wattpace.daemon.config import load_config
    from wattpace.pipelines.fusion.model import Model
    from wattpace.sim.charts import energy_against_loss, sensor_timeline
    from wattpace.sim.fusion.drive import PAPER_SENSORS, System, drive, route, systems

    for path in filter(None, (model, config)):
        options.keep_input(path, frames_out, report)
    settings, loaded = load_config(config, None), Model(model)
    settings = msgspec.structs.replace(settings, sensors=settings.sensors or PAPER_SENSORS)
    if missing := [
        name for name in loaded.manifest.sensors if name not in settings.sensors or not settings.sensors[name].power_w
    ]:
        raise InputError(f"{config} needs [sensors.{missing[0]}], with its power_w")
    compared = systems(loaded, given["options"])
    gates = [name for name, system in compared.items() if system.gate == name] if report else []
    swept = {
        f"{gate} {x}": System(gate, options=given["options"] | {"lambda_e": x}) for gate in gates for x in _LAMBDAS
    }
    with progress("frames") as show:
        every, samples = drive(loaded, compared | swept, route(kinds, stretch_s, seed), seed, settings, show)
    runs = {name: every[name] for name in compared}
    logged, late = "deep" if "deep" in runs else "knowledge", runs["late"]
    headline = (
        f"Against late fusion, {logged} uses {runs[logged].energy_j / late.energy_j - 1:+.1%} energy with "
        f"{runs[logged].quality['loss'] / late.quality['loss'] - 1:+.1%} loss; the oracle uses "
        f"{runs['oracle'].energy_j / late.energy_j - 1:+.1%}."
    )
    notes = [
        "All figures are modelled, on simulated scenes. As in the paper, energy is the sensors' and the networks', "
        "without the board at rest. early is the lidar and both cameras in one branch. ungated is the deep gate with "
        "every sensor left on. oracle knows each configuration's true mean loss in each stretch of weather."
    ]
    findings = Findings("wattpace sim fusion", headline, notes, runs, logged, baseline="late", frames=samples)
    findings.extra = {"seed": seed, "frames": len(late.records)}
    if report:
        curves = {gate: {f"{x:g}": every[f"{gate} {x}"] for x in _LAMBDAS} for gate in gates}
        findings.charts = {
            "Energy against loss, as λ varies": energy_against_loss(
                {k: v for k, v in runs.items() if k not in gates}, curves
            ),
            "Over time": sensor_timeline({gate: runs[gate] for gate in gates}),
        }
    findings.present(frames_out, report, as_json)
