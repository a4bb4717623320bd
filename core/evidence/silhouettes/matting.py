"""Refines a rough contour to the sub-pixel edge in the picture, by alpha matting."""

import numpy as np

from ...arrays import Floats, Image
from ...geometry.roi_camera import RoiCamera
from ...jit import kernel
from .contours import Contour

_SEARCH_RADIUS = 3  # pixels to either side, along the normal
_HALF_CONFIDENCE_CONTRAST = 20.0  # 8-bit levels between actor and background


@kernel
def _bilinear(image: Image, x: float, y: float, channel: int) -> float:
    x, y = min(max(x, 0.0), image.shape[1] - 1.001), min(max(y, 0.0), image.shape[0] - 1.001)
    i, j = int(y), int(x)
    u, v = x - j, y - i
    top = (1 - u) * image[i, j, channel] + u * image[i, j + 1, channel]
    return (1 - v) * top + v * (
        (1 - u) * image[i + 1, j, channel] + u * image[i + 1, j + 1, channel]
    )


@kernel
def _edge_offsets(
    picture: Image, plate: Image, pixels: Floats, normals: Floats
) -> tuple[Floats, Floats]:
    """Each edge's offset along its normal (N,) in pixels, and a confidence (N,) from 0 to 1.

    α = (F − B)·(I − B) / |F − B|² crosses 0.5 at the edge. I is the picture, F its innermost
    sample, and B the plate scaled to the brightness of the outermost sample.
    """
    offsets, confidences = np.zeros(len(pixels)), np.zeros(len(pixels))
    observed, background = (
        np.empty((2 * _SEARCH_RADIUS + 1, 3)),
        np.empty((2 * _SEARCH_RADIUS + 1, 3)),
    )
    for n in range(len(pixels)):
        for s in range(2 * _SEARCH_RADIUS + 1):
            x = pixels[n, 0] + (s - _SEARCH_RADIUS) * normals[n, 0]
            y = pixels[n, 1] + (s - _SEARCH_RADIUS) * normals[n, 1]
            for c in range(3):
                observed[s, c], background[s, c] = (
                    _bilinear(picture, x, y, c),
                    _bilinear(plate, x, y, c),
                )
        gain = (observed[-1, 0] + observed[-1, 1] + observed[-1, 2] + 1) / (
            background[-1, 0] + background[-1, 1] + background[-1, 2] + 1
        )
        crossing, min_contrast_sq, previous_alpha = 0.0, np.inf, 1.0
        for s in range(1, 2 * _SEARCH_RADIUS + 1):
            dot = contrast_sq = 0.0
            for c in range(3):
                contrast = observed[0, c] - gain * background[s, c]
                dot += contrast * (observed[s, c] - gain * background[s, c])
                contrast_sq += contrast * contrast
            alpha = dot / (contrast_sq + 1e-9)
            min_contrast_sq = min(min_contrast_sq, contrast_sq)
            if alpha < 0.5 <= previous_alpha:
                crossing = s - (0.5 - alpha) / (previous_alpha - alpha)
            previous_alpha = alpha
        if crossing > 0:
            offsets[n], confidences[n] = (
                crossing - _SEARCH_RADIUS,
                min_contrast_sq / (min_contrast_sq + _HALF_CONFIDENCE_CONTRAST**2),
            )
    return offsets, confidences


def snap_to_edges(contour: Contour, picture: Image, plate: Image, roi: RoiCamera) -> Contour:
    """Move each point to where the picture is half way from the actor's colour to the plate's.

    A threshold alone puts a blurred edge too far out, the more so the stronger the contrast.
    """
    offsets, confidences = _edge_offsets(picture, plate, contour.pixels, contour.normals)
    pixels = contour.pixels + (offsets * confidences**0.5)[:, None] * contour.normals
    return Contour(
        pixels,
        contour.normals,
        roi.planes(pixels, contour.normals),
        contour.weight * (0.2 + 0.8 * confidences),
    )
