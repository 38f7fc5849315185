"""A textured street seen by a stereo camera with an IMU, written as EuRoC or KITTI write theirs."""

import functools

import cv2
import numpy as np

BASELINE_M, START_NS = 0.3, 1_403_636_579_000_000_000
GRAVITY = np.array([0, 9.81, 0])
# The IMU has x up, y right and z ahead, and sits beside the camera.
CAMERA_IN_IMU = np.array([[0, -1, 0, -0.02], [1, 0, 0, -0.06], [0, 0, 1, 0.01], [0, 0, 0, 1.0]])
_WALLS = ((0, -5.0, 2, 1), (0, 6.0, 2, 1), (1, 1.6, 0, 2), (2, 70.0, 0, 1))  # Axis, place, and the texture's axes.


@functools.cache
def _texture():
    random = np.random.default_rng(0)
    layers = (cv2.resize(random.random((n, n), np.float32), (2048, 2048), interpolation=0) for n in (37, 128, 411))
    return cv2.GaussianBlur(sum(layers) * 85, (0, 0), 1.5).astype(np.uint8)


def pose_at(time_s, speed_m_s=3.0):
    pose = np.eye(4)
    pose[:3, :3] = cv2.Rodrigues(np.array([0.04, 0.2, 0.03]) * np.sin(np.array([2.1, 1.3, 1.7]) * time_s))[0]
    pose[:3, 3] = 1 - np.cos(1.3 * time_s), 0.1 * np.sin(2.5 * time_s), speed_m_s * time_s + 0.3 * np.sin(2 * time_s)
    return pose


def matrix(size):
    return np.array([[0.7 * size[0], 0, size[0] / 2], [0, 0.7 * size[0], size[1] / 2], [0, 0, 1]])


@functools.cache
def _rays(size, k1):
    grid = np.dstack(np.meshgrid(*map(np.arange, size))).astype(np.float32).reshape(-1, 1, 2)
    flat = cv2.undistortPoints(grid, matrix(size), np.array([k1, 0, 0, 0])).reshape(size[1], size[0], 2)
    return np.dstack([flat, np.ones(size[::-1], np.float32)])


def render(pose, size, k1=0.0, seed=0):
    rays, nearest, maps = cv2.transform(_rays(size, k1), pose[:3, :3]), np.float32(1e3), [0, 0]
    for axis, place, *across in _WALLS:
        far = np.float32(place - pose[axis, 3]) / (rays[..., axis] + 1e-9)
        hit = (far > 0) & (far < nearest)
        nearest, scale = np.where(hit, far, nearest), 8 if axis == 2 else 25
        maps = [
            np.where(hit, (rays[..., k] * far + np.float32(pose[k, 3] + 7 * place)) * scale, old)
            for k, old in zip(across, maps, strict=True)
        ]
    image = cv2.remap(_texture(), *(np.float32(each % 2047) for each in maps), cv2.INTER_LINEAR)
    noise = np.random.default_rng(seed).standard_normal(image.shape, np.float32)
    return (cv2.GaussianBlur(image, (0, 0), 0.7) + 2 * noise).clip(0, 255).astype(np.uint8)


def pair(pose, size, k1=0.0, seed=0):
    right = pose.copy()
    right[:3, 3] += BASELINE_M * pose[:3, 0]
    return render(pose, size, k1, 2 * seed), render(right, size, k1, 2 * seed + 1)


def write_kitti(folder, poses, size=(480, 270)):
    """A pose of `None` gives black pictures."""
    for number, pose in enumerate(poses):
        images = [np.zeros(size[::-1], np.uint8)] * 2 if pose is None else pair(pose, size, seed=number)
        for name, image in zip(("image_0", "image_1"), images, strict=True):
            (folder / name).mkdir(parents=True, exist_ok=True)
            cv2.imwrite(str(folder / name / f"{number:06}.png"), image)
    rows = (np.column_stack([matrix(size), (-matrix(size)[0, 0] * BASELINE_M * n, 0, 0)]).ravel() for n in range(2))
    (folder / "calib.txt").write_text("".join(f"P{n}: {' '.join(map(str, row))}\n" for n, row in enumerate(rows)))
    return folder


def _write_sensor(folder, in_body, lines, more=""):
    (folder / "data").mkdir(parents=True)
    (folder / "sensor.yaml").write_text(
        f"%YAML:1.0\nT_BS:\n  cols: 4\n  rows: 4\n  data: {in_body.ravel().tolist()}\n{more}"
    )
    (folder / "data.csv").write_text("#timestamp [ns],rest\r\n" + "".join(f"{line}\r\n" for line in lines))


def write_euroc(folder, duration_s, blind_s=(0, 0), size=(376, 240), k1=-0.2):
    """Pictures at 20 Hz, but for `blind_s`, and a noisy, biased IMU at 200 Hz."""
    times_ns = [ns for ns in range(0, int(duration_s * 1e9), 50_000_000) if not blind_s[0] < ns / 1e9 < blind_s[1]]
    (focal_px, _, x), (_, _, y), _ = matrix(size).tolist()
    more = f"resolution: {list(size)}\nintrinsics: {[focal_px, focal_px, x, y]}\n"
    more += f"distortion_coefficients: [{k1}, 0, 0, 1e-9]\n"
    for number in range(2):
        in_body = CAMERA_IN_IMU.copy()
        in_body[:3, 3] += number * BASELINE_M * in_body[:3, 0]
        _write_sensor(folder / f"mav0/cam{number}", in_body, [f"{START_NS + ns},{ns}.png" for ns in times_ns], more)
    for ns in times_ns:
        for number, image in enumerate(pair(pose_at(ns / 1e9), size, k1, ns)):
            cv2.imwrite(str(folder / f"mav0/cam{number}/data/{ns}.png"), image)
    random, lines = np.random.default_rng(1), []
    for ns in range(0, int(duration_s * 1e9), 5_000_000):
        before, now, after = (pose_at(ns / 1e9 + step_s) @ np.linalg.inv(CAMERA_IN_IMU) for step_s in (-1e-3, 0, 1e-3))
        rates = cv2.Rodrigues(before[:3, :3].T @ after[:3, :3])[0].ravel() / 2e-3
        force = now[:3, :3].T @ ((before - 2 * now + after)[:3, 3] / 1e-6 - GRAVITY)
        sensed = (
            np.append(rates, force)
            + np.array([0.02, -0.01, 0.03, 0.1, -0.1, 0.05])
            + random.normal(0, [0.003] * 3 + [0.03] * 3)
        )
        lines.append(",".join(map(str, (START_NS + ns, *sensed))))
    _write_sensor(folder / "mav0/imu0", np.eye(4), lines)
    return folder
