"""A step through `Client` and the daemon, against a bare pyzmq JSON echo. Both servers are processes of their own."""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

import zmq

from wattpace import Client
from wattpace.cli.status import fetch

ALLOWED = 1.5
ROUNDS, STEPS = 60, 200
ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.REP)
socket.bind(sys.argv[1])
while True:
    socket.send_json(socket.recv_json())
"""


@contextlib.contextmanager
def server(*arguments: str) -> Iterator[None]:
    with subprocess.Popen([sys.executable, *arguments], stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def median_us(call: Callable[[], object]) -> float:
    times_us = []
    for _ in range(STEPS):
        start_s = time.perf_counter()
        call()
        times_us.append((time.perf_counter() - start_s) * 1e6)
    return statistics.median(times_us)


def main() -> int:
    signals = {"x_v": 0.02, "x_m": -0.01}
    message = {"v": 1, "op": "step", "lease": "0123456789abcdef", "latency_ms": 21.4, "signals": signals}
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        echo_at, daemon_at = f"ipc://{folder}/echo", f"ipc://{folder}/control"
        stack.enter_context(server("-c", ECHO, echo_at))
        stack.enter_context(server("-m", "wattpace.cli", "serve", "--mock", "tk1", "--endpoint", daemon_at))
        socket = zmq.Context.instance().socket(zmq.REQ)
        socket.connect(echo_at)
        time.sleep(1)
        fetch(daemon_at)

        def echo() -> object:
            socket.send_json(message)
            return socket.recv_json()

        worst = 0.0
        for policy in ("error", "deadline"):
            with Client("corridor", policy=policy, deadline_ms=100, endpoint=daemon_at, timeout_ms=2000) as client:
                # In turns, so that a change in the machine's speed meets both.
                pairs = [
                    (median_us(lambda: client.step(21.4, signals=signals)), median_us(echo)) for _ in range(ROUNDS)
                ]
                if fetch(daemon_at).leases[0].frames != ROUNDS * STEPS:
                    raise SystemExit("the daemon did not take every step")
            ratio = statistics.median(ours / bare for ours, bare in pairs)
            ours_us, bare_us = (statistics.median(times) for times in zip(*pairs, strict=True))
            print(f"step, {policy}: {ours_us:.0f} us; echo: {bare_us:.0f} us; ratio {ratio:.2f}, allowed {ALLOWED}")
            worst = max(worst, ratio)
    return worst > ALLOWED


if __name__ == "__main__":
    sys.exit(main())
