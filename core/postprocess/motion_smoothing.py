"""Smooths a whole motion through virtual markers on the bones.

The markers' paths are filtered, the feet are locked, and each pose is solved back onto the markers
by inverse kinematics. Bones that the artist holds or pins stay exactly as they are.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats
from ..body.body_model import BodyModel
from ..body.fingers import finger_bones
from ..body.kinematics import Skin
from ..body.skeleton import Pose
from ..job.job import Actor, Job, Motion, Smoothing
from ..job.records import FrameResult, Record
from ..solvers.gauss_newton import PoseProblem, minimise
from ..terms.pose_prior import PosePrior
from ..terms.support.constraints import Constraints, FixedTerm
from . import foot_contacts
from .easing import ease_steps, true_runs
from .path_filter import smoothed


@dataclass(frozen=True)
class MotionSmoothingOptions:
    """Tuning of the smoother. Each bone has four markers: its head, and one along each axis."""

    marker_distance: float = 0.08  # metres from the head to an axis marker
    marker_sigmas: tuple[float, ...] = (0.0002, 0.001, 0.001, 0.001)  # metres, head first
    foot_weight: float = 25.0  # favours the feet where rigid bones cannot meet all markers
    full_strength_fps: float = 32.0  # below it, some of what looks like noise is real motion
    doubt_threshold: float = 0.6  # doubt up to which a frame has weight 1
    min_weight: float = 0.03  # of a doubtful frame
    held_weight: float = 1e5  # of a frame that the artist holds
    ease_seconds: float = 0.3  # over which a correction fades out
    # radians from the tracked pose: only settles what the markers leave open
    prior_sigma: float = 0.3
    iterations: int = 6  # Gauss-Newton steps per pose, at most
    outlier_distance: float = 1e3  # metres: so large that no marker is an outlier


_OPTIONS = MotionSmoothingOptions()


def polish(job: Job) -> Iterator[Record]:
    """The "polish" task: yield a smoothed `Motion` for each actor with one. Reads no footage."""
    for actor in job.actors:
        if actor.motion:
            yield smooth_motion(job, actor, BodyModel(actor.body, actor.start), actor.motion)


def smooth_tracked(
    job: Job, body_models: Iterable[BodyModel], results: Mapping[int, FrameResult]
) -> Iterator[Record]:
    """Yield each actor's smoothed `Motion` after tracking, reusing the job's body models."""
    for actor, body_model in zip(job.actors, body_models, strict=True):
        yield smooth_motion(job, actor, body_model, tracked_motion(actor.name, results))


def tracked_motion(actor: str, results: Mapping[int, FrameResult]) -> Motion:
    """An actor's poses and doubt in these results."""
    frames = np.array(sorted(results))
    tracked = (results[frame].actors[actor] for frame in frames.tolist())
    rows = [(e.pose.rotations, e.pose.translations, e.pose.scales, e.doubt) for e in tracked]
    return Motion(actor, frames, *map(np.array, zip(*rows, strict=True)))


def smooth_motion(job: Job, actor: Actor, body_model: BodyModel, motion: Motion) -> Motion:
    """The smoothed motion. Each run of consecutive frames is smoothed independently."""
    smoothing = job.settings.smoothing or Smoothing()
    if not smoothing.strength and not smoothing.hold_feet:
        return motion
    holds = [actor.holds.get(frame) for frame in motion.frames.tolist()]
    held = np.array(
        [hold.bones if hold else np.zeros(len(body_model.skeleton), bool) for hold in holds]
    )
    poses = [
        motion.pose(row).with_bones(hold.bones, hold.pose) if hold else motion.pose(row)
        for row, hold in enumerate(holds)
    ]
    for pin in actor.pins:
        held[motion.frames == pin.frame] |= body_model.skeleton.ancestry[:, pin.bone]
    eased = body_model.articulation.mask(body_model.articulation.bones)
    if actor.keyed_fingers:  # they are tracked smoothly, so only their corrections need easing
        eased |= finger_bones(body_model.body, body_model.roles)
    gaps = np.diff(motion.frames)
    stride = int(gaps.min()) if len(gaps) else 1
    for start, last in true_runs(gaps == stride):
        rows = slice(start, last + 1)
        if not held[rows].all():
            smoother = _SegmentSmoother(body_model, held[rows], eased, job.fps / stride)
            poses[rows] = smoother.smooth(poses[rows], motion.doubt[rows], smoothing)
    return replace(
        motion,
        rotations=np.array([pose.rotations for pose in poses]),
        translations=np.array([pose.translations for pose in poses]),
    )


