"""Finds one camera's corners in another camera's picture, along their epipolar lines.

Cameras far apart see a patch very differently, so at each depth it is warped for two plane
orientations: horizontal like the floor, and vertical, facing between the two cameras.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Image, Ints
from ...geometry.camera import Camera
from .image_patches import ImagePatches

_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class EpipolarMatchingOptions:
    """Tuning of `match_epipolar`."""

    max_stretch: float = 2.2  # scale factor of a patch's warp between the views
    min_sweep_correlation: float = 0.7  # before alignment
    min_correlation: float = 0.9  # after alignment
    max_ratio: float = 0.6  # ratio test: 1 − correlation of the best peak, over the next best's
    max_displacement: float = 2.5  # pixels that alignment may move a match
    min_matches: int = 6  # fewer are taken to be chance, and all rejected


_OPTIONS = EpipolarMatchingOptions()


def match_epipolar(
    source: Camera,
    patches: ImagePatches,
    warps: Floats,
    inverse_distances: Floats,
    target: Camera,
    grey: Image,
) -> tuple[Ints, Floats]:
    """The indices (M,) of the patches found in the target's picture, and their pixels (M, 2).

    `warps` (N, 2, 3) place the patches in the source. `inverse_distances` (N, K) from the source
    are the ones to try, in 1 / m.
    """
    if len(warps) < _OPTIONS.min_matches:
        return np.zeros(0, int), np.zeros((0, 2))
    swept, scores = patches.sweep(grey, _epipolar_paths(source, warps, inverse_distances, target))
    distinct = (scores[:, 0] > _OPTIONS.min_sweep_correlation) & (
        1 - scores[:, 0] < _OPTIONS.max_ratio * (1 - scores[:, 1])
    )
    found = np.flatnonzero(distinct)
    aligned, correlations = patches.take(found).align(grey, swept[found])
    displacements = np.linalg.norm(aligned[:, :, 2] - swept[found, :, 2], axis=1)
    good = (correlations > _OPTIONS.min_correlation) & (displacements < _OPTIONS.max_displacement)
    good &= good.sum() >= _OPTIONS.min_matches
    return found[good], aligned[good, :, 2]


def _epipolar_paths(
    source: Camera, warps: Floats, inverse_distances: Floats, target: Camera
) -> Floats:
    """(N, 2, K, 2, 3): each patch's warp in the target, for two orientations and K distances."""
    centres = warps[:, :, 2]
    rays = source.rays(np.stack([centres + warps[:, :, 0], centres + warps[:, :, 1], centres], 1))
    offsets = rays[:, None, 2] / inverse_distances[..., None]
    target_rays = source.position + offsets - target.position
    upright = (
        rays[:, None, 2] + target_rays / np.linalg.norm(target_rays, axis=-1, keepdims=True)
    ) * (1 - _UP)
    normals = np.stack([np.broadcast_to(_UP, upright.shape), upright], axis=1)
    plane_offsets = (normals * offsets[:, None]).sum(-1, keepdims=True)
    distances = plane_offsets / (np.einsum("nskd,ned->nske", normals, rays) + 1e-12)
    points = source.position + distances[..., None] * rays[:, None, None]
    local = target.to_camera(points[..., 2, :])
    paths = target.project(points).swapaxes(-1, -2)
    paths[..., :2] -= paths[..., 2:]
    (a, b), (c, d) = np.moveaxis(paths[..., :2], (-2, -1), (0, 1))
    valid = np.hypot(local[..., 0], local[..., 1]) < target.lens.valid_radius * local[..., 2]
    valid &= a * d - b * c > 1 / _OPTIONS.max_stretch**1.5
    valid &= a * a + b * b + c * c + d * d < 1.5 * _OPTIONS.max_stretch**2
    paths[~valid] = np.nan
    return paths
