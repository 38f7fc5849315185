import contextlib
import os
import select
import sys
import termios
import time
import tty
from collections.abc import Iterator

import click

from wattpace.cli import options
from wattpace.cli.status import fetch
from wattpace.errors import NoAnswerError

_SCROLL = {b"j": 1, b"\x1b[B": 1, b"\x1bOB": 1, b"k": -1, b"\x1b[A": -1, b"\x1bOA": -1}


@contextlib.contextmanager
def _single_keys() -> Iterator[None]:
    before = termios.tcgetattr(0)
    tty.setcbreak(0)
    try:
        yield
    finally:
        with contextlib.suppress(termios.error):  # The terminal may have hung up.
            termios.tcsetattr(0, termios.TCSADRAIN, before)


@click.command("top")
@options.positive("--interval-s", default=0.5)
@options.endpoint
def command(interval_s: float, endpoint: str | None) -> None:
    """Watch the board and its leases live. Outside a terminal, it prints one screen."""
    from rich.console import Console
    from rich.live import Live

    from wattpace.cli.top_view import View

    console = Console(highlight=False)
    view = View(console.encoding.startswith("utf"))
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        view.take(fetch(endpoint))
        console.print(view.draw(console.width, None))
        return
    options.stop_as_on_ctrl_c()
    with (
        contextlib.suppress(KeyboardInterrupt),
        _single_keys(),
        Live(console=console, screen=True, auto_refresh=False) as live,
    ):
        due_s = 0.0
        while True:
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + interval_s
                try:
                    view.take(fetch(endpoint, 0.4))
                except NoAnswerError as error:
                    view.trouble = str(error)
            live.update(view.draw(*console.size), refresh=True)
            if select.select([0], [], [], max(0, due_s - time.monotonic()))[0]:
                if not (keys := os.read(0, 64)) or b"q" in keys.lower():
                    return
                view.first += sum(step * keys.count(key) for key, step in _SCROLL.items())
