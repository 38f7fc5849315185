"""The PUB socket on which a running pipeline publishes its frames, and the other end of it."""

import contextlib
import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec
import zmq

from wattpace.errors import InputError
from wattpace.link import refuse_if_taken

log = logging.getLogger("wattpace")

_MOST_AT_ONCE, _PATIENCE_S = 2000, 3.0


@contextlib.contextmanager
def publisher(endpoint: str | None) -> Iterator[tuple[str, Callable[[msgspec.Struct], None]]]:
    """The endpoint, and the function that publishes. A slow subscriber loses frames and never holds us up."""
    with contextlib.ExitStack() as stack:
        if endpoint is None:
            folder = os.environ.get("RUNTIME_DIRECTORY") or stack.enter_context(
                tempfile.TemporaryDirectory(prefix="wattpace-")
            )
            endpoint = f"ipc://{folder}/results"
        if not endpoint.startswith("ipc://"):
            raise InputError(f"results are published on ipc:// endpoints only, not on {endpoint!r}")
        socket: zmq.Socket[bytes] = stack.enter_context(zmq.Context.instance().socket(zmq.PUB))
        socket.linger, socket.sndhwm = 100, 64
        try:
            refuse_if_taken(endpoint.removeprefix("ipc://"))
            socket.bind(endpoint)
        except (OSError, zmq.ZMQError) as error:
            raise InputError(f"cannot publish at {endpoint}: {error.strerror}") from error
        yield endpoint, lambda record: socket.send(msgspec.json.encode(record))


class _Frame(msgspec.Struct):
    result: dict[str, Any]


@contextlib.contextmanager
def subscriber(endpoints: Sequence[str]) -> Iterator[Callable[[float], list[dict[str, Any]]]]:
    """Gives a function that waits up to so many seconds, and returns every result that has arrived."""
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
    with socket:
        socket.linger, socket.maxmsgsize = 0, 1 << 22
        socket.subscribe(b"")
        for endpoint in endpoints:
            if not endpoint.startswith("ipc://") or not 6 < len(os.fsencode(endpoint)) < zmq.IPC_PATH_MAX_LEN + 6:
                raise InputError(f"results come from ipc:// endpoints with a short path only, not from {endpoint!r}")
            socket.connect(endpoint)
        unseen, due_s = list(endpoints), time.monotonic() + _PATIENCE_S

        def receive(wait_s: float) -> list[dict[str, Any]]:
            while unseen and time.monotonic() > due_s:
                if not os.path.exists((endpoint := unseen.pop()).removeprefix("ipc://")):
                    log.warning("nothing publishes at %s yet, so its rules cannot fire", endpoint)
            results: list[dict[str, Any]] = []
            for number in range(_MOST_AT_ONCE):
                if not socket.poll(0 if number else round(wait_s * 1000)):
                    break
                with contextlib.suppress(msgspec.DecodeError, ValueError, RecursionError):
                    results.append(msgspec.json.decode(socket.recv(), type=_Frame).result)
            return results

        yield receive
