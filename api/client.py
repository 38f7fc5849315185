"""The Python client: report each frame, get a mode, and never wait long for the daemon."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec

from wattpace.errors import NoAnswerError, RequestError
from wattpace.keys import convert
from wattpace.link import Link, SocketLink
from wattpace.messages import Close, Open, Pause, Reply, Resume, Step
from wattpace.mode import Mode

log = logging.getLogger("wattpace")

_RETRY_S = 1.0


@dataclass(slots=True)
class Frame:
    """One frame in progress: the mode to run it in, and what to report beside its latency."""

    mode: Mode
    signals: dict[str, float | None] = field(default_factory=dict)
    stages_ms: dict[str, float] = field(default_factory=dict)
    placement: dict[str, str] | None = None
    """Where the stages really ran, if not where the mode said."""
    sensors: dict[str, bool] = field(default_factory=dict)
    """Changes to what it needs (true) and what it would have switched off (false)."""


class Client:
    """A lease on the board, for use from one thread.

    No call takes longer than `timeout_ms`. While the daemon is away, `mode` stays as it was, one warning goes to the
    `wattpace` logger, and the client tries again once a second. `RequestError` means that an argument is wrong.
    """

    def __init__(
        self,
        name: str,
        *,
        deadline_ms: float | None = None,
        period_ms: float | None = None,
        policy: str | None = None,
        options: Mapping[str, Any] | None = None,
        placements: Sequence[Mapping[str, str]] = (),
        sensors: Mapping[str, bool] | None = None,
        stages: Mapping[str, Mapping[str, Any]] | None = None,
        endpoint: str | None = None,
        timeout_ms: float = 50,
    ) -> None:
        for key, value in (("deadline_ms", deadline_ms), ("period_ms", period_ms), ("timeout_ms", timeout_ms)):
            if value is not None and (isinstance(value, str) or not 0 < value < math.inf):
                raise RequestError(f"{key} must be a finite number above 0")
        offered = [dict(placement) for placement in placements]
        self.mode = Mode(placement=offered[0] if offered else {})
        """The mode for the next frame."""
        self.waking: list[str] = []
        """The sensors that are to be on, and deliver nothing yet."""
        self.limited: list[str] = []
        """The limits that held `mode` below what its policy asked for."""
        self.best_latency_ms: float | None = None
        """Set while the deadline cannot be met: the best that the board can do."""
        self.progress: tuple[int, int] | None = None
        """Under the `sweep` policy: the modes done, and the modes in all."""
        self._open = Open(name, deadline_ms, period_ms, policy, dict(options or {}), offered, dict(sensors or {}))
        try:
            self._open.stages = convert({"name": "stages", "stages": stages or {}}, Open, "key").stages
        except ValueError as error:
            raise RequestError(str(error)) from error
        if stages:
            units = {name: min(own.times_ms, key="cpu".__ne__) for name, own in self._open.stages.items()}
            self.mode = Mode(placement=units)
        self._timeout_s = timeout_ms / 1000
        self._lease: str | None = None
        self._retry_at_s: float | None = None
        self._closed = False
        self._link = self._connect(endpoint)
        try:
            self._take(self._link.ask(self._open, self._timeout_s))
        except NoAnswerError as error:
            self._lose(error)
        except RequestError as error:
            if error.code != "too_many_leases":  # That one may pass; the others are the caller's to fix.
                self._link.close()
                raise
            self._lose(error)

    @property
    def connected(self) -> bool:
        """Whether the daemon answered the last call."""
        return self._retry_at_s is None and not self._closed

    def step(
        self,
        latency_ms: float | None = None,
        *,
        signals: Mapping[str, float | None] | None = None,
        stages_ms: Mapping[str, float] | None = None,
        placement: Mapping[str, str] | None = None,
        sensors: Mapping[str, bool] | None = None,
    ) -> Mode:
        """Report a frame and get the next mode. A signal that is `None`, NaN or infinite counts as lost."""
        if latency_ms is not None and not 0 <= latency_ms < math.inf:
            raise RequestError("latency_ms must be a finite number, 0 or more")
        ran = None if placement is None else dict(placement)
        # All of them every time, so that none is lost with a step that was not answered.
        wishes = {**self._open.sensors, **sensors} if sensors else self._open.sensors
        before, self._open.sensors = self._open.sensors, wishes
        try:
            return self._call(Step("", latency_ms, dict(signals or ()), dict(stages_ms or ()), ran, wishes))
        except RequestError:
            self._open.sensors = before
            raise

    @contextlib.contextmanager
    def frame(self) -> Iterator[Frame]:
        """Time the body and report it. A body that raises is not reported."""
        frame = Frame(self.mode)
        start_s = time.perf_counter()
        yield frame
        latency_ms = (time.perf_counter() - start_s) * 1000
        self.step(
            latency_ms,
            signals=frame.signals,
            stages_ms=frame.stages_ms,
            placement=frame.placement,
            sensors=frame.sensors,
        )

    def pause(self) -> None:
        """Claim nothing until `resume` or the next step."""
        self._call(Pause(""))

    def resume(self) -> Mode:
        """Claim the board again, ahead of a burst of work."""
        return self._call(Resume(""))

    def close(self) -> None:
        """End the lease. Closing twice does no harm."""
        if self._closed:
            return
        self._closed = True
        if self._lease is not None:
            with contextlib.suppress(NoAnswerError, RequestError):  # Silence ends it as well.
                self._link.ask(Close(self._lease), self._timeout_s)
        self._link.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _connect(self, endpoint: str | None) -> Link:
        return SocketLink(endpoint)

    def _call(self, request: Step | Pause | Resume) -> Mode:
        if self._closed:
            raise RequestError("this client is closed")
        start_s = time.monotonic()
        if self._retry_at_s is not None and start_s < self._retry_at_s:
            return self.mode
        try:
            if not self._try_lease(request, self._timeout_s) and not isinstance(request, Pause):
                self._reopen(start_s + self._timeout_s)
        except NoAnswerError as error:
            self._lose(error)
        return self.mode

    def _try_lease(self, request: Step | Pause | Resume, timeout_s: float) -> bool:
        if self._lease is None:
            return False
        request.lease = self._lease
        try:
            self._take(self._link.ask(request, timeout_s))
        except RequestError as error:
            if error.code == "internal":
                raise NoAnswerError(str(error)) from error
            if error.code != "unknown_lease":
                raise
            self._lease = None
            self._expect_sensors_on()
        return self._lease is not None

    def _reopen(self, end_s: float) -> None:
        try:
            self._take(self._link.ask(self._open, end_s - time.monotonic()))
        except RequestError as error:  # The robot is moving by now, so a refusal must not raise.
            self._lose(error)

    def _take(self, reply: Reply) -> None:
        self._lease = reply.lease or self._lease
        self.mode = reply.mode or self.mode
        self.limited, self.waking = reply.limited, reply.waking
        self.best_latency_ms = reply.best_latency_ms
        self.progress = reply.progress
        if self._retry_at_s is not None:
            self._retry_at_s = None
            log.info("the wattpace daemon answers again")

    def _lose(self, error: Exception) -> None:
        if self._retry_at_s is None:
            log.warning("%s; carrying on in the last mode", error)
        self._retry_at_s = time.monotonic() + _RETRY_S
        self._expect_sensors_on()

    def _expect_sensors_on(self) -> None:
        """A camera's owner must not stay blind for want of a daemon."""
        if off := [name for name, on in self.mode.sensors.items() if not on and name not in self.waking]:
            self.waking = [*self.waking, *off]
        if not all(self.mode.sensors.values()):
            self.mode = msgspec.structs.replace(self.mode, sensors=dict.fromkeys(self.mode.sensors, True))
