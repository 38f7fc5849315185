"""What every way of switching a sensor offers."""

from typing import Literal

State = Literal["on", "off", "waking"]


class Gate:
    """This one only remembers, for a camera and for a mock board. Methods raise `OSError`, and may take seconds."""

    def __init__(self) -> None:
        self._on = True

    def switch(self, on: bool) -> None:
        self._on = on

    def state(self) -> State:
        """As the device shows it. `waking` stands for anything in between."""
        return "on" if self._on else "off"

    def found_on(self) -> bool:
        """The position to put back. A device that cannot be sure of its own counts as on."""
        return True

    def check(self) -> None:
        """Raise if it could not be switched, changing nothing."""
        self.state()

    def close(self) -> None:
        pass
