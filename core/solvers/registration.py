"""Moves patches and free joints onto a cloud together (Huang, Boyer and Ilic 2013).

E = E_rigid + E_data + E_bone. Each round assigns the points softly and takes a Gauss-Newton step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from ..body.surface_patches import SurfacePatches, make_patches
from ..formats.point_clouds import Cloud
from ..terms.contour_term import ContourTerm
from ..terms.support.soft_assignment import soft_matches
from ..thread_pool import parallel_map
from .patch_system import Links, Nodes, PatchSystem

# Metres, for an adult, of misfit that cost one unit of energy:
_DATA = 0.004  # over `_MEASURED` square metres of the cloud
_RIGID = 0.003  # between two neighbours' ideas of their samples
_BONE = 0.008  # between a patch's idea of its bone, and the bone
_MEASURED = 0.001
_STICKING_OUT = 0.004  # at one sample of an outline
_LOOSE = 0.015  # metres of spread at which cloth is half as stiff, and half as bound
_SIGMAS = (0.02, 0.012, 0.007)  # metres by which patches are taken to be off, round by round
_DAMPING = np.repeat([1 / 0.5**2, 1 / 0.05**2], 3)  # radians and metres a step
_END_WEIGHT = 0.2  # of a patch at a joint, beside one half-way along its bone
# Four points with the mean 0 and the covariance I.
_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], float)


@dataclass(frozen=True, eq=False)
class RegistrationResult:
    vertices: Floats  # (P, 3) the proxy's, in the world
    joints: Floats  # where `SurfacePatches.joints` went


def rigidity(patches: SurfacePatches, places: Floats, weights: Floats) -> Links:
    """Σ over neighbours k, l of weight · mean over their samples v of ‖xₖ(v) − xₗ(v)‖².

    That is quadratic in v, so four points with the samples' mean and covariance stand for them all.
    """
    pairs, centres, sizes = patches.pairs, patches.means(places), np.diff(patches.starts)
    arms = places - centres[patches.owners]
    own = patches.means((arms[:, :, None] * arms[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
    shares = sizes[pairs] / sizes[pairs].sum(1, keepdims=True)
    middles = np.einsum("em,emd->ed", shares, centres[pairs])
    apart = middles[:, None] - centres[pairs]
    spread = np.einsum("em,emij->eij", shares, own[pairs] + apart[..., None] * apart[:, :, None])
    roots = np.linalg.cholesky(spread + (1e-4 * patches.spacing) ** 2 * np.eye(3))
    corners = (_TETRAHEDRON @ roots.swapaxes(1, 2))[:, :, None] + apart[:, None]
    return Links.vanishing(
        np.repeat(pairs, 4, 0),
        np.tile([1.0, -1.0], (4 * len(pairs), 1)),
        corners.reshape(-1, 2, 3),
        np.repeat(weights / 4, 4),
    )


def binding(patches: SurfacePatches, start: Nodes, weights: Floats) -> Links:
    """Σ weight·‖Tₖ(Δ⁰) − Δ‖², with Δ = (1 − γ)·head + γ·end the bone's point nearest patch k."""
    patch = patches.bindings[:, 0]
    nodes = patches.bindings + np.array([0, len(patches), len(patches)])
    centres, heads, ends = start.centres[nodes].swapaxes(0, 1)
    bones = ends - heads
    along = np.clip(((centres - heads) * bones).sum(1) / ((bones**2).sum(1) + 1e-30), 0, 1)
    arms = np.zeros((len(nodes), 3, 3))
    arms[:, 0] = heads + along[:, None] * bones - centres
    middling = _END_WEIGHT + (1 - _END_WEIGHT) * 4 * along * (1 - along)
    gains = np.column_stack([np.ones(len(nodes)), along - 1, -along])
    return Links.vanishing(
        nodes, gains, arms, weights[patch] * middling / np.bincount(patch)[patch]
    )


class Registration:
    """One figure's patches, made once."""

    def __init__(self, body_model: BodyModel) -> None:
        self.body_model, self.patches = body_model, make_patches(body_model)
        count = len(self.patches)
        bound = self.patches.bindings + np.array([0, count, count])
        pairs = np.vstack([self.patches.pairs, bound[:, :2], bound[:, 1:], bound[:, ::2]])
        self._system = PatchSystem(count + len(self.patches.joints.rest), pairs)

    def register(
        self,
        cloud: Cloud,
        walls: Sequence[ContourTerm],
        posed: PosedSkeleton,
        skin: Skin,
        spreads: Floats,
    ) -> RegistrationResult:
        """From the surface `skin` in this pose; `spreads` (P,) is how loose it is, in metres.

        The surface is kept inside the silhouettes of the `walls`.
        """
        patches, unit, owners = self.patches, self.body_model.unit, self.patches.owners
        places, normals = patches.surface(posed, skin)
        centres = np.vstack([patches.means(places), posed.points(patches.joints)])
        state = start = Nodes(np.tile(np.eye(3), (len(centres), 1, 1)), centres)
        arms = places - centres[owners]
        vertices = posed.points(skin)
        reach = vertices[:, None] - centres[patches.followed]
        loose = patches.means(patches.sampled(spreads[:, None]))[:, 0]
        tight = 1 / (1 + (loose / (_LOOSE * unit)) ** 2)
        shape = [
            rigidity(patches, places, tight[patches.pairs].max(1) / (_RIGID * unit) ** 2),
            binding(patches, start, tight**2 / (_BONE * unit) ** 2),
        ]
        for sigma in _SIGMAS:
            turned = np.einsum("sij,sj->si", state.turns[owners], normals)
            sigmas = np.hypot(1, loose / (_LOOSE * unit)) * sigma * unit
            found = soft_matches(cloud, patches, state.carry(owners, arms), turned, sigmas)
            data = Links(
                owners[found.samples, None],
                np.ones((len(found.samples), 1)),
                arms[found.samples, None],
                found.planes,
                found.shares * cloud.areas[found.points] / (_MEASURED * _DATA**2 * unit**4),
            )
            inside = parallel_map(partial(self._containment, state, vertices, sigmas), walls)
            damping = _DAMPING / np.repeat([1, unit**2], 3)
            state = state.advance(self._system.step(state, [*shape, data, *inside], damping))
            vertices = np.einsum("pk,pkd->pd", patches.blend, state.carry(patches.followed, reach))
        return RegistrationResult(vertices, state.centres[len(patches) :])

    def _containment(
        self, state: Nodes, vertices: Floats, sigmas: Floats, wall: ContourTerm
    ) -> Links:
        """Draws in what sticks out of a silhouette, where the hull has no point to ask for it."""
        found = wall.match(vertices)
        ends, along = found.outline.ends[found.samples], found.outline.along[found.samples, None]
        places = (1 - along) * vertices[ends[:, 0]] + along * vertices[ends[:, 1]]
        planes = wall.contour.planes[found.points]
        beyond = (places * planes[:, :3]).sum(1) + planes[:, 3]
        out = (beyond > 0) & (found.cosines > 0.3)
        nodes = self.patches.followed[ends[out, 0], 0]
        arms = np.einsum("nji,nj->ni", state.turns[nodes], places[out] - state.centres[nodes])
        trust = (wall.contour.weight[found.points] * found.cosines)[out]
        trust /= 1 + (found.distances[out] * wall.roi.pixel / sigmas[nodes]) ** 2
        weights = trust / (_STICKING_OUT * self.body_model.unit) ** 2
        return Links(nodes[:, None], np.ones((len(nodes), 1)), arms[:, None], planes[out], weights)
