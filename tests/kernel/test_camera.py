"""A real V4L2 driver."""

import subprocess
import time

from wattpace.pipelines.live import LiveSource


def free():
    return subprocess.run("v4l2-ctl -v width=320,height=180", shell=True, capture_output=True).returncode == 0


def test_a_camera_is_released_when_gated_and_found_again_after_it_was_unplugged(caplog):
    assert free()
    source, seen_free = LiveSource("/dev/video0"), []

    def wanted(stopped):
        """Off until the device is seen to be free, and then on."""
        if stopped and free():
            seen_free.append(True)
        return bool(seen_free)

    try:
        assert (next(source.pictures(0, lambda stopped: True)).image.ndim, free()) == (3, False)
        pictures = source.pictures(0, wanted)
        assert (next(pictures).source, seen_free) == ("/dev/video0", [True])
        subprocess.run("v4l2-ctl -c disconnect=1", shell=True, check=False)
        end_s = time.monotonic() + 60
        while subprocess.run("rmmod vivid", shell=True, capture_output=True).returncode and time.monotonic() < end_s:
            time.sleep(0.5)
        subprocess.run("modprobe vivid node_types=1", shell=True, check=True)
        assert [next(pictures).image.ndim for _ in range(3)] == [3] * 3
    finally:
        source.close()
    assert "is back" in caplog.text
