"""A strict `cv2.cuda` that computes on the CPU: the real one's signatures, type checks and array layouts."""

import types

import cv2
import numpy as np


class GpuMat:
    """As the real one, it has no shape and no dtype."""

    __slots__ = ("_data",)
    transfers: list[str] = []

    def __init__(self):
        self._data = None

    def upload(self, arr):
        if not isinstance(arr, np.ndarray):
            raise AssertionError("the real upload aborts the process on anything but an array")
        self.transfers.append("upload")
        self._data = arr.copy()

    def download(self):
        assert not self.empty(), "test empty() before download()"
        self.transfers.append("download")
        return self._data.copy()

    def empty(self):
        return self._data is None


def _grey(image):
    if not isinstance(image, GpuMat):
        raise cv2.error("(-213) getGpuMat is available only for cuda::GpuMat")
    if image.empty() or image._data.dtype != np.uint8 or image._data.ndim != 2:
        raise cv2.error("(-215) image.type() == CV_8UC1")
    return image._data


def _into(dst, data):
    if dst is not None and not isinstance(dst, GpuMat):
        raise cv2.error("(-5) overload resolution failed")
    dst = dst or GpuMat()
    dst._data = data
    return dst


def _segments(edges, rho, theta, shortest, gap, votes):
    """Walk the whole line of each peak of the accumulator, consuming no pixels, as the CUDA detector does."""
    found = []
    peaks = cv2.HoughLines(edges, rho, theta, votes)
    for distance, angle in () if peaks is None else peaks.reshape(-1, 2):
        cos, sin = np.cos(angle), np.sin(angle)
        if abs(sin) > abs(cos):
            x = np.arange(edges.shape[1])
            y = np.rint((distance - x * cos) / sin).astype(int)
        else:
            y = np.arange(edges.shape[0])
            x = np.rint((distance - y * sin) / cos).astype(int)
        inside = (x >= 0) & (x < edges.shape[1]) & (y >= 0) & (y < edges.shape[0])
        x, y = x[inside], y[inside]
        on = np.flatnonzero(edges[y, x])
        for run in np.split(on, np.flatnonzero(np.diff(on) > gap + 1) + 1):
            if len(run) and run[-1] - run[0] >= shortest:
                found.append((x[run[0]], y[run[0]], x[run[-1]], y[run[-1]]))
    return np.array(found, np.int32).reshape(-1, 4)


def install(monkeypatch, version="4.10.0", devices=1):
    """Returns the module. While its `broken` names a stage, that stage fails as on a lost device."""
    cuda = types.SimpleNamespace(broken=None, getCudaEnabledDeviceCount=lambda: devices)
    shuffle = np.random.default_rng(1)

    def check(stage=None):
        assert devices > 0, "without a device, nothing but the count may be called"
        if stage is not None and cuda.broken == stage:
            raise cv2.error("(-217:Gpu API call) unspecified launch failure")

    def createGaussianFilter(srcType, dstType, ksize, sigma1, sigma2=0, rowBorderMode=4, columnBorderMode=-1):
        check()
        if srcType != cv2.CV_8UC1 or dstType != srcType or not all(side % 2 and side <= 31 for side in ksize):
            raise cv2.error("(-215) unsupported Gaussian filter")

        def apply(src, dst=None, stream=None):
            check("blur")
            return _into(dst, cv2.GaussianBlur(_grey(src), ksize, sigma1))

        return types.SimpleNamespace(apply=apply)

    def createCannyEdgeDetector(low_thresh, high_thresh, apperture_size=3, L2gradient=False):
        check()

        def detect(image, edges=None, stream=None):
            check("canny")
            return _into(edges, cv2.Canny(_grey(image), low_thresh, high_thresh))

        return types.SimpleNamespace(detect=detect)

    def createHoughSegmentDetector(rho, theta, minLineLength, maxLineGap, maxLines=4096, threshold=None):
        check()
        if threshold is not None and version.startswith("4.5."):
            raise cv2.error("(-5) 'threshold' is an invalid keyword argument")
        if not all(isinstance(value, int) for value in (minLineLength, maxLineGap, maxLines)):
            raise cv2.error("(-5) argument is required to be an integer")

        def detect(src, lines=None, stream=None):
            check("hough")
            found = _segments(_grey(src), rho, theta, minLineLength, maxLineGap, threshold or minLineLength)
            return _into(lines, shuffle.permutation(found)[None, :maxLines] if len(found) else None)

        return types.SimpleNamespace(detect=detect)

    for factory in (createGaussianFilter, createCannyEdgeDetector, createHoughSegmentDetector):
        setattr(cuda, factory.__name__, factory)
    monkeypatch.setattr(GpuMat, "transfers", [])
    monkeypatch.setattr(cv2, "cuda", cuda)
    monkeypatch.setattr(cv2, "cuda_GpuMat", GpuMat)
    monkeypatch.setattr(cv2, "__version__", version)
    return cuda
