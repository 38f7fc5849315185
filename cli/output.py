"""Printing and writing, the same way in every command."""

import contextlib
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import click
import msgspec

from wattpace.errors import InputError
from wattpace.files import plain


def say(*lines: str) -> None:
    for line in lines:
        click.echo(plain(line))


def say_fields(*fields: tuple[str, str]) -> None:
    """Each text beside its name, unless it is empty. On a terminal, long ones are wrapped."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for name, text in fields:
        settings: dict[str, Any] = {"initial_indent": f"{name:8} ", "subsequent_indent": " " * 9}
        say(*textwrap.wrap(plain(text), max(width, 40), break_long_words=False, break_on_hyphens=False, **settings))


def print_json(value: object) -> None:
    click.echo(msgspec.json.encode(value))


def print_table(heading: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    cells = [[plain(cell) for cell in row] for row in (heading, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (cell.ljust(widths[n]) if n < text_columns else cell.rjust(widths[n]) for n, cell in enumerate(row))
        click.echo("  ".join(padded).rstrip())


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def figure(value: float | None, unit: str, digits: int = 2) -> str:
    return "unavailable" if value is None else f"{value:.{digits}f} {unit}"


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float, float], None]]:
    """Gives a function of how much is done, and of how much there is. Silent unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)


def write_file(path: Path, data: bytes) -> None:
    try:
        path.write_bytes(data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


@contextlib.contextmanager
def json_lines(path: Path | None) -> Iterator[Callable[[object], None]]:
    """Gives a function that adds a line. The file is made at the first line, so an early error keeps the old one."""
    with contextlib.ExitStack() as stack:
        files: list[IO[bytes]] = []

        def add(value: object) -> None:
            if path is not None:
                if not files:
                    files.append(stack.enter_context(path.open("wb", buffering=0)))
                files[0].write(msgspec.json.encode(value) + b"\n")

        yield add
