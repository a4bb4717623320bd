"""UV layouts for test meshes, and reading baked images back."""

import cv2
import numpy as np


def separate_uvs(count):
    """(count, 3, 2): each triangle in a grid cell of its own."""
    side = int(np.ceil(np.sqrt(count)))
    cells = np.column_stack(np.divmod(np.arange(count), side))
    return ((cells[:, None] + [(0.05, 0.05), (0.95, 0.05), (0.05, 0.95)]) / side).astype(np.float32)


def decode(png):
    return cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_COLOR)


def face_colours(image, uvs):
    """(T, 3) BGR at the middle of each triangle."""
    u, v = (uvs.mean(axis=1) % 1 * len(image)).astype(int).T
    return image[len(image) - 1 - v, u].astype(float)
