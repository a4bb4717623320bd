"""A body as a sum of isotropic Gaussians, fitted to any template (Stoll et al. 2011)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from .body_model import BodyModel
from .kinematics import Skin


@dataclass(frozen=True)
class GaussianBodyOptions:
    """The sizes of the Gaussians, and the surface sampling that places them."""

    min_radius: float = 0.015  # metres, on an adult
    max_radius: float = 0.065  # metres, on an adult
    surface_samples: int = 12000  # so that a coarse mesh fills as well as a fine one
    min_slice_samples: int = 8  # slices of a limb with fewer are skipped


_OPTIONS = GaussianBodyOptions()


@dataclass(frozen=True, eq=False)
class GaussianBody:
    """Spheres that fill the limbs. Each stands for exp(−‖x − centre‖² / 2·radius²)."""

    centres: Skin
    radii: Floats  # (G,) metres
    limbs: Ints  # (G,) the solved bone that each follows

    def __len__(self) -> int:
        return len(self.radii)


@lru_cache(maxsize=16)
def gaussian_body(body_model: BodyModel) -> GaussianBody:
    """Fit Gaussians to each limb's extents. The mesh need not be closed or in one piece."""
    skin, triangles = body_model.proxy.skin, body_model.proxy.topology.triangles
    random = np.random.default_rng(0)
    corners = skin.rest[triangles]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1)
    chosen = random.choice(len(areas), _OPTIONS.surface_samples, p=areas / areas.sum())
    barycentric = random.dirichlet(np.ones(3), _OPTIONS.surface_samples)
    points = np.einsum("nk,nkd->nd", barycentric, corners[chosen])
    vertices = triangles[chosen, barycentric.argmax(1)]
    scale = body_model.unit / body_model.metres  # the armature's units in an adult's metre
    centres, radii, nearest = [], [], []
    for limb in np.unique(body_model.limbs[vertices]):
        own = np.flatnonzero(body_model.limbs[vertices] == limb)
        for centre, radius in _fill(
            points[own], _OPTIONS.min_radius * scale, _OPTIONS.max_radius * scale
        ):
            centres.append(centre)
            radii.append(radius * body_model.metres)
            nearest.append(vertices[own[((points[own] - centre) ** 2).sum(1).argmin()]])
    nearest_skin = skin.take(np.array(nearest))
    return GaussianBody(
        nearest_skin.shifted(np.array(centres) - nearest_skin.rest),
        np.array(radii),
        body_model.limbs[nearest],
    )


def _fill(surface: Floats, min_radius: float, max_radius: float) -> list[tuple[Floats, float]]:
    """Cuts a limb's surface (N, 3) into slices, and packs each slice's ellipse with spheres."""
    if len(surface) < _OPTIONS.min_slice_samples:
        return []
    origin, axes, half_extents = _oriented_box(surface)
    along = (surface - origin) @ axes[0]
    count = max(1, round(half_extents[0] / np.clip(half_extents[2], min_radius, max_radius) / 0.8))
    slices = np.clip((along / (half_extents[0] + 1e-12) + 1) / 2 * count, 0, count - 1).astype(int)
    spheres = []
    for index in range(count):
        ring = surface[slices == index]
        if len(ring) < _OPTIONS.min_slice_samples:
            continue
        centre, across, extents = _oriented_box((ring - origin) @ axes[1:].T)
        radius = float(np.clip(extents[1], min_radius, max_radius))
        region = np.maximum(extents - radius, 0)
        steps = [np.linspace(-1, 1, n) if n > 1 else [0.0] for n in _counts(region, radius)]
        grid = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)
        grid /= np.maximum(np.linalg.norm(grid, axis=1, keepdims=True), 1)
        level = origin + along[slices == index].mean() * axes[0]
        spheres += [(level + at @ axes[1:], radius) for at in centre + (grid * region) @ across]
    return spheres


def _counts(region: Floats, radius: float) -> Ints:
    return 1 + np.ceil(region / radius - 0.3).astype(int)


def _oriented_box(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The centre, the principal axes as rows, the longest first, and the half-extents."""
    axes = np.linalg.eigh(np.cov(points.T))[1].T[::-1]
    low, high = np.quantile(points @ axes.T, [0.02, 0.98], axis=0)
    return (low + high) / 2 @ axes, axes, (high - low) / 2