class _SegmentSmoother:
    """Smooths one run of consecutive frames.

    `held` (F, J) marks the bones that must not move, and `eased` (J,) those that ease into them.
    """

    def __init__(self, body_model: BodyModel, held: Bools, eased: Bools, fps: float) -> None:
        self.body_model, self.held, self.eased, self.fps = body_model, held, eased, fps
        self.bones = bones = np.unique(body_model.articulation.bones)
        self.feet = foot_contacts.feet(body_model)[bones]
        distance = _OPTIONS.marker_distance * body_model.unit / body_model.metres
        offsets = distance * np.vstack([np.zeros(3), np.eye(3)])
        points = body_model.skeleton.rest[bones, None, :3, 3] + offsets
        self.markers = Skin.markers(points.reshape(-1, 3), np.repeat(bones, len(offsets)))

    def smooth(self, poses: list[Pose], doubt: Floats, smoothing: Smoothing) -> list[Pose]:
        poses = self._ease_corrections(poses)
        strength = smoothing.strength * min(self.fps / _OPTIONS.full_strength_fps, 1)
        paths = np.array([self.body_model.posed(pose).points(self.markers) for pose in poses])
        paths = paths.reshape(len(poses), len(self.bones), -1, 3)
        for column, bone in enumerate(self.bones.tolist()):
            markers = paths[:, column]
            head_weights, axis_weights = self._frame_weights(bone, doubt)
            axes = (markers[:, 1:] - markers[:, :1]).reshape(len(markers), -1)
            markers[:, 0] = smoothed(markers[:, 0], head_weights, strength)
            axes = smoothed(axes, axis_weights, strength)
            markers[:, 1:] = markers[:, :1] + axes.reshape(-1, 3, 3)
            if smoothing.hold_feet and self.feet[column]:
                held_weight = _OPTIONS.held_weight
                self._lock_foot(markers, head_weights == held_weight, axis_weights == held_weight)
        return [self._solve(*each) for each in zip(poses, paths, self.held, strict=True)]

    def _ease_corrections(self, poses: list[Pose]) -> list[Pose]:
        """Ease into held frames in each bone's local channels, so that its children follow."""
        quaternions = np.array([pose.rotations for pose in poses])
        translations = np.array([pose.translations for pose in poses])
        ease_frames = max(3, round(_OPTIONS.ease_seconds * self.fps))
        for bone in np.flatnonzero(self.eased & self.held.any(0)):
            curve, held = quaternions[:, bone], self.held[:, bone]
            signs = np.cumprod(np.append(1, np.copysign(1, (curve[1:] * curve[:-1]).sum(1))))
            eased = ease_steps(curve * signs[:, None], held, ease_frames)[~held]
            quaternions[~held, bone] = eased / np.linalg.norm(eased, axis=1, keepdims=True)
            if bone in self.body_model.articulation.moved:
                movable = self.body_model.skeleton.movable[bone]
                translations[:, bone, movable] = ease_steps(
                    translations[:, bone, movable], held, ease_frames
                )
        return [
            Pose(quaternions[row], translations[row], pose.scales) for row, pose in enumerate(poses)
        ]

    def _frame_weights(self, bone: int, doubt: Floats) -> tuple[Floats, Floats]:
        """(F,) weights of the bone's head, which its parent also constrains, and of its axes."""
        articulation = self.body_model.articulation
        chain = self.body_model.skeleton.ancestry[:, bone]
        ancestors = self.bones[chain[self.bones] & (self.bones != bone)]
        fixed = self.held[:, ancestors].all(1) & self.held[:, bone]
        head_fixed = fixed if bone in articulation.moved else self.held[:, ancestors].all(1)

        def weights(doubt: Floats, fixed: Bools) -> Floats:
            excess = np.maximum(np.nan_to_num(doubt) - _OPTIONS.doubt_threshold, 0)
            free = np.maximum(1 / (1 + 4 * excess**2), _OPTIONS.min_weight)
            return np.where(fixed, _OPTIONS.held_weight, free)

        head_doubt = doubt[:, [*ancestors[-1:], bone]].mean(1)
        return weights(head_doubt, head_fixed), weights(doubt[:, bone], fixed)

    def _lock_foot(self, paths: Floats, head_fixed: Bools, fixed: Bools) -> None:
        """Lock a foot's markers (F, 4, 3) in place one by one, so it can roll or pivot on any."""
        head = foot_contacts.lock_contacts(paths[:, 0], head_fixed, self.fps, self.body_model.unit)
        paths[:, 1:] += (head - paths[:, 0])[:, None]
        paths[:, 0] = head
        for marker in range(1, paths.shape[1]):
            paths[:, marker] = foot_contacts.lock_contacts(
                paths[:, marker], fixed, self.fps, self.body_model.unit
            )

    def _solve(self, pose: Pose, targets: Floats, held: Bools) -> Pose:
        """The pose near `pose` whose markers best fit `targets` (B, 4, 3), in metres."""
        body_model, count = self.body_model, targets.size
        sigmas = np.array(_OPTIONS.marker_sigmas) * body_model.unit
        weights = np.where(self.feet, _OPTIONS.foot_weight, 1)[:, None] / sigmas**2
        rows = Constraints(
            self.markers,
            np.arange(count)[:, None] // 3,
            np.ones((count, 1)),
            np.column_stack([np.tile(np.eye(3), (count // 3, 1)), -targets.ravel()]),
            np.repeat(weights, 3),
            np.full(count, _OPTIONS.outlier_distance),
        )
        free = body_model.articulation.only(~held) if held.any() else body_model.articulation
        prior = PosePrior(body_model, free, pose, _OPTIONS.prior_sigma)
        problem = PoseProblem(body_model, self.markers, [FixedTerm(rows)], prior)
        # After a step of a few millimetres, the linearisation needs no further iteration.
        return minimise(problem, pose, 0.0, _OPTIONS.iterations, floor=0.03 * body_model.unit)
