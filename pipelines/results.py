"""The PUB socket on which a running pipeline publishes its frames."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator

import msgspec
import zmq

from wattpace.errors import InputError
from wattpace.link import refuse_if_taken
from wattpace.pipelines.runner import Record


@contextlib.contextmanager
def publisher(endpoint: str | None) -> Iterator[tuple[str, Callable[[Record], None]]]:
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
