"""A 30 Hz loop under the deadline policy, for a mock board. The README says how to start one."""

import time

from wattpace import Client

PERIOD_S, SECONDS = 1 / 30, 20


def detect(clocks_hz: dict[str, int]) -> None:
    """A mock's clocks do not slow this machine down, so the work pretends. Yours needs no such thing."""
    time.sleep(0.004 * 1.3e9 / clocks_hz.get("cpu", 1.3e9) + 0.012 * 0.9e9 / clocks_hz.get("gpu", 0.9e9))


with Client("detector", deadline_ms=33) as pace:
    for number in range(round(SECONDS / PERIOD_S)):
        start_s = time.monotonic()
        with pace.frame() as frame:
            detect(frame.mode.clocks_hz)
        if number % 60 == 0:
            clocks = ", ".join(f"{domain} {rate_hz / 1e6:.0f} MHz" for domain, rate_hz in frame.mode.clocks_hz.items())
            print(f"{(time.monotonic() - start_s) * 1000:4.1f} ms at {clocks or 'the stock clocks'}", flush=True)
        time.sleep(max(0, start_s + PERIOD_S - time.monotonic()))
