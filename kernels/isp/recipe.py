"""The versions of the ISP, and each one's per-pixel stages folded into one matrix and one curve."""

import functools
from dataclasses import dataclass

import cv2
import numpy as np

from wattpace.errors import InputError, unknown
from wattpace.kernels.images import Array
from wattpace.kernels.isp.raw import RawFormat

# Table 3.1: denoise, colour transform, gamut map and tone map. Every version demosaics.
VERSIONS = {
    "S0": ("DN", "CT", "GM", "TM"),
    "S1": ("DN", "CT", "TM"),
    "S2": ("DN", "CT", "GM"),
    "S3": ("DN", "GM", "TM"),
    "S4": ("CT",),
    "S5": ("GM",),
    "S6": ("TM",),
    "S7": ("DN",),
    "S8": ("CT", "GM", "TM"),
}
HEADROOM = 2.0
"""The most that a channel can hold after the matrix, where white is 1."""
_KNEE = 0.8
# OpenCV names a pattern by the second row's second and third sites.
_CODES = {
    "RGGB": cv2.COLOR_BayerBG2BGR,
    "GRBG": cv2.COLOR_BayerGB2BGR,
    "GBRG": cv2.COLOR_BayerGR2BGR,
    "BGGR": cv2.COLOR_BayerRG2BGR,
}
_SRGB_TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def gamut_map(linear: Array) -> Array:
    """Rolls a channel off towards 1, so that a colour outside the display's range keeps its detail."""
    over = np.maximum(linear - _KNEE, 0)
    mapped: Array = linear - over + over / (1 + over * (1 / (1 - _KNEE) - 1 / (HEADROOM - _KNEE)))
    return mapped


def tone_map(linear: Array) -> Array:
    """The sRGB curve."""
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def colour_matrix(described: RawFormat) -> Array:
    """From white-balanced camera RGB to linear sRGB."""
    matrix = np.array(described.color_matrix, float)
    if described.color_matrix_kind == "camera_rgb_to_output_rgb":
        return matrix
    to_camera = matrix @ _SRGB_TO_XYZ
    if to_camera.sum(axis=1).min() < 1e-3:
        raise InputError("color_matrix gives white no response in one channel; is color_matrix_kind right?")
    return np.linalg.inv(to_camera / to_camera.sum(axis=1, keepdims=True))  # Scaled so that white stays white.


@dataclass(frozen=True, eq=False)
class Recipe:
    """Channels are in the order B, G, R."""

    stages: tuple[str, ...]
    demosaic_code: int
    ceiling: Array
    """The samples that are white once balanced. Above them, a burnt-out sky would turn pink."""
    matrix: Array
    """3 by 4, from samples to linear light: black level, white balance and colour at once."""

    def curve(self, linear: Array) -> Array:
        """Gamut and tone at once, to 8 bits."""
        values = np.clip(gamut_map(linear) if "GM" in self.stages else linear, 0, 1)
        return np.asarray(np.rint(255 * (tone_map(values) if "TM" in self.stages else values)), np.uint8)


@functools.lru_cache(64)
def recipe(described: RawFormat, version: str) -> Recipe:
    if version not in VERSIONS:
        raise InputError(unknown("ISP version", version, VERSIONS))
    coloured = "CT" in VERSIONS[version]
    gains = np.array(described.wb_gains_rgb) if coloured else np.ones(3)
    black = described.black_rgb
    span = (described.white - black) * gains.min() / gains
    weights = (colour_matrix(described) if coloured else np.eye(3)) / span
    matrix = np.column_stack([weights[::-1, ::-1], -(weights @ black)[::-1]])
    return Recipe(VERSIONS[version], _CODES[described.pattern], (black + span)[::-1], matrix)
