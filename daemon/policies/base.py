"""What a policy is: reports and readings in, a mode out. It does no I/O and has no clock of its own."""

from dataclasses import dataclass, field

from wattpace.daemon.sampler import Reading
from wattpace.mode import Clocks, Mode, Placement


@dataclass(slots=True)
class Report:
    """One frame, as its client and the daemon saw it."""

    t_s: float
    latency_ms: float | None
    signals: dict[str, float | None]
    stages_ms: dict[str, float]
    placement: Placement
    """Where the stages really ran."""
    clocks_hz: Clocks | None
    """The clocks held throughout the frame, whoever asked for them. `None` if they changed or were throttled."""
    reading: Reading
    held_s: float = 0.0
    """The time since the last step in which the lease claimed the board."""
    resumed: bool = False
    """Whether this is the first frame after a pause."""
    limited: bool = False
    """Whether a limit held the clocks below those asked for."""
    sensors_not_on: frozenset[str] = frozenset()
    """Those that are off or waking."""
    vehicle: dict[str, float] = field(default_factory=dict)
    """The signals named `vehicle.…`, without that, as any lease gave them in the last two seconds."""


class Policy:
    mode = Mode()
    """The mode for the next frame. The same object for as long as it does not change."""
    expected_ms = 0.0
    """The latency of `mode`, if known. A client that we have just slowed down has not fallen silent."""
    progress: tuple[int, int] | None = None
    best_latency_ms: float | None = None
    """Set while the deadline cannot be met: the best that the board can do."""

    def step(self, report: Report) -> None:
        """Take in a frame. This is on the reply path, so it has microseconds."""

    def interrupted(self) -> None:
        """The client paused, resumed or fell silent, so the board has not been in `mode` since the last step."""

    def close(self) -> None:
        """The last chance to hand over what it has learned."""

    def reason(self) -> str:
        """Why this mode, for people."""
        return "as the client asked"
