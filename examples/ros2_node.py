"""A ROS 2 node that paces the board by another node's delay, and publishes diagnostics. That node needs no change.

    python3 ros2_node.py --ros-args -p input:=/camera/image -p output:=/detections -p deadline_ms:=33.0

It needs pyzmq, and wattpace_client.py beside it.
"""

import contextlib
import functools
import importlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from wattpace_client import Client

# A serialised message has four bytes about its encoding, and then its first field.
STAMP = slice(4, 12)


class Delays:
    """Pairs each output with its input: by the stamp if the node copies it, and else as a node with no queue works."""

    def __init__(self) -> None:
        self._inputs: deque[tuple[bytes | None, float]] = deque(maxlen=256)
        self._free_s = 0.0
        self._copies = False

    def arrived(self, stamp: bytes | None, now_s: float) -> None:
        self._inputs.append((stamp, now_s))

    def answered(self, stamp: bytes | None, now_s: float) -> float | None:
        """The delay in seconds, or `None` if its input was not seen."""
        same = [each for each in self._inputs if stamp is not None and each[0] == stamp]
        waited = [each for each in self._inputs if each[1] <= self._free_s]
        self._free_s, self._copies = now_s, self._copies or bool(same)
        if not (found := same if self._copies else waited[-1:] or list(self._inputs)):
            return None
        while self._inputs.popleft() is not found[0]:
            pass
        return now_s - found[0][1]


class Pacer(Node):
    def __init__(self) -> None:
        super().__init__("wattpace")
        told = {name: self.declare_parameter(name, "").value for name in ("input", "output", "client")}
        deadline_ms = self.declare_parameter("deadline_ms", 33.0, ParameterDescriptor(dynamic_typing=True)).value
        if not told["input"] or not told["output"]:
            raise ValueError("give the topics, as in --ros-args -p input:=/camera/image -p output:=/detections")
        topics = [self.resolve_topic_name(told[name]) for name in ("input", "output")]
        self._delays = Delays()
        self._unheard: dict[str, Callable[[bytes | None, float], None]] = dict(
            zip(topics, (self._delays.arrived, self._answered), strict=True)
        )
        self.pace = Client(told["client"] or topics[1], deadline_ms=deadline_ms)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, self._subscribe)
        self.create_timer(1.0, self._publish)

    def _subscribe(self) -> None:
        """A topic's type is known only once somebody uses it."""
        for topic, types in self.get_topic_names_and_types():
            if (take := self._unheard.pop(topic, None)) is not None:
                module, _, name = types[0].replace("/", ".").rpartition(".")
                kind = getattr(importlib.import_module(module), name)
                stamped = next(iter(kind.get_fields_and_field_types().values()), "") == "std_msgs/Header"
                hear = functools.partial(self._hear, take, stamped)
                # Raw, so that no picture is decoded. Best effort hears every publisher, and holds none back.
                self.create_subscription(kind, topic, hear, qos_profile_sensor_data, raw=True)

    def _hear(self, take: Callable[[bytes | None, float], None], stamped: bool, data: bytes) -> None:
        take(data[STAMP] if stamped and any(data[STAMP]) else None, time.monotonic())

    def _answered(self, stamp: bytes | None, now_s: float) -> None:
        if (delay_s := self._delays.answered(stamp, now_s)) is not None:
            self.pace.step(delay_s * 1000)

    def _publish(self) -> None:
        message, status = DiagnosticArray(), self.pace.ask("status")
        message.header.stamp = self.get_clock().now().to_msg()
        if status is None:
            message.status = [entry("board", DiagnosticStatus.STALE, "the daemon does not answer", {})]
        else:
            message.status = entries(status, [f"nothing uses {topic}" for topic in self._unheard])
        self._diagnostics.publish(message)


def entry(name: str, level: bytes, text: str, values: dict[str, Any]) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items() if value is not None]
    return DiagnosticStatus(level=level, name=f"wattpace: {name}", message=text, hardware_id="wattpace", values=pairs)


def entries(status: dict[str, Any], problems: list[str]) -> list[DiagnosticStatus]:
    ok, warn = DiagnosticStatus.OK, DiagnosticStatus.WARN
    values = {key: status[key] for key in ("board", "figures", "power_w", "energy_j", "battery_pct")}
    values |= {f"{domain}_hz": rate_hz for domain, rate_hz in status["clocks_hz"].items()}
    values |= {f"{zone}_c": heat_c for zone, heat_c in status["temperatures_c"].items()}
    problems = [*problems, *status["problems"], *(f"limited by {name}" for name in status["limited"])]
    found = [entry("board", warn if problems else ok, "; ".join(problems) or "ok", values)]
    for lease in status["leases"]:
        values = {key: lease[key] for key in ("policy", "frames", "latency_ms", "deadline_ms", "miss_rate")}
        troubled = lease["state"] == "silent" or lease["best_latency_ms"] is not None
        found.append(entry(f"lease {lease['name']}", warn if troubled else ok, lease["reason"], values))
    return found


def main() -> None:
    rclpy.init()
    try:
        node = Pacer()
    except ValueError as error:
        raise SystemExit(str(error)) from error
    with contextlib.closing(node.pace), contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
