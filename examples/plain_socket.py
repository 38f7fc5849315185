"""A whole client with nothing but ZeroMQ, to copy into any language. Start `wattpace serve --mock orin-nano` first."""

import os
import time
from typing import Any

import zmq

socket = zmq.Context().socket(zmq.REQ)
socket.linger, socket.rcvtimeo = 0, 1000  # A robot's loop must never wait long for the daemon.
socket.connect(os.environ.get("WATTPACE_ENDPOINT", "ipc:///run/wattpace/control"))


def ask(op: str, **fields: Any) -> Any:
    socket.send_json({"v": 1, "op": op, **fields})
    reply: Any = socket.recv_json()
    if not reply["ok"]:
        raise SystemExit(reply["error"]["message"])
    return reply


lease = ask("open", name="example", deadline_ms=33)["lease"]
for frame in range(90):
    start_s = time.monotonic()
    time.sleep(0.008)  # Your work goes here.
    mode = ask("step", lease=lease, latency_ms=(time.monotonic() - start_s) * 1000)["mode"]
    if frame % 30 == 0:
        print(mode["clocks_hz"])
    time.sleep(max(0, start_s + 0.033 - time.monotonic()))
ask("close", lease=lease)
