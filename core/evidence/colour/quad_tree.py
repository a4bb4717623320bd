"""A picture as a sum of Gaussians: one for each square of even colour."""

from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image

SUPPORT = 0.35  # the distance in the HSV cone from which colours have nothing in common
_LARGEST = 16  # pixels a side; a window is a whole number of these
_EVEN = 0.04  # the standard deviation of a square's colour, in the HSV cone
_DARK = 0.12  # of the full value; below it, hue and saturation are mostly noise
_VALUE_WEIGHT = 0.6  # shading changes the value far more than the hue


@dataclass(frozen=True, eq=False)
class ImageGaussians:
    centres: Floats  # (N, 2) pixels
    radii: Floats  # (N,) pixels: half the square's side
    colours: Floats  # (N, 3) in the HSV cone
    weights: Floats  # (N,) from 0 to 1: how likely each is to be on the actor
    light: Floats  # (3,) by which the picture was divided

    def take(self, chosen: Bools) -> "ImageGaussians":
        parts = self.centres, self.radii, self.colours, self.weights
        centres, radii, colours, weights = (part[chosen] for part in parts)
        return ImageGaussians(centres, radii, colours, weights, self.light)


def hsv_cone(bgr: Floats) -> Floats:
    """Colours (..., 3) from 0 to 1 → (s·cos h, s·sin h, v), where the hue does not wrap round."""
    flat = np.ascontiguousarray(bgr, np.float32).reshape(1, -1, 3)
    hue, saturation, value = cv2.split(cv2.cvtColor(flat, cv2.COLOR_BGR2HSV))
    x, y = cv2.polarToCart(saturation * value / (value + _DARK), hue, angleInDegrees=True)
    return cv2.merge([x, y, _VALUE_WEIGHT * np.sqrt(value)]).reshape(bgr.shape)


def wendland(distances: Floats) -> Floats:
    """d = (1 − r)⁴·(4r + 1), with r the distance between two colours over the support."""
    r = np.minimum(distances / SUPPORT, 1)
    return ((1 - r) ** 2) ** 2 * (4 * r + 1)


def light_of(picture: Image) -> Floats:
    """(3,) BGR: what white would be if the whole scene were grey on average."""
    return 2.2 * picture[::24, ::24].mean(axis=(0, 1)) + 2


def quad_tree(picture: Image, filmed: Image, smallest: int, light: Floats) -> ImageGaussians:
    """Of the `filmed` part of a BGR picture divided by `light` (3,), in squares from `smallest`."""
    cells = hsv_cone(_shrunk(picture, smallest) / light.astype(np.float32))
    means, squares = [cells], [np.einsum("yxc,yxc->yx", cells, cells)]
    inside = [_shrunk(filmed, smallest)]
    while smallest << len(means) <= _LARGEST:
        for pyramid in (means, squares, inside):
            pyramid.append(_shrunk(pyramid[-1], 2))
    parts, undivided = [], np.ones(inside[-1].shape, bool)
    for level in reversed(range(len(means))):
        variance = squares[level] - np.einsum("yxc,yxc->yx", means[level], means[level])
        leaves = undivided & (inside[level] == 255) & ((variance < _EVEN**2) | (level == 0))
        y, x = np.nonzero(leaves)
        side = smallest << level
        centres = (np.column_stack([x, y]) + 0.5) * side - 0.5
        parts.append((centres, np.full(len(x), side / 2), means[level][y, x].astype(float)))
        undivided = (undivided & ~leaves).repeat(2, axis=0).repeat(2, axis=1)
    centres, radii, colours = map(np.concatenate, zip(*parts, strict=True))
    return ImageGaussians(centres, radii, colours, np.ones(len(radii)), light)


def _shrunk(picture: Image, times: int) -> Image:
    return cv2.resize(picture, None, fx=1 / times, fy=1 / times, interpolation=cv2.INTER_AREA)
