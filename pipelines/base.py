"""What the runner needs of a pipeline."""

from dataclasses import dataclass
from typing import Any, Protocol

from wattpace.kernels.images import Array
from wattpace.mode import Mode, Placement


@dataclass(slots=True)
class Outcome:
    result: dict[str, Any]
    signals: dict[str, float | None]
    stages_ms: dict[str, float]
    placement: Placement
    """Where the stages really ran."""


class Pipeline(Protocol):
    name: str

    def placements(self, gpu: bool | None = None) -> list[Placement]:
        """Those to offer, the safest first: for a board with or without a GPU, or by default for this machine."""

    def process(self, image: Array, mode: Mode) -> Outcome: ...

    def draw(self, image: Array, result: dict[str, Any]) -> Array:
        """A copy of `image` with `result` drawn on it."""
