"""Non-rigid registration of patches and free joints to a cloud (Huang, Boyer and Ilic 2013).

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


@dataclass(frozen=True)
class RegistrationOptions:
    """The energy's weights. A sigma is the residual, in metres on an adult, that costs 1."""

    data_sigma: float = 0.004  # over `data_area` of the cloud
    data_area: float = 0.001  # square metres
    rigidity_sigma: float = 0.003  # between two neighbouring patches' predictions of their samples
    binding_sigma: float = 0.008  # between a patch's prediction of its bone, and the bone
    containment_sigma: float = 0.004  # at one outline sample outside a silhouette
    # The surface's sigma at which cloth is half as stiff, and half as bound.
    loose_sigma: float = 0.015
    # Metres by which patches are taken to be off, round by round.
    match_sigmas: tuple[float, ...] = (0.02, 0.012, 0.007)
    end_weight: float = 0.2  # of a patch at a joint, relative to one half-way along its bone


_OPTIONS = RegistrationOptions()

_DAMPING = np.repeat([1 / 0.5**2, 1 / 0.05**2], 3)  # 1 / radians², 1 / metres²
# Four points with the mean 0 and the covariance I.
_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], float)


@dataclass(frozen=True, eq=False)
class RegistrationResult:
    """The registered surface and joints."""

    vertices: Floats  # (P, 3) the proxy's, in the world
    joints: Floats  # where `SurfacePatches.joints` went


def rigidity(patches: SurfacePatches, positions: Floats, weights: Floats) -> Links:
    """Σ over neighbours k, l of weight · mean over their samples v of ‖xₖ(v) − xₗ(v)‖².

    That is quadratic in v, so four points with the samples' mean and covariance stand for them all.
    """
    pairs, centres, sizes = patches.pairs, patches.means(positions), np.diff(patches.starts)
    arms = positions - centres[patches.owners]
    patch_covariances = patches.means((arms[:, :, None] * arms[:, None]).reshape(-1, 9)).reshape(
        -1, 3, 3
    )
    shares = sizes[pairs] / sizes[pairs].sum(1, keepdims=True)
    means = np.einsum("em,emd->ed", shares, centres[pairs])
    offsets = means[:, None] - centres[pairs]
    covariances = np.einsum(
        "em,emij->eij", shares, patch_covariances[pairs] + offsets[..., None] * offsets[:, :, None]
    )
    factors = np.linalg.cholesky(covariances + (1e-4 * patches.spacing) ** 2 * np.eye(3))
    corners = (_TETRAHEDRON @ factors.swapaxes(1, 2))[:, :, None] + offsets[:, None]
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
    along_weights = _OPTIONS.end_weight + (1 - _OPTIONS.end_weight) * 4 * along * (1 - along)
    gains = np.column_stack([np.ones(len(nodes)), along - 1, -along])
    return Links.vanishing(
        nodes, gains, arms, weights[patch] * along_weights / np.bincount(patch)[patch]
    )


class Registration:
    """Registers one body model to clouds. Its patches are made once."""

    def __init__(self, body_model: BodyModel) -> None:
        self.body_model, self.patches = body_model, make_patches(body_model)
        count = len(self.patches)
        bound = self.patches.bindings + np.array([0, count, count])
        pairs = np.vstack([self.patches.pairs, bound[:, :2], bound[:, 1:], bound[:, ::2]])
        self._system = PatchSystem(count + len(self.patches.joints.rest), pairs)

    def register(
        self,
        cloud: Cloud,
        contour_terms: Sequence[ContourTerm],
        posed: PosedSkeleton,
        skin: Skin,
        surface_sigmas: Floats,
    ) -> RegistrationResult:
        """Register the surface `skin` to the cloud, starting from this pose.

        `surface_sigmas` (P,) is how loose the surface is, in metres. It is kept inside the
        silhouettes of the `contour_terms`.
        """
        patches, unit, owners = self.patches, self.body_model.unit, self.patches.owners
        positions, normals = patches.surface(posed, skin)
        centres = np.vstack([patches.means(positions), posed.points(patches.joints)])
        state = start = Nodes(np.tile(np.eye(3), (len(centres), 1, 1)), centres)
        arms = positions - centres[owners]
        vertices = posed.points(skin)
        vertex_arms = vertices[:, None] - centres[patches.followed]
        looseness = patches.means(patches.sampled(surface_sigmas[:, None]))[:, 0]
        stiffness = 1 / (1 + (looseness / (_OPTIONS.loose_sigma * unit)) ** 2)
        shape = [
            rigidity(
                patches,
                positions,
                stiffness[patches.pairs].max(1) / (_OPTIONS.rigidity_sigma * unit) ** 2,
            ),
            binding(patches, start, stiffness**2 / (_OPTIONS.binding_sigma * unit) ** 2),
        ]
        for sigma in _OPTIONS.match_sigmas:
            rotated_normals = np.einsum("sij,sj->si", state.rotations[owners], normals)
            sigmas = np.hypot(1, looseness / (_OPTIONS.loose_sigma * unit)) * sigma * unit
            found = soft_matches(
                cloud, patches, state.transform(owners, arms), rotated_normals, sigmas
            )
            data = Links(
                owners[found.samples, None],
                np.ones((len(found.samples), 1)),
                arms[found.samples, None],
                found.planes,
                found.shares
                * cloud.areas[found.points]
                / (_OPTIONS.data_area * _OPTIONS.data_sigma**2 * unit**4),
            )
            inside = parallel_map(
                partial(self._containment, state, vertices, sigmas), contour_terms
            )
            damping = _DAMPING / np.repeat([1, unit**2], 3)
            state = state.advance(self._system.step(state, [*shape, data, *inside], damping))
            vertices = np.einsum(
                "pk,pkd->pd", patches.blend, state.transform(patches.followed, vertex_arms)
            )
        return RegistrationResult(vertices, state.centres[len(patches) :])

    def _containment(
        self, state: Nodes, vertices: Floats, sigmas: Floats, contour_term: ContourTerm
    ) -> Links:
        """Links that pull in what is outside a silhouette, where the hull has no point to do so."""
        found = contour_term.match(vertices)
        ends, along = found.outline.ends[found.samples], found.outline.along[found.samples, None]
        positions = (1 - along) * vertices[ends[:, 0]] + along * vertices[ends[:, 1]]
        planes = contour_term.contour.planes[found.points]
        signed_distances = (positions * planes[:, :3]).sum(1) + planes[:, 3]
        outside = (signed_distances > 0) & (found.cosines > 0.3)
        nodes = self.patches.followed[ends[outside, 0], 0]
        arms = np.einsum(
            "nji,nj->ni", state.rotations[nodes], positions[outside] - state.centres[nodes]
        )
        confidences = (contour_term.contour.weight[found.points] * found.cosines)[outside]
        confidences /= 1 + (found.distances[outside] * contour_term.roi.pixel / sigmas[nodes]) ** 2
        weights = confidences / (_OPTIONS.containment_sigma * self.body_model.unit) ** 2
        return Links(
            nodes[:, None], np.ones((len(nodes), 1)), arms[:, None], planes[outside], weights
        )
