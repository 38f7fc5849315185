import platform
import time
from contextlib import ExitStack
from pathlib import Path

import click
import msgspec

from wattpace.cli import options
from wattpace.cli.doctor import daemon_endpoint, examine
from wattpace.cli.output import figure, print_json, say, write_file
from wattpace.cli.status import fetch
from wattpace.errors import NoAnswerError, WattpaceError
from wattpace.mode import describe_clocks


@click.command("selftest")
@options.output("--report", "Write the report here.", default="wattpace-selftest.json")
@options.positive("--dwell-s", default=2.0, help="The time at each setting.")
@options.mock
@options.sysfs_root
@options.config
@options.endpoint
@options.as_json
def command(
    report: Path,
    dwell_s: float,
    mock: str | None,
    sysfs_root: Path | None,
    config: Path | None,
    endpoint: str | None,
    as_json: bool,
) -> None:
    """Move each clock, see that it follows and comes back, and write a report to send in.

    Run it with the robot standing still. It uses the service, or else a daemon of its own, which needs root.
    """
    from wattpace.daemon.child import child_daemon
    from wattpace.daemon.selftest import Check, read_settings, run_checks

    options.stop_as_on_ctrl_c()
    site = options.site(sysfs_root, mock, None, config)
    checks: list[Check] = []

    def note(check: Check) -> None:
        checks.append(check)
        seen = f": {describe_clocks(check.seen_hz)}, {figure(check.power_w, 'W')}" * bool(check.seen_hz)
        if not as_json:
            say(f"{'ok    ' if check.passed else 'FAILED'} {check.name}{seen}", *(f"{'':7}{p}" for p in check.problems))

    with ExitStack() as stack:
        address = daemon_endpoint(site, endpoint)
        try:
            if address is not None and (leases := fetch(address).leases):
                raise WattpaceError(f"the test needs the board to itself, and {leases[0].name!r} holds a lease")
        except NoAnswerError:
            if endpoint:
                raise
            address = None
        found = examine(site, endpoint)
        before = read_settings(site)
        chosen = address or stack.enter_context(child_daemon(site))
        for check in run_checks(chosen, lambda: fetch(chosen), dwell_s):
            note(check)
        time.sleep(1)
        after, status = read_settings(site), fetch(chosen)
    if not mock:  # A mock's files are in its daemon's process.
        changed = [
            f"{path} was {text}, is {after.get(path)}" for path, text in before.items() if after.get(path) != text
        ]
        note(Check("every setting is back", not changed, {}, {}, status.power_w, changed))
    passed = all(check.passed for check in checks)
    from importlib.metadata import version

    software = {"wattpace": version("wattpace"), "python": platform.python_version(), "kernel": platform.release()}
    result: dict[str, object] = {
        "version": 1,
        "passed": passed,
        "figures": status.figures,
        "software": software,
        "checks": checks,
    }
    result |= {"doctor": found, "settings": before}
    write_file(report, msgspec.json.format(msgspec.json.encode(result)) + b"\n")
    if as_json:
        print_json(result)
    else:
        say(f"Figures are {status.figures}. Wrote {report}, which holds no host name, user name or serial number.")
    if not passed:
        raise WattpaceError(f"{sum(not check.passed for check in checks)} of {len(checks)} checks failed")
