"""Finding an actor's pose with no earlier frame to go on.

A humanoid is posed from the pose network's joints. Any other rig, or one that the network cannot
see, is turned every way at the silhouettes' centre, and its limbs are searched one by one.
"""

import itertools
from collections.abc import Sequence

import cv2
import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import BodyModel, PosedBody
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
from ..global_search.chain_search import chains, search

_SMALLEST = 0.02  # of the size squared; a standing person shows 0.1 to 0.2
_HEADINGS = 12
_TILTS = [
    (0, 0, 0),
    (np.pi / 2, 0, 0),
    (-np.pi / 2, 0, 0),
    (0, np.pi / 2, 0),
    (0, -np.pi / 2, 0),
    (np.pi, 0, 0),
]
_FITTED_UPRIGHT, _FITTED_TILTED, _SEARCHED = 6, 10, 3
_ROUNDS = 3
_SETTLED_DOUBT = 0.55
_HOPELESS = 0.4  # of the outline unexplained: no swap of limbs will mend that
_MOST_VIEWS = 6
_LOOSE = 1.5  # radians


def silhouettes_centre(view_frames: Sequence[ViewFrame], least_area: float = 0.0) -> Floats | None:
    """(3,): the point nearest the rays through the middle of each view's largest blob.

    None unless two of those blobs are `least_area` square metres or more there.
    """
    origins, directions, angles = [], [], []
    for view_frame in view_frames:
        cover = view_frame.mask
        if cover is None and view_frame.plate is not None and view_frame.picture is not None:
            cover = subtract_plate(view_frame.picture, view_frame.plate)
        if cover is not None:
            _, _, boxes, middles = cv2.connectedComponentsWithStats(
                cv2.compare(cover, 127, cv2.CMP_GT)
            )
            if len(boxes) > 1:
                angles.append(boxes[1:, cv2.CC_STAT_AREA].max() / np.prod(view_frame.camera.focal))
                origins.append(view_frame.camera.position)
                directions.append(
                    view_frame.camera.rays(middles[1 + boxes[1:, cv2.CC_STAT_AREA].argmax()])
                )
    if len(origins) < 2:
        return None
    across = np.eye(3) - np.einsum("vi,vj->vij", directions, directions)
    weights, centre = np.ones(len(origins)), np.zeros(3)
    for _ in range(10):  # towards the least sum of distances, which a wrong view cannot drag far
        weighed = across * weights[:, None, None]
        centre = np.linalg.lstsq(
            weighed.sum(0), np.einsum("vij,vj->i", weighed, origins), rcond=None
        )[0]
        weights = 1 / (
            np.linalg.norm(np.einsum("vij,vj->vi", across, centre - origins), axis=1) + 1e-3
        )
    areas = ((centre - origins) ** 2).sum(1) * angles
    return centre if (areas >= least_area).sum() > 1 else None


