"""Pictures whose content is known, and damage to their files."""

import cv2
import numpy as np

WHITE = np.full(3, 255.0)
CENTRE, RADIUS = np.array([100.3, 80.6]), 30.0


def noise(count=12, size=(320, 320)):
    return np.random.default_rng(0).integers(0, 256, (count, size[1], size[0], 3), np.uint8)


def cut(path, share):
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])


def blotches(random, low, high, cells=40):
    return cv2.resize(
        random.integers(low, high, (cells, cells, 3), np.uint8),
        (200, 200),
        interpolation=cv2.INTER_CUBIC,
    )


def disc(centre, radius):
    distances = np.linalg.norm(np.mgrid[:200, :200][::-1].T - centre, axis=-1).T
    return np.clip((radius - distances) / 2 + 0.5, 0, 1)[..., None]


def turned_pair(random):
    before = blotches(random, 0, 255)[..., 0].copy()
    motion = cv2.getRotationMatrix2D((100, 100), 25, 1.1) + np.array([[0, 0, 3.3], [0, 0, -2.6]])
    return before, cv2.warpAffine(before // 8 * 7 + 25, motion, (200, 200)), motion
