"""BlazePose's landmark network: one person's landmarks, heat-maps and mask, from a crop."""


from dataclasses import dataclass


import cv2
import numpy as np

from scipy.special import expit


from ..arrays import Floats, Image

from ..model import landmarks
from .crops import Crop
from .inference import LANDMARKS, infer

INPUT_CELLS = 256
HEAT_CELLS = 64
_PEAK_RADIUS = 3  # cells of a heat-map

@dataclass(frozen=True, eq=False)
class Sighting:
    """What the network saw in one crop. Landmarks are in the order of `landmarks.NAMES`."""

    crop: Crop
    presence: float  # the probability that the crop holds a person
    pixels: Floats  # (33, 2) in the picture
    confidences: Floats  # (33,) from 0 to 1; low when hidden, 0 outside the picture
    heat_logits: Floats  # (64, 64, 33) over the crop: see `Crop.picture_from_grid`
    mask_logits: Floats  # (256, 256) over the crop; positive on the person
    next_crop: Crop  # the network's own idea of the right crop

    def heat(self, pixels: Floats) -> Floats:
        """(..., 33): each landmark's heat-map, from 0 to 1, at its own pixel (..., 33, 2)."""
        cells = self.crop.to_grid(pixels, HEAT_CELLS)
        corner = np.clip(np.floor(cells).astype(int), 0, HEAT_CELLS - 2)
        near = np.maximum(1 - np.abs(cells[..., None] - corner[..., None] - [0, 1]), 0)
        x, y, each = corner[..., 0], corner[..., 1], np.arange(landmarks.COUNT)
        corners = [
            near[..., 0, i] * near[..., 1, j] * expit(self.heat_logits[y + j, x + i, each])
            for i in (0, 1)
            for j in (0, 1)
        ]
        return np.sum(corners, axis=0)

    def soft_mask(self) -> Image:
        """(256, 256): the person's probability, 0 to 255, over the crop."""
        return cv2.convertScaleAbs(1 / (1 + cv2.exp(-self.mask_logits.clip(-20, 20))), alpha=255)

    def mask(self, box: tuple[int, int, int, int]) -> Image:
        """The person's probability, 0 to 255, over (left, top, right, bottom) of the picture."""
        left, top, right, bottom = box
        affine = self.crop.picture_from_grid(INPUT_CELLS)
        affine[:, 2] -= (left, top)
        return cv2.warpAffine(self.soft_mask(), affine, (right - left, bottom - top))


def look(picture: Image, crop: Crop) -> Sighting:
    """Runs the network on one crop of a BGR picture."""
    rgb = cv2.cvtColor(crop.cut(picture, INPUT_CELLS), cv2.COLOR_BGR2RGB).astype(np.float32) / 255
    rows, presence, heat, mask = infer(LANDMARKS, rgb)
    rows = rows.reshape(-1, 5).astype(float)  # x, y, depth, visible, inside the crop
    fractions = rows[:, :2] / INPUT_CELLS
    hips, top = crop.to_picture(fractions[landmarks.COUNT : landmarks.COUNT + 2])
    order = landmarks.MIRROR if crop.mirrored else np.arange(landmarks.COUNT)
    heat = heat[..., order]
    pixels = crop.to_picture(_at_peaks(fractions[order], heat))
    inside = ((pixels >= 0) & (pixels < picture.shape[1::-1])).all(axis=1)
    confidences = expit(rows[order, 3]) * inside
    return Sighting(
        crop, float(presence[0]), pixels, confidences, heat, mask, Crop.of_circle(hips, top)
    )


def _at_peaks(fractions: Floats, heat_logits: Floats) -> Floats:
    """Moves each regressed landmark to the centroid of its heat-map nearby, where that is hot."""
    steps = np.arange(-_PEAK_RADIUS, _PEAK_RADIUS + 1)
    window = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    cells = np.round(fractions * HEAT_CELLS).astype(int)[:, None] + window
    x, y = np.moveaxis(np.clip(cells, 0, HEAT_CELLS - 1), -1, 0)
    heat = expit(heat_logits[y, x, np.arange(len(fractions))[:, None]])
    heat *= ((cells >= 0) & (cells < HEAT_CELLS)).all(axis=-1)
    centroids = (heat[..., None] * cells).sum(axis=1) / (heat.sum(axis=1)[:, None] + 1e-12)
    trust = np.clip((heat.max(axis=1, keepdims=True) - 0.3) / 0.3, 0, 1)
    return fractions + trust * (centroids / HEAT_CELLS - fractions)
