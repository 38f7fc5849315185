"""Every foreseeable failure, each with a message that is fit to show to a user."""

import difflib
from collections.abc import Iterable


class WattpaceError(Exception):
    """The base of all errors that wattpace raises. A command exits with status 1."""


class InputError(WattpaceError):
    """An argument or a file is wrong. A command exits with status 2."""


class RequestError(WattpaceError):
    """The daemon refused a request. `code` is the protocol's error code."""

    def __init__(self, message: str, code: str = "bad_request") -> None:
        super().__init__(message)
        self.code = code


class NoAnswerError(WattpaceError):
    """The daemon did not answer in time."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """A message for a name that is not among `known`, with the likeliest correction."""
    choices = list(known)
    close = difflib.get_close_matches(name[:80], choices, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"the choices are: {', '.join(choices) or 'none'}"
    return f"unknown {kind} {name[:80]!r}; {hint}"
