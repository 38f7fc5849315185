"""Gates behind a device file or a command."""

import errno
import functools
import importlib
import operator
import os
import shutil
import subprocess
import time
from typing import Any

from wattpace.drivers.gates import specs
from wattpace.drivers.gates.base import Gate, State

_COMMAND_S = 20.0
_STOP, _SCAN, _HEALTH = b"\xa5\x25", b"\xa5\x20", b"\xa5\x52"
_MOTOR = {"pwm": 0xF0, "rpm": 0xA8}


def _library(name: str, needs: str, package: str) -> Any:
    try:
        if hasattr(library := importlib.import_module(name), needs):
            return library
    except ImportError:
        pass
    raise OSError(f"it needs a library: `pip install '{package}'`")


class GpioGate(Gate):
    """The level holds only while the line is requested, so the request is kept."""

    def __init__(self, spec: specs.Gpio) -> None:
        self._spec = spec
        self._request: Any = None

    def switch(self, on: bool) -> None:
        gpiod, spec = _library("gpiod", "request_lines", "gpiod>=2.0.2"), self._spec
        value = gpiod.line.Value.ACTIVE if on else gpiod.line.Value.INACTIVE
        if self._request is not None:
            self._request.set_value(spec.line, value)
            return
        # With no value given, merely requesting the line would switch the sensor off.
        line = gpiod.LineSettings(direction=gpiod.line.Direction.OUTPUT, active_low=spec.active_low, output_value=value)
        try:
            self._request = gpiod.request_lines(spec.chip, {spec.line: line}, consumer="wattpace")
        except ValueError as error:
            raise OSError(f"{spec.chip} has no line {spec.line}") from error

    def state(self) -> State:
        return "on" if self._request is None or self._request.get_value(self._spec.line).value else "off"

    def drives(self) -> bool:
        return self._request is not None

    def check(self) -> None:
        spec = self._spec
        try:
            with _library("gpiod", "request_lines", "gpiod>=2.0.2").Chip(spec.chip) as chip:
                line = chip.get_line_info(spec.line)
        except ValueError as error:
            raise OSError(f"{spec.chip} has no line {spec.line}") from error
        if line.used and line.consumer != "wattpace":
            raise OSError(errno.EBUSY, f"line {spec.line} is held by {line.consumer}")

    def close(self) -> None:
        if self._request is not None:
            self._request.release()
            self._request = None


class RplidarGate(Gate):
    """Its port is open only while it is off: closing the port restarts an A1's motor."""

    def __init__(self, spec: specs.Rplidar) -> None:
        super().__init__()
        self._spec = spec
        self._port: Any = None

    def switch(self, on: bool) -> None:
        try:
            if self._port is None:
                self._port = _library("serial", "Serial", "pyserial").Serial(None, self._spec.baud, timeout=0.2)
                self._port.port, self._port.dtr, self._port.write_timeout = self._spec.port, False, 1
                self._port.open()
            self._port.write(_STOP)  # Also ahead of a start, as it answers nothing else while it scans.
            time.sleep(0.1)
            self._motor(on)
            self._expect(_SCAN if on else _HEALTH, 0x81 if on else 0x06)
        except Exception as error:  # pyserial lets termios's own errors through.
            self.close()
            raise OSError(f"{self._spec.port}: {error}") from error
        self._on = on
        if on:
            self.close()

    def check(self) -> None:
        _library("serial", "Serial", "pyserial")
        if not os.access(self._spec.port, os.R_OK | os.W_OK):
            code = errno.EACCES if os.path.exists(self._spec.port) else errno.ENOENT
            raise OSError(code, os.strerror(code), self._spec.port)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _motor(self, on: bool) -> None:
        if self._spec.motor == "dtr":
            self._port.dtr = not on
            return
        message = bytes([0xA5, _MOTOR[self._spec.motor], 2]) + (self._spec.speed * on).to_bytes(2, "little")
        self._port.write(message + bytes([functools.reduce(operator.xor, message)]))

    def _expect(self, request: bytes, kind: int) -> None:
        self._port.reset_input_buffer()
        self._port.write(request)
        heard, end_s = b"", time.monotonic() + 3
        while len(heard) < 7 and time.monotonic() < end_s:
            heard += self._port.read(7 - len(heard))
        if heard[:2] != b"\xa5\x5a" or heard[6:] != bytes([kind]):
            raise OSError("the lidar does not answer; check baud, and that no driver is reading the port")


class CommandGate(Gate):
    def __init__(self, spec: specs.Command) -> None:
        super().__init__()
        self._spec = spec

    def switch(self, on: bool) -> None:
        if status := self._run(argv := self._spec.on if on else self._spec.off):
            raise OSError(f"{argv[0]} ended with status {status}")
        self._on = on

    def state(self) -> State:
        if not self._spec.check:
            return super().state()
        return "off" if self._run(self._spec.check) else "on"

    def check(self) -> None:
        for program in (self._spec.on[0], self._spec.off[0], *self._spec.check[:1]):
            if shutil.which(program) is None:
                raise OSError(errno.ENOENT, "there is no such program", program)

    @staticmethod
    def _run(argv: tuple[str, ...]) -> int:
        """Its complaints go to our own log."""
        try:
            return subprocess.run(
                argv, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, timeout=_COMMAND_S
            ).returncode
        except (subprocess.TimeoutExpired, ValueError) as error:
            raise OSError(str(error)) from error
