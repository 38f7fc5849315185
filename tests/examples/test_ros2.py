import contextlib
import itertools
import json
import os
import signal
import socket
import statistics
import subprocess

import pytest

from support import PROJECT

pytestmark = pytest.mark.stacks


@pytest.mark.parametrize("output", ["stamped", "plain"])
def test_the_node_governs_another_and_publishes_diagnostics(serve, tmp_path, output):
    assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == [], "DDS calls out to all"
    daemon, python = serve("--mock", "orin-nano"), os.environ["ROS_PYTHON"]
    settings = {"env": os.environ | {"ROS_HOME": str(tmp_path)}, "text": True}
    arguments = "--ros-args -p input:=/camera/image -p output:=detections -p deadline_ms:=90"
    with contextlib.ExitStack() as stack:
        node = stack.enter_context(
            subprocess.Popen([python, PROJECT / "examples/ros2_node.py", *arguments.split()], **settings)
        )
        stack.callback(node.kill)
        robot = stack.enter_context(
            subprocess.Popen([python, PROJECT / "tests/support/ros_robot.py", output], stdout=-1, **settings)
        )
        stack.callback(robot.kill)
        heard, name = (json.loads(line) for line in itertools.islice(robot.stdout, 60)), "wattpace: lease /detections"
        told = list(itertools.islice((own for own in heard if int(own.get(name, {}).get("frames", 0)) > 30), 5))
        assert statistics.median(float(own[name]["latency_ms"]) for own in told) == pytest.approx(41, abs=8)
        assert (told[-1][name]["policy"], told[-1]["wattpace: board"]["figures"]) == ("deadline", "modelled")
        status = daemon.ask("status")
        assert any(rate_hz < status["rates_hz"][domain][-1] for domain, rate_hz in status["held_hz"].items())
        daemon.stop()
        assert any(own["wattpace: board"]["text"] == "the daemon does not answer" for own in heard)
        node.send_signal(signal.SIGINT)
        assert node.wait(10) == 0
