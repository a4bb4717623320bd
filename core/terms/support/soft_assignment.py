"""Probabilistic ICP's expectation step: which patches each point of a cloud may belong to."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...body.surface_patches import SurfacePatches
from ...formats.point_clouds import Cloud
from ...jit import kernel

_OUTLIER = 3.0  # standard deviations at which a point is as likely an outlier as not
_FAR = 4.5  # and at which a patch is not asked
_TURN = 0.45  # radians between normals that count as one deviation
_LEAST_SHARE = 0.03
_MOST_PER_POINT = 6


@kernel
def _assign(
    cloud: tuple[Floats, Floats],
    model: tuple[Floats, Floats],
    starts: Ints,
    balls: Floats,
    sigmas: Floats,
    spacing: float,
    signed: bool,
) -> tuple[Ints, Ints, Floats]:
    (targets, target_normals), (places, normals) = cloud, model
    most = _MOST_PER_POINT * len(targets)
    points, samples = np.empty(most, np.int64), np.empty(most, np.int64)
    shares, count = np.empty(most), 0
    nearest, likelihoods = np.empty(len(balls), np.int64), np.empty(len(balls))
    for i in range(len(targets)):
        x, y, z = targets[i, 0], targets[i, 1], targets[i, 2]
        u, v, w = target_normals[i, 0], target_normals[i, 1], target_normals[i, 2]
        total, found = np.exp(-(_OUTLIER**2) / 2), 0
        for k in range(len(balls)):
            apart = (x - balls[k, 0]) ** 2 + (y - balls[k, 1]) ** 2 + (z - balls[k, 2]) ** 2
            if apart > balls[k, 3] ** 2:
                continue
            # Samples lie a spacing apart along the surface, which says nothing of a misfit.
            across, along, least = sigmas[k] ** -2, 1 / (sigmas[k] ** 2 + spacing**2), _FAR**2
            for s in range(starts[k], starts[k + 1]):
                dx, dy, dz = places[s, 0] - x, places[s, 1] - y, places[s, 2] - z
                cosine = normals[s, 0] * u + normals[s, 1] * v + normals[s, 2] * w
                cost = (dx * u + dy * v + dz * w) ** 2 * (across - along)
                cost += (dx * dx + dy * dy + dz * dz) * along
                cost += 2 * (1 - (cosine if signed else abs(cosine))) / _TURN**2
                if cost < least:
                    least, nearest[found] = cost, s
            if least < _FAR**2:
                likelihoods[found] = np.exp(-least / 2)
                total += likelihoods[found]
                found += 1
        for f in range(found):
            if likelihoods[f] > _LEAST_SHARE * total and count < _MOST_PER_POINT * (i + 1):
                points[count], samples[count] = i, nearest[f]
                shares[count] = likelihoods[f] / total
                count += 1
    return points[:count], samples[:count], shares[:count]


@dataclass(frozen=True, eq=False)
class SoftMatches:
    """A point's shares sum to less than 1: the rest is its chance of being an outlier."""

    points: Ints  # (N,) of the cloud
    samples: Ints  # (N,) each the likeliest of its patch
    shares: Floats  # (N,)
    planes: Floats  # (N, 4) through the point, on which the sample should lie


def soft_matches(
    cloud: Cloud, patches: SurfacePatches, places: Floats, normals: Floats, sigmas: Floats
) -> SoftMatches:
    """With the samples at `places` (S, 3), and each patch off by about `sigmas` (K,) metres."""
    centres = patches.means(places)
    radii = np.linalg.norm(places - centres[patches.owners], axis=1)
    reach = np.maximum.reduceat(radii, patches.starts[:-1]) + patches.spacing + _OUTLIER * sigmas
    points, samples, shares = _assign(
        (np.ascontiguousarray(cloud.points), np.ascontiguousarray(cloud.normals)),
        (np.ascontiguousarray(places), np.ascontiguousarray(normals)),
        patches.starts,
        np.column_stack([centres, reach]),
        sigmas,
        patches.spacing,
        cloud.signed,
    )
    # A chord of a round limb is square to the sum of its ends' normals. The point's own tangent
    # plane would draw its neighbours outward.
    seen, own = cloud.normals[points], normals[samples]
    across = seen + own * np.sign(np.einsum("nd,nd->n", seen, own))[:, None]
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    offsets = -np.einsum("nd,nd->n", across, cloud.points[points])
    return SoftMatches(points, samples, shares, np.column_stack([across, offsets]))
