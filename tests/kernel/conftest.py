import os

import pytest

if not os.path.exists("/etc/systemd/system/rig.service"):
    pytest.exit("these tests change /sys and /etc, so they run only through `make test-kernel`", 2)
