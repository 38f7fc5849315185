"""The `wattpace` command. Each module parses, wires and prints, and imports heavy things only when it runs."""

import logging
import os
import sys

import click

from wattpace.cli import (
    cloudlet,
    demo,
    doctor,
    hold,
    install,
    keygen,
    model,
    plan,
    profile,
    replay,
    restore,
    rules,
    run,
    schedule,
    selftest,
    serve,
    sim,
    sim_lanes,
    status,
    train,
)
from wattpace.cli.output import plain
from wattpace.errors import InputError, RequestError, WattpaceError

# Read by OpenCV as it loads: its own complaints would come ahead of our one message, and a frame that is too large
# must be refused before it is decoded.
_OPENCV = {"OPENCV_LOG_LEVEL": "SILENT", "OPENCV_FFMPEG_LOGLEVEL": "-8", "OPENCV_IO_MAX_IMAGE_PIXELS": "64000000"}


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110})
@click.version_option(package_name="wattpace")
def wattpace() -> None:
    """Run a robot's perception only as fast as the moment needs."""


_ON_THE_ROBOT = (serve, doctor, selftest, restore, install, keygen, status, hold, profile, run, rules)
for module in (*_ON_THE_ROBOT, demo, replay, sim, sim_lanes, schedule, plan, model, train, cloudlet):
    wattpace.add_command(module.command)
wattpace.add_command(install.uninstall)


def main() -> None:
    for name, value in _OPENCV.items():
        os.environ.setdefault(name, value)
    logging.basicConfig(format="wattpace: %(message)s")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    try:
        wattpace(prog_name="wattpace")
    except (WattpaceError, OSError) as error:
        click.echo(f"wattpace: {plain(str(error))}", err=True)
        refused = isinstance(error, RequestError) and error.code in ("bad_request", "no_profile", "too_large")
        sys.exit(2 if refused or isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        if error.name != "cv2":
            raise
        advice = "use the board's own (a venv needs --system-site-packages), or `pip install opencv-python-headless`"
        click.echo(f"wattpace: this command needs OpenCV: {advice}", err=True)
        sys.exit(1)
