"""Approximates a picture as a sum of Gaussians, one per quadtree leaf of uniform colour."""

from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image

SUPPORT = 0.35  # the distance in the HSV cone at which colour similarity falls to 0


@dataclass(frozen=True)
class QuadTreeOptions:
    """Tuning of the quadtree and of its colour space."""

    max_leaf_size: int = 16  # pixels a side; an ROI's size is a multiple of this
    max_colour_std: float = 0.04  # in the HSV cone; a square that varies more is split
    dark_value: float = 0.12  # of the full value; below it, hue and saturation are mostly noise
    value_weight: float = 0.6  # of the value axis: shading changes it far more than the hue


_OPTIONS = QuadTreeOptions()


@dataclass(frozen=True, eq=False)
class ImageGaussians:
    """The isotropic 2D Gaussians of one picture."""

    centres: Floats  # (N, 2) pixels
    radii: Floats  # (N,) pixels: half the square's side
    colours: Floats  # (N, 3) in the HSV cone
    weights: Floats  # (N,) from 0 to 1: how likely each is to be on the actor
    light: Floats  # (3,) the BGR illuminant, by which the picture was divided

    def take(self, chosen: Bools) -> "ImageGaussians":
        parts = self.centres, self.radii, self.colours, self.weights
        centres, radii, colours, weights = (part[chosen] for part in parts)
        return ImageGaussians(centres, radii, colours, weights, self.light)


def hsv_cone(bgr: Floats) -> Floats:
    """Colours (..., 3) from 0 to 1 → (s·cos h, s·sin h, v), where the hue does not wrap round."""
    flat = np.ascontiguousarray(bgr, np.float32).reshape(1, -1, 3)
    hue, saturation, value = cv2.split(cv2.cvtColor(flat, cv2.COLOR_BGR2HSV))
    x, y = cv2.polarToCart(
        saturation * value / (value + _OPTIONS.dark_value), hue, angleInDegrees=True
    )
    return cv2.merge([x, y, _OPTIONS.value_weight * np.sqrt(value)]).reshape(bgr.shape)


def wendland(distances: Floats) -> Floats:
    """Colour similarity d = (1 − r)⁴·(4r + 1), with r = min(distance / SUPPORT, 1)."""
    r = np.minimum(distances / SUPPORT, 1)
    return ((1 - r) ** 2) ** 2 * (4 * r + 1)


def estimate_illuminant(picture: Image) -> Floats:
    """(3,) BGR: the illuminant, by the grey-world assumption."""
    return 2.2 * picture[::24, ::24].mean(axis=(0, 1)) + 2


def quad_tree(picture: Image, filmed: Image, min_leaf_size: int, light: Floats) -> ImageGaussians:
    """The Gaussians of the `filmed` (H, W) part of a BGR picture, divided by `light` (3,)."""
    cells = hsv_cone(_downsample(picture, min_leaf_size) / light.astype(np.float32))
    means, squares = [cells], [np.einsum("yxc,yxc->yx", cells, cells)]
    inside = [_downsample(filmed, min_leaf_size)]
    while min_leaf_size << len(means) <= _OPTIONS.max_leaf_size:
        for pyramid in (means, squares, inside):
            pyramid.append(_downsample(pyramid[-1], 2))
    parts, undivided = [], np.ones(inside[-1].shape, bool)
    for level in reversed(range(len(means))):
        variance = squares[level] - np.einsum("yxc,yxc->yx", means[level], means[level])
        leaves = (
            undivided
            & (inside[level] == 255)
            & ((variance < _OPTIONS.max_colour_std**2) | (level == 0))
        )
        y, x = np.nonzero(leaves)
        side = min_leaf_size << level
        centres = (np.column_stack([x, y]) + 0.5) * side - 0.5
        parts.append((centres, np.full(len(x), side / 2), means[level][y, x].astype(float)))
        undivided = (undivided & ~leaves).repeat(2, axis=0).repeat(2, axis=1)
    centres, radii, colours = map(np.concatenate, zip(*parts, strict=True))
    return ImageGaussians(centres, radii, colours, np.ones(len(radii)), light)


def _downsample(picture: Image, factor: int) -> Image:
    return cv2.resize(picture, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
