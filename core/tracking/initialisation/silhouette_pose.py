"""Any rig's pose from one frame's silhouettes.

This serves rigs that are not humanoid, or that the pose network cannot see. The body is tried in
many orientations at the silhouettes' centre, and its limbs are searched one by one.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import BodyModel, PosedBody
from ...body.limb_chains import limb_chains
from ...body.skeleton import Pose
from ...evidence.frames.frame_reader import ViewFrame
from ...evidence.roi.cropping import RoiCropper
from ...evidence.roi.view_crop import ViewCrop
from ...evidence.silhouettes.background_subtraction import subtract_plate
from ...geometry import rotations
from ...solvers.gauss_newton import PoseProblem, minimise
from ...terms.contour_term import ContourTerm
from ...terms.fit_scoring import score_fit
from ...terms.pose_prior import PosePrior
from ...terms.silhouette_term import SilhouetteEnergy
from ...terms.support.cue import FitScore
from ..global_search.chain_search import anneal_on_silhouettes

# Rotation vectors in radians: upright, lying four ways, and upside down.
_TILTS = [
    (0, 0, 0),
    (np.pi / 2, 0, 0),
    (-np.pi / 2, 0, 0),
    (0, np.pi / 2, 0),
    (0, -np.pi / 2, 0),
    (np.pi, 0, 0),
]


@dataclass(frozen=True)
class SilhouettePoseOptions:
    """The initial guesses, and how many of them each stage keeps."""

    min_area: float = 0.02  # of the body's size squared; a standing person shows 0.1 to 0.2
    headings: int = 12  # evenly spaced about the vertical, for each tilt
    fitted_upright: int = 6  # upright guesses that get a local fit
    fitted_tilted: int = 10  # tilted guesses that do
    searched_guesses: int = 3  # fitted guesses whose limbs are searched
    search_rounds: int = 3  # further limb searches on the best of those
    doubt_threshold: float = 0.55  # above which a limb is searched
    max_outlier_ratio: float = 0.4  # above which searching pairs of limbs cannot help
    max_views: int = 6  # taken evenly from all
    prior_sigma: float = 1.5  # radians from the pose that a fit starts at


_OPTIONS = SilhouettePoseOptions()


def silhouettes_centre(view_frames: Sequence[ViewFrame], min_area: float = 0.0) -> Floats | None:
    """The point (3,) nearest the rays through the centroid of each view's largest blob.

    None unless two of those blobs are `min_area` square metres or more there.
    """
    origins, directions, solid_angles = [], [], []
    for view_frame in view_frames:
        cover = view_frame.mask
        if cover is None and view_frame.plate is not None and view_frame.picture is not None:
            cover = subtract_plate(view_frame.picture, view_frame.plate)
        if cover is not None:
            _, _, boxes, centroids = cv2.connectedComponentsWithStats(
                cv2.compare(cover, 127, cv2.CMP_GT)
            )
            if len(boxes) > 1:
                solid_angles.append(
                    boxes[1:, cv2.CC_STAT_AREA].max() / np.prod(view_frame.camera.focal)
                )
                origins.append(view_frame.camera.position)
                directions.append(
                    view_frame.camera.rays(centroids[1 + boxes[1:, cv2.CC_STAT_AREA].argmax()])
                )
    if len(origins) < 2:
        return None
    projectors = np.eye(3) - np.einsum("vi,vj->vij", directions, directions)
    weights, centre = np.ones(len(origins)), np.zeros(3)
    for _ in range(10):  # IRLS on the sum of distances, which is robust to a wrong view
        weighted = projectors * weights[:, None, None]
        centre = np.linalg.lstsq(
            weighted.sum(0), np.einsum("vij,vj->i", weighted, origins), rcond=None
        )[0]
        weights = 1 / (
            np.linalg.norm(np.einsum("vij,vj->vi", projectors, centre - origins), axis=1) + 1e-3
        )
    areas = ((centre - origins) ** 2).sum(1) * solid_angles
    return centre if (areas >= min_area).sum() > 1 else None


def place_rigidly(body_model: BodyModel, pose: Pose, rotation: Floats, centre: Floats) -> Pose:
    """The pose rotated by a world `rotation` (3, 3), with its surface's centroid at `centre`."""
    articulation, skin = body_model.articulation, body_model.coarse.skin
    roots = articulation.only(articulation.mask(body_model.roots))
    posed = body_model.posed(pose)
    axes = posed.world[:3, :3] @ posed.frames[roots.rotated, :, :3]
    step = np.zeros((len(roots) // 3, 3))
    step[: len(axes)] = rotations.to_vector(
        rotations.from_matrix(np.linalg.solve(axes, rotation @ axes))
    )
    pose = roots.advance(pose, step.ravel())
    posed, step = body_model.posed(pose), np.zeros_like(step)
    offset = centre - np.average(posed.points(skin), axis=0, weights=body_model.coarse.areas)
    jacobian = roots.twists(posed)[:, 3].reshape(3, -1, 3)
    for row in range(len(axes), len(step)):
        step[row] = np.linalg.lstsq(jacobian[:, row], offset, rcond=None)[0]
    return roots.advance(pose, step.ravel())


class SilhouetteSearch:
    """Ranks, fits and searches poses of one body model on the silhouettes of one frame."""

    def __init__(
        self,
        body_model: BodyModel,
        name: str,
        view_crops: Sequence[ViewCrop],
        free: Bools,
        random: np.random.Generator,
    ) -> None:
        self.body_model, self.free, self.random = body_model, free, random
        self.views = [
            (view_crop.roi, view_crop.silhouettes[name])
            for view_crop in view_crops
            if name in view_crop.silhouettes
        ]
        vertex_sigmas = np.zeros(len(body_model.proxy))
        self.terms = [ContourTerm(body_model, *view, vertex_sigmas) for view in self.views]
        all_bones = np.ones(len(body_model.skeleton), bool)
        self.energy = SilhouetteEnergy(
            body_model, self.views, body_model.posed(Pose.rest(len(all_bones))), all_bones
        )

    def ranked(self, poses: Sequence[Pose]) -> list[Pose]:
        """The poses by silhouette energy, the lowest first."""
        self.energy.scales = np.array(poses[0].scales, float, order="C")
        energies = self.energy(
            np.array([p.rotations for p in poses]), np.array([p.translations for p in poses])
        )
        return [poses[index] for index in np.argsort(energies, kind="stable")]

    def fitted(
        self, pose: Pose, robust_scale: float, limb_sigma: float = _OPTIONS.prior_sigma
    ) -> Pose:
        """A local fit with the root free, and the limbs within about `limb_sigma` radians."""
        body_model = self.body_model
        articulation = body_model.articulation.only(self.free)
        sigmas = np.where(articulation.mask(body_model.roots), _OPTIONS.prior_sigma, limb_sigma)
        problem = PoseProblem(
            body_model,
            body_model.proxy.skin,
            self.terms,
            PosePrior(body_model, articulation, pose, sigmas),
        )
        return minimise(problem, pose, robust_scale * body_model.unit, 8)

    def fit_score(self, pose: Pose) -> FitScore:
        return score_fit(
            self.body_model,
            self.terms,
            self.body_model.posed(pose).points(self.body_model.proxy.skin),
        )

    def search_limbs(self, pose: Pose, rounds: int, together: int = 1) -> Pose:
        """Search the doubtful limbs, `together` at a time: swapped ones must both move."""
        body_model = self.body_model
        for _ in range(rounds):
            doubt, before = self.fit_score(pose).doubt, pose
            limbs = limb_chains(
                body_model, doubt > _OPTIONS.doubt_threshold, self.free, whole_body=False
            )
            others = limb_chains(body_model, self.free, self.free, whole_body=False)
            pairs = [
                a | b
                for a, b in itertools.combinations(others, 2)
                if any((a | b)[limb].any() for limb in limbs)
            ]
            for bones in limbs if together == 1 else pairs:
                neutral = body_model.anatomy.at_mid_range(pose, bones)
                prior = PosePrior(
                    body_model,
                    body_model.articulation.only(bones),
                    neutral,
                    2 * _OPTIONS.prior_sigma,
                )
                found = anneal_on_silhouettes(
                    body_model, self.views, pose, prior, self.random, effort=1.5
                )
                pose = self.ranked([pose, self.fitted(found, 0.03)])[0]
            if pose is before:
                break
        return pose


def from_silhouettes(
    body_model: BodyModel,
    name: str,
    start: Pose,
    free: Bools,
    view_frames: Sequence[ViewFrame],
    random: np.random.Generator,
) -> Pose | None:
    """The pose of the `free` bones (J,) that best fits the silhouettes of the actor `name`.

    None if fewer than two views have a silhouette.
    """
    if (centre := silhouettes_centre(view_frames, _OPTIONS.min_area * body_model.size**2)) is None:
        return None
    headings = rotations.from_vector(
        np.outer(np.arange(_OPTIONS.headings), [0, 0, 2 * np.pi / _OPTIONS.headings])
    )
    orientations = rotations.multiply(
        headings, rotations.from_vector(np.array(_TILTS, float))[:, None]
    )
    guesses = [
        place_rigidly(body_model, start, rotation, centre)
        for rotation in rotations.to_matrix(orientations.reshape(-1, 4))
    ]
    extents = [
        PosedBody(name, body_model, body_model.posed(guess), body_model.proxy.skin)
        for guess in guesses[:: _OPTIONS.headings // 4]
    ]
    if len(view_frames) > _OPTIONS.max_views:
        view_frames = [
            view_frames[k * len(view_frames) // _OPTIONS.max_views]
            for k in range(_OPTIONS.max_views)
        ]
    finder = SilhouetteSearch(body_model, name, RoiCropper(extents).crop(view_frames), free, random)
    if not finder.views:
        return None
    # Upright guesses are always tried: with the limbs still at rest, they may well rank low.
    guesses = (
        finder.ranked(guesses[: _OPTIONS.headings])[: _OPTIONS.fitted_upright]
        + finder.ranked(guesses[_OPTIONS.headings :])[: _OPTIONS.fitted_tilted]
    )
    guesses = finder.ranked(
        [finder.fitted(finder.fitted(guess, 0.2, 0.05), 0.1) for guess in guesses]
    )
    best = finder.ranked(
        [finder.search_limbs(guess, 1) for guess in guesses[: _OPTIONS.searched_guesses]]
    )[0]
    best = finder.search_limbs(best, _OPTIONS.search_rounds)
    if finder.fit_score(best).outlier_ratio > _OPTIONS.max_outlier_ratio:
        return best
    return finder.search_limbs(finder.search_limbs(best, 1, together=2), 1)
