"""Tries the backend named with as little as there is without a model, and exits with the reason if it fails."""

import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from wattpace.errors import WattpaceError
from wattpace.kernels.networks.dpu import check_runtime
from wattpace.kernels.networks.onnx import OnnxNetwork


def _field(number: int, *parts: bytes) -> bytes:
    """A protobuf field of under 128 bytes."""
    return bytes([number << 3 | 2, len(body := b"".join(parts))]) + body


def _relu_model() -> bytes:
    two_floats = _field(2, _field(1, b"\x08\x01", _field(2, _field(1, b"\x08\x02"))))
    node = _field(1, _field(1, b"x"), _field(2, b"y"), _field(4, b"Relu"))
    ends = _field(11, _field(1, b"x"), two_floats), _field(12, _field(1, b"y"), two_floats)
    return b"\x08\x07" + _field(7, node, _field(2, b"probe"), *ends) + _field(8, b"\x10\x0d")


def _probe(backend: str) -> str | None:
    if backend == "dpu":
        check_runtime()
        settings = Path("/etc/vart.conf")
        named = re.search(r"firmware:\s*(\S+)", settings.read_text()) if settings.exists() else None
        firmware = os.environ.get("XLNX_VART_FIRMWARE") or (named[1] if named else "/usr/lib/dpu.xclbin")
        return None if os.path.exists(firmware) else f"its firmware {firmware} is missing"
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CACHE_DIRECTORY"] = folder
        (path := Path(folder) / "probe.onnx").write_bytes(_relu_model())
        result = OnnxNetwork(path, backend).run([np.array([-1, 2], np.float32)])[0]
    return None if result.tolist() == [0, 2] else "it computes a wrong result"


try:
    sys.exit(_probe(sys.argv[1]))
except WattpaceError as error:
    sys.exit(str(error))
