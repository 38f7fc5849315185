"""Bringing any frame to the one size at which the line finder's settings hold."""

import math
from typing import Any

import cv2
import numpy.typing as npt

Array = npt.NDArray[Any]

MAX_PIXELS = 64_000_000
WORKING_DIAGONAL_PX = 800


def to_working_grey(image: Array) -> Array:
    grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
    height, width = grey.shape
    scale = WORKING_DIAGONAL_PX / math.hypot(width, height)
    size = max(8, round(width * scale)), max(8, round(height * scale))
    if size == (width, height):
        return grey
    return cv2.resize(grey, size, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR)
