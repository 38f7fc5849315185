"""Lidars with an HTTP interface. No request here stores a setting, or the sensor would boot switched off."""

import contextlib
import http.client
import json
import time
from typing import Any

from wattpace.drivers.gates.base import Gate, State

_SHORT_S, _LONG_S = 4.0, 40.0
_MOST_BYTES = 1 << 20


class _RefusedError(OSError):
    pass


class _HttpGate(Gate):
    def __init__(self, address: str) -> None:
        self._address = address

    def _ask(self, path: str, body: str | None = None, kind: str = "", timeout_s: float = _SHORT_S) -> bytes:
        """Not through urllib, which would follow a proxy setting or a redirect to some other host."""
        try:
            with contextlib.closing(http.client.HTTPConnection(self._address, timeout=timeout_s)) as connection:
                connection.request("POST" if body else "GET", path, body, {"Content-Type": kind} if kind else {})
                reply = connection.getresponse()
                data = reply.read(_MOST_BYTES)
        except (OSError, http.client.HTTPException, OverflowError, UnicodeError) as error:
            raise OSError(f"the lidar at {self._address} does not answer ({error})") from error
        if not 200 <= reply.status < 300:
            raise _RefusedError(f"the lidar at {self._address} answers {path.partition('?')[0]} with {reply.status}")
        return data

    def _field(self, path: str, *keys: str) -> str:
        data = self._ask(path)
        try:
            value: Any = json.loads(data)
            for key in keys:
                value = value[key]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise OSError(f"{self._address} gives no {'.'.join(keys)}; is it this kind of lidar?") from None
        return str(value).lower()


class VelodyneGate(_HttpGate):
    def __init__(self, address: str) -> None:
        super().__init__(address)
        self._next_s = time.monotonic() + 1  # A daemon before us may have just sent a command.

    def switch(self, on: bool) -> None:
        time.sleep(max(0, self._next_s - time.monotonic()))  # It takes one command a second.
        try:
            self._ask("/cgi/setting", f"laser={'on' if on else 'off'}", "application/x-www-form-urlencoded")
        finally:
            self._next_s = time.monotonic() + 1

    def state(self) -> State:
        return "on" if self._field("/cgi/status.json", "laser", "state") == "on" else "off"


class OusterGate(_HttpGate):
    def switch(self, on: bool) -> None:
        mode = "NORMAL" if on else "STANDBY"
        try:  # The older route comes first, as it is known never to persist.
            self._ask(f"/api/v1/sensor/cmd/set_config_param?args=operating_mode+{mode}")
        except _RefusedError:
            path = "/api/v1/sensor/config?target=active&reinit=true&persist=false"
            self._ask(path, json.dumps({"operating_mode": mode}), "application/json", _LONG_S)
        else:
            self._ask("/api/v1/sensor/cmd/reinitialize", timeout_s=_LONG_S)

    def state(self) -> State:
        status = self._field("/api/v1/sensor/metadata/sensor_info", "status")
        if status in ("error", "unconfigured"):
            raise OSError(f"the lidar at {self._address} reports {status.upper()}")
        return "on" if status == "running" else "off" if status == "standby" else "waking"
