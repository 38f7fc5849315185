"""From Hough's rough segments to the straight, oblique edges that can point down a corridor."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from wattpace.kernels.images import Array

# Door frames and cross beams are the commonest edges indoors, and they say nothing of the corridor's direction.
_FLATTEST, _STEEPEST = math.tan(math.radians(10)), math.tan(math.radians(78))
_MOST_SEGMENTS = 1500
_ALONG = np.linspace(-0.45, 0.45, 12, dtype=np.float32)
_ACROSS_PX = np.arange(-3, 4, dtype=np.float32)
_CROOKED_PX = 0.45
_SAME_CELL_PX, _SAME_ANGLE_RAD = 8, math.radians(6)


@dataclass(frozen=True)
class Segments:
    middle_px: Array
    direction: Array
    length_px: Array

    def __len__(self) -> int:
        return len(self.length_px)

    def __getitem__(self, chosen: Array | slice) -> "Segments":
        return Segments(self.middle_px[chosen], self.direction[chosen], self.length_px[chosen])

    @property
    def normal(self) -> Array:
        return np.column_stack([-self.direction[:, 1], self.direction[:, 0]])


def straight_edges(lines: Array, grey: Array) -> Segments:
    """The result does not depend on the order of `lines`, which a GPU shuffles."""
    ends = lines.astype(np.float32)
    span = ends[:, 2:] - ends[:, :2]
    rise, run = np.abs(span[:, 1]), np.abs(span[:, 0])
    oblique = (rise > run * _FLATTEST) & (rise < run * _STEEPEST)
    ends, span = ends[oblique], span[oblique]
    length_px = np.hypot(span[:, 0], span[:, 1])
    direction = span * (np.sign(span[:, 1]) / length_px)[:, None]
    rough = Segments((ends[:, :2] + ends[:, 2:]) / 2, direction, length_px)
    rough = rough[np.lexsort((*direction.T, *rough.middle_px.T, -length_px))]
    if not len(rough):
        return rough
    return _distinct(_snapped(_distinct(rough, _SAME_CELL_PX // 4)[: _MOST_SEGMENTS], grey), _SAME_CELL_PX // 2)


def _distinct(segments: Segments, cell_px: int) -> Segments:
    """Keep the first of those that lie on top of each other. A GPU's Hough finds each edge many times."""
    cells = (segments.middle_px // cell_px).astype(np.int64)
    angles = (np.arctan2(segments.direction[:, 1], segments.direction[:, 0]) // _SAME_ANGLE_RAD).astype(np.int64)
    return segments[np.sort(np.unique((cells[:, 0] * 4096 + cells[:, 1]) * 64 + angles, return_index=True)[1])]


def _snapped(segments: Segments, grey: Array) -> Segments:
    """Fit each to the edge's position between pixels, and drop those that follow a curve or mere texture."""
    normal, span = segments.normal, segments.direction * segments.length_px[:, None]
    along = segments.middle_px[:, None, :] + _ALONG[:, None] * span[:, None, :]
    x, y = ((along[:, :, None, k] + _ACROSS_PX * normal[:, None, None, k]).reshape(len(span), -1) for k in (0, 1))
    levels = cv2.remap(grey, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    slope = np.diff(levels.reshape(len(span), len(_ALONG), -1).astype(np.float32), axis=2)
    rising = np.sign(slope[:, :, 2:4].sum(axis=(1, 2)))
    strength = np.maximum(slope * rising[:, None, None], 0) ** 2
    total = strength.sum(axis=2) + 1e-6
    offset_px = strength @ (_ACROSS_PX[1:] - 0.5) / total
    weight = np.sqrt(total)
    weight /= weight.sum(axis=1, keepdims=True)
    mean_along, mean_px = weight @ _ALONG, (weight * offset_px).sum(axis=1)
    lever, error_px = _ALONG - mean_along[:, None], offset_px - mean_px[:, None]
    tilt_px = (weight * lever * error_px).sum(axis=1) / ((weight * lever**2).sum(axis=1) + 1e-9)
    crooked_px = np.sqrt((weight * (error_px - tilt_px[:, None] * lever) ** 2).sum(axis=1))
    span = span + normal * tilt_px[:, None]
    length_px = np.hypot(span[:, 0], span[:, 1])
    middle_px = segments.middle_px + normal * (mean_px - tilt_px * mean_along)[:, None]
    return Segments(middle_px, span / length_px[:, None], length_px)[crooked_px < _CROOKED_PX]
