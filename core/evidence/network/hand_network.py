"""MediaPipe's hand landmark network: one hand's 21 landmarks, from a crop."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Image
from .inference import HAND, infer, network_input
from .network_crop import NetworkCrop

_INPUT_CELLS = 224  # side of the network's input, in pixels
# As the network was trained: the crop is twice the box of the palm and the first phalanges,
# shifted toward the fingers.
_BOX_LANDMARKS = [0, 1, 2, 3, 5, 6, 9, 10, 13, 14, 17, 18]
_KNUCKLES = [5, 9, 9, 13]
_MARGIN, _SHIFT = 2.0, 0.1


@dataclass(frozen=True, eq=False)
class HandDetection:
    """The wrist, then three joints and the tip of each finger, from the thumb on."""

    pixels: Floats  # (21, 2) in the picture
    confidences: Floats  # (21,) from 0 to 1
    depths: Floats | None = None  # (21,) pixels farther from the camera than the wrist
    rightness: float = 0.5  # the probability that it is a right hand


def detect_hand(picture: Image, crop: NetworkCrop) -> HandDetection:
    """Runs the network on one crop of a BGR picture."""
    rgb = network_input(crop.cut(picture, _INPUT_CELLS), 0.0)
    rows, presence, rightness, pose_3d = infer(HAND, rgb)
    fractions = rows.reshape(-1, 3).astype(float) / _INPUT_CELLS
    pixels = crop.to_picture(fractions[:, :2])
    inside = ((pixels >= 0) & (pixels < picture.shape[1::-1])).all(axis=1)
    # The landmarks' own depths are too flat. The 3D hand is scaled to match the picture.
    pose_3d = pose_3d.reshape(-1, 3).astype(float)
    scale = np.linalg.norm(pixels.std(0)) / max(float(np.linalg.norm(pose_3d[:, :2].std(0))), 1e-9)
    return HandDetection(
        pixels,
        float(presence[0]) * inside,
        (pose_3d[:, 2] - pose_3d[0, 2]) * scale,
        float(1 - rightness[0] if crop.mirrored else rightness[0]),
    )


def hand_crop(pixels: Floats, min_side: float, max_side: float) -> NetworkCrop:
    """The crop for a hand whose landmarks are expected at these pixels (21, 2), fingers up."""
    x, y = pixels[_KNUCKLES].mean(0) - pixels[0]
    angle = float(np.arctan2(x, -y))
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    upright = pixels[_BOX_LANDMARKS] @ axes.T
    low, high = upright.min(0), upright.max(0)
    centre = (low + high) / 2 - [0, _SHIFT * (high - low)[1]]
    side = float(np.clip(_MARGIN * (high - low).max(), min_side, max_side))
    return NetworkCrop(centre @ axes, side, angle)
