"""The E-step of probabilistic ICP: soft assignment of a cloud's points to surface patches."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...body.surface_patches import SurfacePatches
from ...formats.point_clouds import Cloud
from ...jit import kernel

_OUTLIER_SIGMAS = 3.0  # the distance at which a point is as likely an outlier as an inlier
_MAX_SIGMAS = 4.5  # the distance beyond which a patch is ignored
_NORMAL_SIGMA = 0.45  # radians between normals
_MIN_POSTERIOR = 0.03  # less likely matches are dropped
_MAX_MATCHES = 6  # for each point of the cloud


@kernel
def _assign(
    cloud: tuple[Floats, Floats],
    model: tuple[Floats, Floats],
    starts: Ints,
    spheres: Floats,
    sigmas: Floats,
    spacing: float,
    signed: bool,
) -> tuple[Ints, Ints, Floats]:
    """Matches as point, sample and posterior. `spheres` (K, 4) bound each patch's search."""
    (targets, target_normals), (positions, normals) = cloud, model
    capacity = _MAX_MATCHES * len(targets)
    points, samples = np.empty(capacity, np.int64), np.empty(capacity, np.int64)
    posteriors, count = np.empty(capacity), 0
    nearest, likelihoods = np.empty(len(spheres), np.int64), np.empty(len(spheres))
    for i in range(len(targets)):
        x, y, z = targets[i, 0], targets[i, 1], targets[i, 2]
        u, v, w = target_normals[i, 0], target_normals[i, 1], target_normals[i, 2]
        total, found = np.exp(-(_OUTLIER_SIGMAS**2) / 2), 0
        for k in range(len(spheres)):
            squared_distance = (
                (x - spheres[k, 0]) ** 2 + (y - spheres[k, 1]) ** 2 + (z - spheres[k, 2]) ** 2
            )
            if squared_distance > spheres[k, 3] ** 2:
                continue
            # The sample spacing adds to the variance along the surface, but not across it.
            normal_precision, tangent_precision, min_cost = (
                sigmas[k] ** -2,
                1 / (sigmas[k] ** 2 + spacing**2),
                _MAX_SIGMAS**2,
            )
            for s in range(starts[k], starts[k + 1]):
                dx, dy, dz = positions[s, 0] - x, positions[s, 1] - y, positions[s, 2] - z
                cosine = normals[s, 0] * u + normals[s, 1] * v + normals[s, 2] * w
                cost = (dx * u + dy * v + dz * w) ** 2 * (normal_precision - tangent_precision)
                cost += (dx * dx + dy * dy + dz * dz) * tangent_precision
                cost += 2 * (1 - (cosine if signed else abs(cosine))) / _NORMAL_SIGMA**2
                if cost < min_cost:
                    min_cost, nearest[found] = cost, s
            if min_cost < _MAX_SIGMAS**2:
                likelihoods[found] = np.exp(-min_cost / 2)
                total += likelihoods[found]
                found += 1
        for f in range(found):
            if likelihoods[f] > _MIN_POSTERIOR * total and count < _MAX_MATCHES * (i + 1):
                points[count], samples[count] = i, nearest[f]
                posteriors[count] = likelihoods[f] / total
                count += 1
    return points[:count], samples[:count], posteriors[:count]


@dataclass(frozen=True, eq=False)
class SoftMatches:
    """N matches. A point's `shares` sum to less than 1: the rest is its outlier probability."""

    points: Ints  # (N,) of the cloud
    samples: Ints  # (N,) each the likeliest of its patch
    shares: Floats  # (N,) posterior probabilities
    planes: Floats  # (N, 4) through the point, on which the sample should lie


def soft_matches(
    cloud: Cloud, patches: SurfacePatches, positions: Floats, normals: Floats, sigmas: Floats
) -> SoftMatches:
    """Matches the cloud to the patches' samples, at `positions` (S, 3) with `normals` (S, 3).

    `sigmas` (K,) is the expected error of each patch, in metres.
    """
    centres = patches.means(positions)
    radii = np.linalg.norm(positions - centres[patches.owners], axis=1)
    search_radii = (
        np.maximum.reduceat(radii, patches.starts[:-1]) + patches.spacing + _OUTLIER_SIGMAS * sigmas
    )
    points, samples, shares = _assign(
        (np.ascontiguousarray(cloud.points), np.ascontiguousarray(cloud.normals)),
        (np.ascontiguousarray(positions), np.ascontiguousarray(normals)),
        patches.starts,
        np.column_stack([centres, search_radii]),
        sigmas,
        patches.spacing,
        cloud.signed,
    )
    # A chord of a round limb is perpendicular to the sum of its ends' normals. The point's own
    # tangent plane would pull its neighbours outward.
    cloud_normals, sample_normals = cloud.normals[points], normals[samples]
    plane_normals = (
        cloud_normals
        + sample_normals * np.sign(np.einsum("nd,nd->n", cloud_normals, sample_normals))[:, None]
    )
    plane_normals /= np.linalg.norm(plane_normals, axis=1, keepdims=True)
    offsets = -np.einsum("nd,nd->n", plane_normals, cloud.points[points])
    return SoftMatches(points, samples, shares, np.column_stack([plane_normals, offsets]))
