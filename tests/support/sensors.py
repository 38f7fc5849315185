"""Stand-ins for sensors: lidars on loopback and on a pseudo-terminal."""

import contextlib
import json
import os
import select
import threading
import time
import tty
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextlib.contextmanager
def http_server(respond):
    """Gives its address. `respond` takes the handler."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            with contextlib.suppress(ConnectionError):
                respond(self)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


class HttpLidar:
    """A Velodyne and an Ouster in one. `wrongs` gathers what a real one would take badly."""

    def __init__(self, old_routes=True):
        self.on, self.deaf, self.wrongs = True, False, []
        self._old_routes, self._staged, self._command_s = old_routes, None, 0

    def __call__(self, handler):
        body = handler.rfile.read(int(handler.headers.get("Content-Length", 0))).decode()
        status, reply = (
            (503, None) if self.deaf else self._answer(handler.command, *handler.path.partition("?")[::2], body)
        )
        handler.send_response(status)
        handler.end_headers()
        handler.wfile.write(b"" if reply is None else json.dumps(reply).encode())

    def _answer(self, method, path, query, body):
        if "save" in path or "reset" in path or (path.endswith("/config") and "persist=false" not in query):
            self.wrongs.append(path)
        if (method, path) == ("POST", "/cgi/setting"):
            self.wrongs += ["too soon"] * (time.monotonic() - self._command_s < 1)
            if time.monotonic() - self._command_s >= 1:
                self.on, self._command_s = {"laser=on": True, "laser=off": False}[body], time.monotonic()
            return 204, None
        if path == "/cgi/status.json":
            return 200, {"laser": {"state": "On" if self.on else "Off"}, "motor": {"state": "On", "rpm": 600}}
        if path == "/api/v1/sensor/metadata/sensor_info":
            return 200, {"status": "RUNNING" if self.on else "STANDBY"}
        if path.endswith("cmd/set_config_param") and self._old_routes:
            self._staged = {"args=operating_mode+NORMAL": True, "args=operating_mode+STANDBY": False}[query]
        elif path.endswith("cmd/reinitialize") and self._old_routes:
            self.on = self._staged
        elif (method, path) == ("POST", "/api/v1/sensor/config"):
            self.on = {"NORMAL": True, "STANDBY": False}[json.loads(body)["operating_mode"]]
        else:
            return 404, None
        return 200, {}


class Rplidar(contextlib.AbstractContextManager):
    """With a PWM motor, as a pseudo-terminal has no DTR line."""

    def __init__(self):
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        self.port, self.scanning, self.speed, self.deaf, self._open = os.ttyname(self._theirs), True, 600, False, True
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    @property
    def on(self):
        return self.scanning and self.speed > 0

    def __exit__(self, *_):
        self._open = False
        self._thread.join()
        os.close(self._ours)
        os.close(self._theirs)

    def _serve(self):
        heard = b""
        while self._open:
            heard += os.read(self._ours, 99) if select.select([self._ours], [], [], 0.01)[0] else b""
            size = 6 if heard[1:2] == b"\xf0" else 2
            if len(heard) < size or self.deaf:
                continue
            message, heard = heard[:size], heard[size:]
            if message in (bytes.fromhex("a5f002000057"), bytes.fromhex("a5f00258020d")):
                self.speed = int.from_bytes(message[3:5], "little")
            elif message == b"\xa5\x52" and not self.scanning:
                os.write(self._ours, bytes.fromhex("a55a0300000006000000"))
            elif message in (b"\xa5\x20", b"\xa5\x25"):
                self.scanning = message == b"\xa5\x20"
                os.write(self._ours, bytes.fromhex("a55a0500004081") * self.scanning)