def rigidly_placed(body_model: BodyModel, pose: Pose, turn: Floats, centre: Floats) -> Pose:
    """The pose turned whole by a world rotation (3, 3), with its surface's middle at `centre`."""
    articulation, skin = body_model.articulation, body_model.coarse.skin
    roots = articulation.only(articulation.mask(body_model.roots))
    posed = body_model.posed(pose)
    axes = posed.world[:3, :3] @ posed.frames[roots.rotated, :, :3]
    step = np.zeros((len(roots) // 3, 3))
    step[: len(axes)] = rotations.to_vector(
        rotations.from_matrix(np.linalg.solve(axes, turn @ axes))
    )
    pose = roots.advance(pose, step.ravel())
    posed, step = body_model.posed(pose), np.zeros_like(step)
    away = centre - np.average(posed.points(skin), axis=0, weights=body_model.coarse.areas)
    shifts = roots.twists(posed)[:, 3].reshape(3, -1, 3)
    for row in range(len(axes), len(step)):
        step[row] = np.linalg.lstsq(shifts[:, row], away, rcond=None)[0]
    return roots.advance(pose, step.ravel())


class SilhouetteSearch:
    """Poses of one figure against the silhouettes of one frame."""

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
        tight = np.zeros(len(body_model.proxy))
        self.terms = [ContourTerm(body_model, *view, tight) for view in self.views]
        everything = np.ones(len(body_model.skeleton), bool)
        self.energy = SilhouetteEnergy(
            body_model, self.views, body_model.posed(Pose.rest(len(everything))), everything
        )

    def ranked(self, poses: Sequence[Pose]) -> list[Pose]:
        """The best first."""
        self.energy.scales = np.array(poses[0].scales, float, order="C")
        energies = self.energy(
            np.array([p.rotations for p in poses]), np.array([p.translations for p in poses])
        )
        return [poses[index] for index in np.argsort(energies, kind="stable")]

    def fitted(self, pose: Pose, robust_scale: float, stiffness: float = _LOOSE) -> Pose:
        """A local fit with the root free, and the limbs within about `stiffness` radians."""
        body_model = self.body_model
        articulation = body_model.articulation.only(self.free)
        spreads = np.where(articulation.mask(body_model.roots), _LOOSE, stiffness)
        problem = PoseProblem(
            body_model,
            body_model.proxy.skin,
            self.terms,
            PosePrior(body_model, articulation, pose, spreads),
        )
        return minimise(problem, pose, robust_scale * body_model.unit, 8)

    def fit_score(self, pose: Pose) -> FitScore:
        return score_fit(
            self.body_model,
            self.terms,
            self.body_model.posed(pose).points(self.body_model.proxy.skin),
        )

    def limbs_searched(self, pose: Pose, rounds: int, together: int = 1) -> Pose:
        """Searches the doubtful limbs, `together` at a time: swapped ones must both move."""
        body_model = self.body_model
        for _ in range(rounds):
            doubt, before = self.fit_score(pose).doubt, pose
            limbs = chains(body_model, doubt > _SETTLED_DOUBT, self.free, whole_body=False)
            others = chains(body_model, self.free, self.free, whole_body=False)
            pairs = [
                a | b
                for a, b in itertools.combinations(others, 2)
                if any((a | b)[limb].any() for limb in limbs)
            ]
            for bones in limbs if together == 1 else pairs:
                neutral = body_model.anatomy.at_mid_range(pose, bones)
                prior = PosePrior(
                    body_model, body_model.articulation.only(bones), neutral, 2 * _LOOSE
                )
                found = search(body_model, self.views, pose, prior, self.random, effort=1.5)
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
    """None if fewer than two views have a silhouette."""
    if (centre := silhouettes_centre(view_frames, _SMALLEST * body_model.size**2)) is None:
        return None
    headings = rotations.from_vector(np.outer(np.arange(_HEADINGS), [0, 0, 2 * np.pi / _HEADINGS]))
    turns = rotations.multiply(headings, rotations.from_vector(np.array(_TILTS, float))[:, None])
    guesses = [
        rigidly_placed(body_model, start, turn, centre)
        for turn in rotations.to_matrix(turns.reshape(-1, 4))
    ]
    everywhere = [
        PosedBody(name, body_model, body_model.posed(guess), body_model.proxy.skin)
        for guess in guesses[:: _HEADINGS // 4]
    ]
    if len(view_frames) > _MOST_VIEWS:
        view_frames = [view_frames[k * len(view_frames) // _MOST_VIEWS] for k in range(_MOST_VIEWS)]
    finder = SilhouetteSearch(
        body_model, name, RoiCropper(everywhere).crop(view_frames), free, random
    )
    if not finder.views:
        return None
    # Upright guesses are always tried: with the limbs still at rest, they may well rank low.
    guesses = (
        finder.ranked(guesses[:_HEADINGS])[:_FITTED_UPRIGHT]
        + finder.ranked(guesses[_HEADINGS:])[:_FITTED_TILTED]
    )
    guesses = finder.ranked(
        [finder.fitted(finder.fitted(guess, 0.2, 0.05), 0.1) for guess in guesses]
    )
    best = finder.ranked([finder.limbs_searched(guess, 1) for guess in guesses[:_SEARCHED]])[0]
    best = finder.limbs_searched(best, _ROUNDS)
    if finder.fit_score(best).outlier_ratio > _HOPELESS:
        return best
    return finder.limbs_searched(finder.limbs_searched(best, 1, together=2), 1)
