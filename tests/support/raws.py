"""Raw frames for tests and benchmarks: packed as sensors pack them, and wrapped as a DNG for LibRaw."""

import io
import json
import struct

import numpy as np

from wattpace.kernels.isp.raw import Raw, RawFormat


def pack(samples, bits, packing, dtype="<u2"):
    """A bit at a time, from the formats' definitions."""
    if packing == "none":
        return samples.astype(dtype).view(np.uint8)
    rows = []
    for row in samples.tolist():
        if packing == "mipi":
            group, data = (2 if bits == 12 else 4), b""
            row += [0] * (-len(row) % group)
            for first in range(0, len(row), group):
                some, spare = row[first : first + group], bits - 8
                low = sum(value % 2**spare << place * spare for place, value in enumerate(some))
                data += bytes(value >> spare for value in some) + low.to_bytes(group * spare // 8, "little")
        else:
            order = -1 if packing == "lsb" else 1
            stream = [int(bit) for value in row for bit in f"{value:0{bits}b}"[::order]]
            data = np.packbits(stream, bitorder="little" if packing == "lsb" else "big").tobytes()
        rows.append(list(data))
    return np.array(rows, np.uint8)


def mosaic(rgb, pattern="RGGB", bit_depth=12, **keys):
    """`rgb` is in the sensor's own levels."""
    samples = np.empty(rgb.shape[:2], "<u2")
    for site, colour in enumerate(pattern):
        samples[site // 2 :: 2, site % 2 :: 2] = rgb[site // 2 :: 2, site % 2 :: 2, "RGB".index(colour)]
    described = RawFormat(
        width=rgb.shape[1], height=rgb.shape[0], pattern=pattern, bit_depth=bit_depth, dtype="uint16", **keys
    )
    return Raw(described, samples.view(np.uint8))


def write_raw(path, data, **keys):
    path.write_bytes(bytes(data))
    path.with_suffix(".json").write_text(json.dumps(keys))
    return path


def as_dng(samples, pattern, black=0, white=65535):
    height, width = samples.shape
    pixels = samples.astype("<u2").tobytes()
    cfa = int.from_bytes(bytes("RGB".index(colour) for colour in pattern), "little")
    tags = [
        *((254, 4, 1, 0), (256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1)),
        *((262, 3, 1, 32803), (273, 4, 1, 8), (277, 3, 1, 1), (278, 4, 1, height), (279, 4, 1, len(pixels))),
        *((33421, 3, 2, 0x20002), (33422, 1, 4, cfa), (50706, 1, 4, 0x401), (50714, 4, 1, black), (50717, 4, 1, white)),
    ]
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    return io.BytesIO(b"II*\0" + struct.pack("<I", 8 + len(pixels)) + pixels + directory)
