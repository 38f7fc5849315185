"""The threads that keep slow files and slow sums off the reply path."""

import logging
import queue
import threading
import time
from collections.abc import Callable

from wattpace.daemon import sampler
from wattpace.daemon.actuator import Actuator
from wattpace.mode import Clocks

log = logging.getLogger(__name__)

BUSY_CHECK_S = 0.5
IDLE_CHECK_S = 2.0


class ActuatorThread(threading.Thread):
    """The latest wish wins: those that arrive during a write are never applied."""

    def __init__(self, actuator: Actuator) -> None:
        super().__init__(name="actuator", daemon=True)
        self.wanted_hz: Clocks | None = None
        self.alive_s = time.monotonic()
        self._actuator = actuator
        self._wake = threading.Event()
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._stopping = False

    def want(self, clocks_hz: Clocks | None) -> None:
        self.wanted_hz = clocks_hz
        self._wake.set()

    def call(self, job: Callable[[], None]) -> None:
        """Run `job` between two writes, and then look at the board again."""
        self._jobs.put(job)
        self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def run(self) -> None:
        checked_s = time.monotonic()
        while True:
            period_s = IDLE_CHECK_S if self.wanted_hz is None else BUSY_CHECK_S
            self._wake.wait(checked_s + period_s - time.monotonic())
            self._wake.clear()
            if self._stopping:
                return
            check = time.monotonic() >= checked_s + period_s
            while not self._jobs.empty():
                self._jobs.get()()
                check = True
            self._actuator.apply(self.wanted_hz, check)
            self.alive_s = time.monotonic()
            checked_s = self.alive_s if check else checked_s


class SamplerThread(threading.Thread):
    def __init__(self, source: sampler.Sampler) -> None:
        super().__init__(name="sampler", daemon=True)
        self._sampler = source
        self._busy = False
        self._stopping = False
        self._wake = threading.Event()

    def set_busy(self, busy: bool) -> None:
        if busy and not self._busy:
            self._wake.set()
        self._busy = busy

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def run(self) -> None:
        while not self._stopping:
            self._wake.wait(self._sampler.busy_gap_s() if self._busy else sampler.IDLE_PERIOD_S)
            self._wake.clear()
            self._sampler.sample(time.monotonic())


class BackgroundThread(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="background", daemon=True)
        self._jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()

    @property
    def waiting(self) -> int:
        return self._jobs.qsize()

    def submit(self, job: Callable[[], object]) -> None:
        self._jobs.put(job)

    def stop(self) -> None:
        """End once the jobs so far are done."""
        self._jobs.put(None)

    def run(self) -> None:
        while (job := self._jobs.get()) is not None:
            try:
                job()
            except Exception:  # One client's job must not take the others' with it.
                log.exception("a background job failed")
