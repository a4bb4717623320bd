"""The default body, posed and fitted from the masks of one frame alone.

The actor is taken to stand upright. Outlines barely tell front from back, so the body is fitted
both ways round, and feet, head, build and the way that knees and elbows bend decide.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...body.body_model import BodyModel, PosedBody
from ...body.default_body import DEFAULT_HEIGHT, default_body
from ...body.humanoid import SIDES, recognise
from ...body.kinematics import PosedSkeleton
from ...body.skeleton import Pose
from ...errors import RigtraceError
from ...evidence.frames.frame_reader import FrameReader, ViewFrame
from ...evidence.people.association import evenly_spaced_frames
from ...evidence.roi.cropping import RoiCropper
from ...geometry import rotations
from ...job.job import Job
from ...job.records import FittedBody, Notice
from ...solvers.shape_fit import ShapedBody, ShapeModel, fit_shape
from ...terms.contour_term import ContourTerm
from ...terms.fit_scoring import score_fit
from ...terms.pose_prior import PosePrior
from ...terms.support.constraints import Constraints
from ..initialisation.silhouette_pose import SilhouetteSearch, place_rigidly, silhouettes_centre

_NAME = "body"


@dataclass(frozen=True)
class SilhouetteFitOptions:
    """Fitting a body to masks."""

    headings: int = 8  # evenly spaced about the vertical
    searched_guesses: int = 2  # of each facing direction, whose limbs are searched
    clothing_sigma: float = 0.006  # metres by which clothes differ from any shape of the body
    # Metres: the robust scale of each step.
    robust_scales: tuple[float, ...] = (0.05, 0.03, 0.02, 0.015, 0.01, 0.005, 0.0, 0.0)
    prior_weight: float = 1.0  # contour samples a view, per unit of the pose prior's energy
    ambiguity_margin: float = 0.02  # relative cost within which front and back are ambiguous
    # The actor's height over that of the silhouettes, tried in turn.
    height_factors: tuple[float, ...] = (1.0, 1.2, 1.45)
    search_frames: int = 12  # that are tried for one that shows the actor
    max_outlier_ratio: float = 0.45  # above which a fit is poor


_OPTIONS = SilhouetteFitOptions()


@dataclass(frozen=True, eq=False)
class _Fit:
    model: ShapeModel
    values: Floats
    pose: Pose
    cost: float
    outlier_ratio: float


def fit_from_silhouettes(job: Job) -> Iterator[FittedBody | Notice]:
    """One body, in the first of some evenly spaced frames whose masks show it."""
    if (job.people or 1) > 1:
        raise RigtraceError(
            "Masks alone give a body for one person only. Add the videos, or a rig for each actor."
        )
    with FrameReader(job.views, job.frames[:1]) as reader:
        for frame in evenly_spaced_frames(job.frames, _OPTIONS.search_frames):
            view_frames = [each for each in reader.read(frame) if each.mask is not None]
            if (centre := silhouettes_centre(view_frames)) is not None:
                break
    if centre is None:
        raise RigtraceError(
            f"Fewer than two cameras have a mask that shows anyone in frame {job.frames[0]}, or in "
            "any other that was searched. Check the masks and the calibration."
        )
    height, tries = _height(view_frames, centre), []
    random = np.random.default_rng(job.settings.seed % 2**64)
    for height_factor in _OPTIONS.height_factors:
        tries.append(
            _fit_both_facings(
                ShapeModel(_reach(height_factor * height)), view_frames, centre, random
            )
        )
        if tries[-1][0].outlier_ratio < _OPTIONS.max_outlier_ratio:
            break
    fits = min(tries, key=lambda fits: fits[0].outlier_ratio)
    shape, body, pose = fits[0].model.result(fits[0].values, fits[0].pose)
    yield Notice(f"Fitted a body {shape['height']:.2f} m tall, from the masks of frame {frame}.")
    if fits[0].outlier_ratio > _OPTIONS.max_outlier_ratio:
        text = "The body fits the masks badly. Start at a frame where the actor stands at rest."
        yield Notice(text, warning=True)
    elif fits[1:] and fits[1].cost < (1 + _OPTIONS.ambiguity_margin) * fits[0].cost:
        text = "The masks barely tell the actor's front from the back. Check which way it faces."
        yield Notice(text, warning=True)
    yield FittedBody(body, pose, shape, frame)


def _fit_both_facings(
    model: ShapeModel, view_frames: Sequence[ViewFrame], centre: Floats, random: np.random.Generator
) -> list[_Fit]:
    """The best fit, and the best that faces the other way."""
    body_model = model.body_model
    guesses = [
        place_rigidly(body_model, pose, _yaw_matrix(2 * np.pi * index / _OPTIONS.headings), centre)
        for index in range(_OPTIONS.headings)
        for pose in (model.rest_pose, _arms_down(body_model, model.rest_pose))
    ]
    extents = [
        PosedBody(_NAME, body_model, body_model.posed(pose), body_model.proxy.skin)
        for pose in guesses
    ]
    free = body_model.articulation.mask(body_model.articulation.bones)
    finder = SilhouetteSearch(
        body_model, _NAME, RoiCropper(extents).crop(view_frames), free, random
    )
    if len(finder.views) < 2:
        raise RigtraceError("The masks do not agree on where the actor is. Check the calibration.")

    guesses = finder.ranked([finder.fitted(finder.fitted(g, 0.15, 0.05), 0.08) for g in guesses])
    ahead = _facing(body_model, guesses[0])
    fits = []
    for sign in (1, -1):
        own = [pose for pose in guesses if sign * _facing(body_model, pose) @ ahead > 0][
            : _OPTIONS.searched_guesses
        ]
        if own:
            best = finder.ranked([finder.search_limbs(pose, 1) for pose in own])[0]
            fits.append(_fit_shape_to_contours(model, finder, finder.search_limbs(best, 1)))
    return sorted(fits, key=lambda fit: fit.cost)


def _height(view_frames: Sequence[ViewFrame], centre: Floats) -> float:
    """The actor's height in metres: the median over the views of the largest blob's extent.

    It is measured along the vertical through `centre`. Views that cut the blob off count only if
    all do.
    """
    whole: list[float] = []
    cut: list[float] = []
    for view_frame in view_frames:
        assert view_frame.mask is not None
        count, blobs, boxes, _ = cv2.connectedComponentsWithStats(
            cv2.compare(view_frame.mask, 127, cv2.CMP_GT)
        )
        if count < 2:
            continue
        camera, blob = view_frame.camera, blobs == 1 + boxes[1:, cv2.CC_STAT_AREA].argmax()
        rays = camera.rays(cv2.convexHull(cv2.findNonZero(blob.astype(np.uint8)))[:, 0])
        away = (centre - camera.position)[:2]
        heights = rays[:, 2] * (away @ away) / np.maximum(rays[:, :2] @ away, 1e-9)
        touches = blob[[0, -1]].any() or blob[:, [0, -1]].any()
        (cut if touches else whole).append(float(np.ptp(heights)))
    return float(np.median(whole)) if whole else max(cut)


def _reach(height: float) -> float:
    """`landmarks.reach` of the default body at this height, both in metres."""
    body = default_body()
    roles = recognise(body.skeleton)
    assert roles is not None
    rest_landmarks = landmarks.attach(body, roles).rest(body.skeleton)
    return landmarks.reach(rest_landmarks) * height / DEFAULT_HEIGHT


def _yaw_matrix(angle: float) -> Floats:
    return rotations.to_matrix(rotations.from_vector(np.array([0, 0, angle])))


def _facing(body_model: BodyModel, pose: Pose) -> Floats:
    """The direction (3,) that the chest faces, in the world."""
    assert body_model.roles
    return -body_model.posed(pose).deforms[body_model.roles["chest"], :, 1]


def _arms_down(body_model: BodyModel, pose: Pose) -> Pose:
    assert body_model.roles
    bone_rotations, rest = pose.rotations.copy(), body_model.skeleton.rest
    for side in SIDES:
        arm, forearm = (body_model.roles[f"{side}_{part}"] for part in ("upper_arm", "forearm"))
        down = np.array([0.2 * np.sign(rest[arm, 0, 3]), 0, -1]) @ rest[arm, :3, :3]
        bone_rotations[arm] = rotations.shortest_arc(np.eye(3)[1], down)
        nearly_straight = (rest[arm, :3, 1] + 0.4 * rest[forearm, :3, 1]) @ rest[forearm, :3, :3]
        bone_rotations[forearm] = rotations.shortest_arc(np.eye(3)[1], nearly_straight)
    return Pose(bone_rotations, pose.translations, pose.scales)


def _fit_shape_to_contours(model: ShapeModel, finder: SilhouetteSearch, pose: Pose) -> _Fit:
    body_model = model.body_model
    sigmas = np.full(len(body_model.proxy), _OPTIONS.clothing_sigma * body_model.unit)
    terms = [ContourTerm(body_model, *view, sigmas) for view in finder.views]

    def outlines(
        shaped: ShapedBody, posed: PosedSkeleton, robust_scale: float
    ) -> list[Constraints]:
        return [term.constraints(posed, shaped.surface, robust_scale) for term in terms]

    values, poses = fit_shape(model, [pose], ([outlines], _OPTIONS.robust_scales))
    shaped, pose = model.shaped(values), poses[0]
    fit_score = score_fit(
        body_model, finder.terms, shaped.kinematics.posed(pose).points(shaped.surface)
    )
    prior_energy = PosePrior(body_model, body_model.articulation, pose, np.inf).energies(
        pose.rotations, pose.translations
    )
    cost = fit_score.cost / len(terms) + _OPTIONS.prior_weight * float(prior_energy)
    return _Fit(model, values, pose, cost, fit_score.outlier_ratio)
