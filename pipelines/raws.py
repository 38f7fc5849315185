"""Raw Bayer files, each described by a side file."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wattpace.errors import InputError
from wattpace.kernels.isp.raw import Raw, RawFormat, read_format

RAW_SUFFIXES = {".raw", ".bayer"}
_ABOVE_DEPTH = 0.001  # Of the samples: a few may be defects or a sensor's own data.


@functools.lru_cache(1)
def _read_once(side: Path, changed_ns: int) -> RawFormat:
    """A folder's files may share it."""
    return read_format(side)


def describe(path: Path) -> RawFormat:
    """From `NAME.json` or `NAME.raw.json`, or else from the folder's `raw.json`. Raises `InputError`."""
    sides = (path.with_suffix(".json"), path.with_name(f"{path.name}.json"), path.with_name("raw.json"))
    if (side := next(filter(Path.is_file, sides), None)) is None:
        raise InputError(
            f"{path} has no header, so it needs {sides[0].name} beside it: width, height, pattern, bit_depth"
        )
    described = _read_once(side, side.stat().st_mtime_ns)
    size, wanted = path.stat().st_size, described.frames * described.frame_bytes
    if size != wanted:
        rows = described.frames * described.height
        hint = ""
        if size and size % described.frame_bytes == 0:
            hint = f"; is dtype wrong, or does it hold {size // described.frame_bytes} frames?"
        elif size > wanted and size % rows == 0:
            hint = f"; if its rows are padded, stride_bytes is {size // rows}"
        told = f"{rows} rows of {wanted // rows} bytes come to {wanted}"
        raise InputError(f"{path} has {size} bytes, and by {side.name}, {told}{hint}")
    return described


def read_frames(path: Path, described: RawFormat) -> Iterator[Raw]:
    with path.open("rb") as file:
        for _ in range(described.frames):
            data = np.frombuffer(file.read(described.frame_bytes), np.uint8)
            if data.size != described.frame_bytes:
                raise InputError(f"{path} was cut short while it was being read")
            raw = Raw(described, data.reshape(described.height, -1))
            if np.mean(raw.samples(slice(4, None, 15)) > 2**described.bit_depth - 1) > _ABOVE_DEPTH:
                advice = "check bit_depth, the byte order in dtype, and shift_bits"
                raise InputError(f"{path} has samples of more than {described.bit_depth} bits; {advice}")
            yield raw
