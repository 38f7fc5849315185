"""What every way of switching a sensor offers."""

import time
from typing import Literal

State = Literal["on", "off", "waking"]

_TRIES, _TRY_S = 2, 3.0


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

    def drives(self) -> bool:
        """Whether `state` means anything before the first switch."""
        return True

    def put_back(self, on: bool) -> None:
        """For when nobody will look again. A device may take a command and ignore it, so it is read and repeated."""
        for _ in range(_TRIES):
            self.switch(on)
            end_s = time.monotonic() + _TRY_S
            while on and self._still_off() and time.monotonic() < end_s:
                time.sleep(0.1)
            if not on or not self._still_off():
                return
        raise OSError("it still reads as off")

    def _still_off(self) -> bool:
        return self.state() == "off"

    def check(self) -> None:
        """Raise if it could not be switched, changing nothing."""
        self.state()

    def close(self) -> None:
        pass
