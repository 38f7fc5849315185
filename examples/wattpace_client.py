"""A wattpace client in one file, to copy into your project. It needs only pyzmq, and Python 3.6 or later.

Run by itself, it paces a loop for three seconds.
"""

import contextlib
import logging
import os
import time
from typing import Any, Dict, Iterator, Optional

import zmq

log = logging.getLogger("wattpace")

RETRY_S = 1.0


class Client:
    """No call waits longer than `timeout_ms`. While the daemon is away, `mode` stays as it was.

    `fields` are those of the protocol's `open`, such as `deadline_ms`. A wrong one raises `ValueError`.
    """

    def __init__(self, name: str, endpoint: Optional[str] = None, timeout_ms: int = 50, **fields: Any) -> None:
        self.mode: Dict[str, Any] = {"clocks_hz": {}, "placement": {}, "knobs": {}, "sensors": {}}
        self._open, self._timeout_ms = dict(fields, name=name), timeout_ms
        self._lease: Optional[str] = None
        self._retry_s: Optional[float] = None
        self._socket = zmq.Context.instance().socket(zmq.REQ)
        # A plain REQ socket is stuck after a time-out, and would take a late reply for the next one.
        self._socket.req_relaxed = self._socket.req_correlate = self._socket.immediate = 1
        self._socket.linger, self._socket.sndtimeo = 0, timeout_ms
        self._socket.connect(endpoint or os.environ.get("WATTPACE_ENDPOINT") or "ipc:///run/wattpace/control")
        self._call("open", self._open)

    def step(self, latency_ms: float, **fields: Any) -> Dict[str, Any]:
        """Report a frame, and get the mode for the next. After a restart of the daemon, this opens a new lease."""
        if self._lease is None:
            with contextlib.suppress(ValueError):  # The robot is moving by now, so a refusal must not raise.
                self._call("open", self._open)
        else:
            self._call("step", dict(fields, lease=self._lease, latency_ms=latency_ms))
        return self.mode

    @contextlib.contextmanager
    def frame(self) -> Iterator[Dict[str, Any]]:
        start_s = time.monotonic()
        yield self.mode
        self.step((time.monotonic() - start_s) * 1000)

    def ask(self, op: str, **fields: Any) -> Optional[Dict[str, Any]]:
        """The daemon's reply, or `None` if there is none in time."""
        end_s = time.monotonic() + self._timeout_ms / 1000
        try:
            self._socket.send_json(dict(fields, v=1, op=op))
            self._socket.rcvtimeo = max(0, int((end_s - time.monotonic()) * 1000))
            reply: Any = self._socket.recv_json()
        except zmq.Again:
            return None
        return dict(reply)

    def close(self) -> None:
        if self._lease is not None:
            self.ask("close", lease=self._lease)
        self._lease = None
        self._socket.close()

    def _call(self, op: str, fields: Dict[str, Any]) -> None:
        if self._retry_s is not None and time.monotonic() < self._retry_s:
            return
        reply = self.ask(op, **fields) or {"error": {"code": "silence", "message": "the daemon does not answer"}}
        code = reply.get("error", {}).get("code")
        if code is None:
            self._lease, self.mode, self._retry_s = reply.get("lease", self._lease), reply["mode"], None
            return
        if code == "bad_request":
            raise ValueError(reply["error"]["message"])
        # A camera's owner must not stay blind for want of a daemon.
        self.mode = dict(self.mode, sensors=dict.fromkeys(self.mode["sensors"], True))
        if code == "unknown_lease":
            self._lease = None
            return
        if self._retry_s is None:
            log.warning("%s; carrying on in the last mode", reply["error"]["message"])
        self._retry_s = time.monotonic() + RETRY_S


if __name__ == "__main__":
    with contextlib.closing(Client("example", deadline_ms=33)) as pace:
        for number in range(90):
            began_s = time.monotonic()
            with pace.frame() as mode:
                time.sleep(0.008)  # Your work goes here.
            if number % 30 == 29:
                print(mode["clocks_hz"], flush=True)
            time.sleep(max(0, began_s + 0.033 - time.monotonic()))
