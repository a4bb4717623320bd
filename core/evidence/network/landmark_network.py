"""BlazePose's landmark network: one person's landmarks, heat-maps and mask, from a crop."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.special import expit

from ...arrays import Floats, Image
from ...body import landmarks
from ...jit import gil_kernel, kernel
from .inference import LANDMARKS, infer, network_input
from .network_crop import NetworkCrop

INPUT_CELLS = 256  # side of the network's input and mask, in pixels
HEAT_CELLS = 64  # side of a heat-map
_PEAK_RADIUS = 3  # heat-map cells round a landmark over which the centroid is taken
_MIN_PEAK_HEAT = 0.3  # heat from which a peak counts; it counts fully from twice this
_CLEAR_HEAT, _HEAT_POWER = 0.7, 4  # weight = (heat / _CLEAR_HEAT)^_HEAT_POWER, up to 1
_FAINT_HEAT = 0.45  # below which a landmark is more guessed than seen
_GUESS_WEIGHT = 0.1  # the factor for a landmark that is off the mask or the picture
_AROUND = 3 * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])  # cells of the mask
_MAX_LOGIT = 6.3  # a logit beyond this rounds to 0 or 255
_SIGMOID_TABLE = np.rint(255 * expit(np.linspace(-_MAX_LOGIT, _MAX_LOGIT, 2049)[1::2])).astype(
    np.uint8
)


@dataclass(frozen=True, eq=False)
class Detection2D:
    """The network's output for one crop. Landmarks are in the order of `landmarks.NAMES`."""

    crop: NetworkCrop
    presence: float  # the probability that the crop holds a person
    pixels: Floats  # (33, 2) in the picture
    confidences: Floats  # (33,) from 0 to 1; low when hidden, 0 outside the picture
    heat_logits: Floats  # (64, 64, 33) over the crop: see `NetworkCrop.picture_from_grid`
    soft_mask: Image  # (256, 256) over the crop: the person's probability, 0 to 255
    next_crop: NetworkCrop  # the crop that the network predicts for this person
    pose_3d: Floats | None = None  # (33, 3) metres from the hips, along the crop's axes and depth

    def heat(self, pixels: Floats) -> Floats:
        """(..., 33): each landmark's heat-map, from 0 to 1, at its own pixel (..., 33, 2)."""
        cells = self.crop.to_grid(pixels, HEAT_CELLS)
        corner = np.clip(np.floor(cells).astype(int), 0, HEAT_CELLS - 2)
        weights = np.maximum(1 - np.abs(cells[..., None] - corner[..., None] - [0, 1]), 0)
        x, y, channels = corner[..., 0], corner[..., 1], np.arange(landmarks.COUNT)
        corners = [
            weights[..., 0, i]
            * weights[..., 1, j]
            * expit(self.heat_logits[y + j, x + i, channels])
            for i in (0, 1)
            for j in (0, 1)
        ]
        return np.sum(corners, axis=0)

    @cached_property
    def heats(self) -> Floats:
        """(33,) each landmark's heat where it was found."""
        return self.heat(self.pixels)

    @cached_property
    def unoccluded(self) -> Floats:
        """(33,) from 0 to 1: low for a landmark that is behind something or off the picture.

        The network still places such a landmark, but its mask ends before it. The mask also omits
        thin parts, whose heat then vouches for them.
        """
        clear = np.minimum(self.heats / _CLEAR_HEAT, 1) ** _HEAT_POWER
        return np.maximum(self.covers(self.pixels), clear) * (self.confidences > 0)

    @property
    def visibility(self) -> Floats:
        """(33,) from 0 to 1: whether each landmark is seen at all, rather than guessed."""
        return self.unoccluded * np.minimum(self.heats / _FAINT_HEAT, 1) ** 3

    @property
    def weights(self) -> Floats:
        """(33,) from 0 to 1: the inverse variance of each landmark, over that of a clear one.

        A landmark's error is about inversely proportional to the square of its heat.
        """
        weights = np.minimum(self.heats / _CLEAR_HEAT, 1) ** _HEAT_POWER
        return weights * np.maximum(self.unoccluded, _GUESS_WEIGHT)

    @property
    def clarity(self) -> float:
        """The mean heat of the hottest third of the limb joints: low for a pillar or a coat."""
        return float(np.sort(self.heats[landmarks.LIMB_JOINTS])[-4:].mean())

    def covers(self, pixels: Floats) -> Floats:
        """(N,) the mask's largest probability within a few cells of the picture's pixels (N, 2)."""
        cells = np.rint(self.crop.to_grid(pixels, INPUT_CELLS)).astype(int)[:, None] + _AROUND
        x, y = np.moveaxis(np.clip(cells, 0, INPUT_CELLS - 1), -1, 0)
        return self.soft_mask[y, x].max(1) / 255

    def mask(self, box: tuple[int, int, int, int]) -> Image:
        """The person's probability, 0 to 255, over (left, top, right, bottom) of the picture."""
        left, top, right, bottom = box
        affine = self.crop.picture_from_grid(INPUT_CELLS)
        affine[:, 2] -= (left, top)
        return cv2.warpAffine(self.soft_mask, affine, (right - left, bottom - top))


