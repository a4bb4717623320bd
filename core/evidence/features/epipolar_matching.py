"""Finds one camera's corners in another camera's picture, along their epipolar lines.

Cameras far apart see a patch very differently, so at each depth it is warped as it would be if it
lay on the floor, and as if it stood upright between the two.
"""

import numpy as np

from ...arrays import Floats, Image, Ints
from ...geometry.camera import Camera
from .image_patches import ImagePatches

_UP = np.array([0.0, 0.0, 1.0])
_MOST_STRETCH = 2.2
_PROMISING, _ALIKE = 0.7, 0.9  # correlations, before and after alignment
_CLEARLY = 0.6  # the best place's shortfall from a correlation of 1, over the next best's
_ASIDE = 2.5  # pixels that alignment may move a match
_FEWEST = 6  # fewer matches than this are luck


def match_across(
    source: Camera,
    patches: ImagePatches,
    places: Floats,
    nearness: Floats,
    target: Camera,
    grey: Image,
) -> tuple[Ints, Floats]:
    """Which of the patches, now at `places` (N, 2, 3), are in the target's picture, and where.

    `nearness` (N, K) runs through the inverse distances from the source that are tried, in 1 / m.
    """
    if len(places) < _FEWEST:
        return np.zeros(0, int), np.zeros((0, 2))
    swept, scores = patches.sweep(grey, _routes(source, places, nearness, target))
    clear = (scores[:, 0] > _PROMISING) & (1 - scores[:, 0] < _CLEARLY * (1 - scores[:, 1]))
    found = np.flatnonzero(clear)
    aligned, alike = patches.take(found).align(grey, swept[found])
    aside = np.linalg.norm(aligned[:, :, 2] - swept[found, :, 2], axis=1)
    good = (alike > _ALIKE) & (aside < _ASIDE)
    good &= good.sum() >= _FEWEST
    return found[good], aligned[good, :, 2]


def _routes(source: Camera, places: Floats, nearness: Floats, target: Camera) -> Floats:
    """(N, 2, K, 2, 3): each patch's place in the target, for two slants and K distances."""
    centres = places[:, :, 2]
    rays = source.rays(np.stack([centres + places[:, :, 0], centres + places[:, :, 1], centres], 1))
    offsets = rays[:, None, 2] / nearness[..., None]
    observations = source.position + offsets - target.position
    upright = (
        rays[:, None, 2] + observations / np.linalg.norm(observations, axis=-1, keepdims=True)
    ) * (1 - _UP)
    normals = np.stack([np.broadcast_to(_UP, upright.shape), upright], axis=1)
    heights = (normals * offsets[:, None]).sum(-1, keepdims=True)
    reaches = heights / (np.einsum("nskd,ned->nske", normals, rays) + 1e-12)
    points = source.position + reaches[..., None] * rays[:, None, None]
    local = target.to_camera(points[..., 2, :])
    routes = target.project(points).swapaxes(-1, -2)
    routes[..., :2] -= routes[..., 2:]
    (a, b), (c, d) = np.moveaxis(routes[..., :2], (-2, -1), (0, 1))
    usable = np.hypot(local[..., 0], local[..., 1]) < target.lens.valid_radius * local[..., 2]
    usable &= a * d - b * c > 1 / _MOST_STRETCH**1.5
    usable &= a * a + b * b + c * c + d * d < 1.5 * _MOST_STRETCH**2
    routes[~usable] = np.nan
    return routes
