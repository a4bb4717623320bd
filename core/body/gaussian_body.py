"""A body as a sum of round Gaussians, fitted to any template (Stoll et al. 2011)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from .body_model import BodyModel
from .kinematics import Skin

_THINNEST, _THICKEST = 0.015, 0.065  # metres of radius, on an adult
_SAMPLES = 12000  # of the surface, so that a coarse mesh fills as well as a fine one
_FEWEST = 8  # samples that make a slice of a limb


@dataclass(frozen=True, eq=False)
class GaussianBody:
    """Balls that fill the limbs. Each stands for exp(−‖x − centre‖² / 2·radius²)."""

    centres: Skin
    radii: Floats  # (G,) metres
    limbs: Ints  # (G,) the solved bone that each follows

    def __len__(self) -> int:
        return len(self.radii)


@lru_cache(maxsize=16)
def gaussian_body(body_model: BodyModel) -> GaussianBody:
    """The mesh need not be closed or in one piece: only each limb's extents are used."""
    skin, triangles = body_model.proxy.skin, body_model.proxy.topology.triangles
    random = np.random.default_rng(0)
    corners = skin.rest[triangles]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1)
    chosen = random.choice(len(areas), _SAMPLES, p=areas / areas.sum())
    shares = random.dirichlet(np.ones(3), _SAMPLES)
    points = np.einsum("nk,nkd->nd", shares, corners[chosen])
    vertices = triangles[chosen, shares.argmax(1)]
    scale = body_model.unit / body_model.metres  # the armature's units in an adult's metre
    centres, radii, nearest = [], [], []
    for limb in np.unique(body_model.limbs[vertices]):
        own = np.flatnonzero(body_model.limbs[vertices] == limb)
        for centre, radius in _fill(points[own], _THINNEST * scale, _THICKEST * scale):
            centres.append(centre)
            radii.append(radius * body_model.metres)
            nearest.append(vertices[own[((points[own] - centre) ** 2).sum(1).argmin()]])
    like = skin.take(np.array(nearest))
    return GaussianBody(
        like.shifted(np.array(centres) - like.rest), np.array(radii), body_model.limbs[nearest]
    )


def _fill(surface: Floats, thinnest: float, thickest: float) -> list[tuple[Floats, float]]:
    """Cuts a limb's surface (N, 3) into slices, and packs each slice's ellipse with balls."""
    if len(surface) < _FEWEST:
        return []
    middle, axes, halves = _box(surface)
    along = (surface - middle) @ axes[0]
    count = max(1, round(halves[0] / np.clip(halves[2], thinnest, thickest) / 0.8))
    slices = np.clip((along / (halves[0] + 1e-12) + 1) / 2 * count, 0, count - 1).astype(int)
    balls = []
    for index in range(count):
        ring = surface[slices == index]
        if len(ring) < _FEWEST:
            continue
        centre, across, extents = _box((ring - middle) @ axes[1:].T)
        radius = float(np.clip(extents[1], thinnest, thickest))
        region = np.maximum(extents - radius, 0)
        steps = [np.linspace(-1, 1, n) if n > 1 else [0.0] for n in _counts(region, radius)]
        grid = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)
        grid /= np.maximum(np.linalg.norm(grid, axis=1, keepdims=True), 1)
        level = middle + along[slices == index].mean() * axes[0]
        balls += [(level + at @ axes[1:], radius) for at in centre + (grid * region) @ across]
    return balls


def _counts(region: Floats, radius: float) -> Ints:
    return 1 + np.ceil(region / radius - 0.3).astype(int)


def _box(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The middle, the principal axes as rows, the longest first, and the half-extents."""
    axes = np.linalg.eigh(np.cov(points.T))[1].T[::-1]
    low, high = np.quantile(points @ axes.T, [0.02, 0.98], axis=0)
    return (low + high) / 2 @ axes, axes, (high - low) / 2