def detect_landmarks(picture: Image, crop: NetworkCrop) -> Detection2D:
    """Runs the network on one crop of a BGR picture."""
    rgb = network_input(crop.cut(picture, INPUT_CELLS), 0.0)
    rows, presence, heat, pose_3d, mask = infer(LANDMARKS, rgb)
    rows = rows.reshape(-1, 5).astype(float)  # x, y, depth, visible, inside the crop
    fractions = rows[:, :2] / INPUT_CELLS
    hips, top = crop.to_picture(fractions[landmarks.COUNT : landmarks.COUNT + 2])
    order = landmarks.MIRROR if crop.mirrored else np.arange(landmarks.COUNT)
    if crop.mirrored:
        heat[..., : landmarks.COUNT] = heat[..., order]
    pixels = crop.to_picture(_refine_with_heat_maps(fractions[order], heat))
    inside = ((pixels >= 0) & (pixels < picture.shape[1::-1])).all(axis=1)
    confidences = expit(rows[order, 3]) * inside
    return Detection2D(
        crop,
        float(presence[0]),
        pixels,
        confidences,
        heat[..., : landmarks.COUNT],
        _probability(mask),
        NetworkCrop.of_circle(hips, top),
        pose_3d.reshape(-1, 3)[order].astype(float),
    )


@kernel
def _probability(logits: Floats) -> Image:
    out = np.empty(logits.shape, np.uint8)
    gain, offset = (
        np.float32(len(_SIGMOID_TABLE) / (2 * _MAX_LOGIT)),
        np.float32(len(_SIGMOID_TABLE) / 2),
    )
    for y in range(logits.shape[0]):
        for x in range(logits.shape[1]):
            index = min(max(int(gain * logits[y, x] + offset), 0), len(_SIGMOID_TABLE) - 1)
            out[y, x] = _SIGMOID_TABLE[np.uint32(index)]
    return out


@gil_kernel
def _refine_with_heat_maps(fractions: Floats, heat_logits: Floats) -> Floats:
    """Moves each regressed landmark to the centroid of its heat-map nearby, where that is hot."""
    refined = fractions.copy()
    for i in range(len(fractions)):
        column, row = (round(fractions[i, 0] * HEAT_CELLS), round(fractions[i, 1] * HEAT_CELLS))
        total, sum_x, sum_y, max_heat = 1e-12, 0.0, 0.0, 0.0
        for y in range(max(row - _PEAK_RADIUS, 0), min(row + _PEAK_RADIUS + 1, HEAT_CELLS)):
            for x in range(
                max(column - _PEAK_RADIUS, 0), min(column + _PEAK_RADIUS + 1, HEAT_CELLS)
            ):
                heat = 1 / (1 + np.exp(-float(heat_logits[y, x, i])))
                total, sum_x, sum_y = total + heat, sum_x + heat * x, sum_y + heat * y
                max_heat = max(max_heat, heat)
        weight = min(max(max_heat / _MIN_PEAK_HEAT - 1, 0.0), 1.0)
        refined[i, 0] += weight * (sum_x / total / HEAT_CELLS - fractions[i, 0])
        refined[i, 1] += weight * (sum_y / total / HEAT_CELLS - fractions[i, 1])
    return refined
