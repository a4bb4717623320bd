"""A pass over a whole motion: smooth markers on the bones, plant the feet, and solve each pose
back onto the markers. Bones that the artist holds stay exactly as they are.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats
from ..body.body_model import BodyModel
from ..body.kinematics import Skin
from ..body.skeleton import Pose
from ..job.job import Actor, Job, Motion, Smoothing
from ..job.records import FrameResult, Record
from ..solvers.gauss_newton import PoseProblem, minimise
from ..terms.pose_prior import PosePrior
from ..terms.support.constraints import Constraints, FixedTerm
from . import foot_contacts
from .easing import eased, stretches
from .path_filter import smoothed

# Each bone has four markers: its head, and one at the end of an arm along each of its axes.
_ARM = 0.08  # metres
_PRECISIONS = np.array([0.0002, 0.001, 0.001, 0.001])  # metres
_FOOT_WEIGHT = 25.0  # where rigid bones cannot meet all markers, the feet come first
_AMPLE_FPS = 32.0  # below it, some of what looks like noise is real motion
_SURE = 0.6  # doubt up to which a limb is fully trusted
_LEAST_TRUST, _HELD_TRUST = 0.03, 1e5
_EASE = 0.3  # seconds over which a correction fades out
_SPREAD = 0.3  # radians from the tracked pose: only settles what the markers leave open
_ITERATIONS = 6
_NEVER = 1e3  # metres at which a marker would be an outlier


def polish(job: Job) -> Iterator[Record]:
    """The task: a polished `Motion` for each actor that has one. It reads no footage."""
    for actor in job.actors:
        if actor.motion:
            yield polished(job, actor, BodyModel(actor.body, actor.start), actor.motion)


def polish_tracked(
    job: Job, body_models: Iterable[BodyModel], results: Sequence[FrameResult]
) -> Iterator[Record]:
    """The end of a tracking job, with the figures that it has built already."""
    results = sorted(results, key=lambda result: result.frame)
    frames = np.array([result.frame for result in results])
    for actor, body_model in zip(job.actors, body_models, strict=True):
        own = [result.actors[actor.name] for result in results]
        rows = [(e.pose.rotations, e.pose.translations, e.pose.scales, e.doubt) for e in own]
        motion = Motion(actor.name, frames, *map(np.array, zip(*rows, strict=True)))
        yield polished(job, actor, body_model, motion)


def polished(job: Job, actor: Actor, body_model: BodyModel, motion: Motion) -> Motion:
    """Each unbroken stretch of frames is a motion of its own."""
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
    gaps = np.diff(motion.frames)
    stride = int(gaps.min()) if len(gaps) else 1
    for start, last in stretches(gaps == stride):
        rows = slice(start, last + 1)
        if not held[rows].all():
            stretch = _Stretch(body_model, held[rows], job.fps / stride)
            poses[rows] = stretch.polish(poses[rows], motion.doubt[rows], smoothing)
    return replace(
        motion,
        rotations=np.array([pose.rotations for pose in poses]),
        translations=np.array([pose.translations for pose in poses]),
    )


class _Stretch:
    def __init__(self, body_model: BodyModel, held: Bools, fps: float) -> None:
        self.body_model, self.held, self.fps = body_model, held, fps
        self.bones = bones = np.unique(body_model.articulation.bones)
        self.feet = foot_contacts.feet(body_model)[bones]
        arms = _ARM * body_model.unit / body_model.metres * np.vstack([np.zeros(3), np.eye(3)])
        points = body_model.skeleton.rest[bones, None, :3, 3] + arms
        self.markers = Skin.markers(points.reshape(-1, 3), np.repeat(bones, len(arms)))

    def polish(self, poses: list[Pose], doubt: Floats, smoothing: Smoothing) -> list[Pose]:
        poses, strength = self._eased(poses), smoothing.strength * min(self.fps / _AMPLE_FPS, 1)
        paths = np.array([self.body_model.posed(pose).points(self.markers) for pose in poses])
        paths = paths.reshape(len(poses), len(self.bones), -1, 3)
        for column, bone in enumerate(self.bones.tolist()):
            own = paths[:, column]
            head_trust, trust = self._trust(bone, doubt)
            arms = (own[:, 1:] - own[:, :1]).reshape(len(own), -1)
            own[:, 0] = smoothed(own[:, 0], head_trust, strength)
            own[:, 1:] = own[:, :1] + smoothed(arms, trust, strength).reshape(-1, 3, 3)
            if smoothing.hold_feet and self.feet[column]:
                self._plant(own, head_trust == _HELD_TRUST, trust == _HELD_TRUST)
        return [self._solve(*each) for each in zip(poses, paths, self.held, strict=True)]

    def _eased(self, poses: list[Pose]) -> list[Pose]:
        """In each bone's own channels, so that what hangs from a corrected bone comes along."""
        turns = np.array([pose.rotations for pose in poses])
        shifts = np.array([pose.translations for pose in poses])
        reach = max(3, round(_EASE * self.fps))
        for bone in self.bones[self.held[:, self.bones].any(0)]:
            own, held = turns[:, bone], self.held[:, bone]
            sides = np.cumprod(np.append(1, np.copysign(1, (own[1:] * own[:-1]).sum(1))))
            bent = eased(own * sides[:, None], held, reach)[~held]
            turns[~held, bone] = bent / np.linalg.norm(bent, axis=1, keepdims=True)
            if bone in self.body_model.articulation.moved:
                movable = self.body_model.skeleton.movable[bone]
                shifts[:, bone, movable] = eased(shifts[:, bone, movable], held, reach)
        return [Pose(turns[row], shifts[row], pose.scales) for row, pose in enumerate(poses)]

    def _trust(self, bone: int, doubt: Floats) -> tuple[Floats, Floats]:
        """(F,) in the bone's head, which the limb above it also shows, and in its direction."""
        articulation, chain = (
            self.body_model.articulation,
            self.body_model.skeleton.ancestry[:, bone],
        )
        above = self.bones[chain[self.bones] & (self.bones != bone)]
        fixed = self.held[:, above].all(1) & self.held[:, bone]
        head_fixed = fixed if bone in articulation.moved else self.held[:, above].all(1)

        def trust(doubt: Floats, fixed: Bools) -> Floats:
            excess = np.maximum(np.nan_to_num(doubt) - _SURE, 0)
            return np.where(fixed, _HELD_TRUST, np.maximum(1 / (1 + 4 * excess**2), _LEAST_TRUST))

        head_doubt = doubt[:, [*above[-1:], bone]].mean(1)
        return trust(head_doubt, head_fixed), trust(doubt[:, bone], fixed)

    def _plant(self, paths: Floats, head_fixed: Bools, fixed: Bools) -> None:
        """A foot's markers (F, 4, 3) are held one by one, so it can roll or pivot on any."""
        head = foot_contacts.planted(paths[:, 0], head_fixed, self.fps, self.body_model.unit)
        paths[:, 1:] += (head - paths[:, 0])[:, None]
        paths[:, 0] = head
        for marker in range(1, paths.shape[1]):
            paths[:, marker] = foot_contacts.planted(
                paths[:, marker], fixed, self.fps, self.body_model.unit
            )

    def _solve(self, pose: Pose, targets: Floats, held: Bools) -> Pose:
        body_model, count = self.body_model, targets.size
        weights = (
            np.where(self.feet, _FOOT_WEIGHT, 1)[:, None] / (_PRECISIONS * body_model.unit) ** 2
        )
        rows = Constraints(
            self.markers,
            np.arange(count)[:, None] // 3,
            np.ones((count, 1)),
            np.column_stack([np.tile(np.eye(3), (count // 3, 1)), -targets.ravel()]),
            np.repeat(weights, 3),
            np.full(count, _NEVER),
        )
        free = body_model.articulation.only(~held) if held.any() else body_model.articulation
        prior = PosePrior(body_model, free, pose, _SPREAD)
        problem = PoseProblem(body_model, self.markers, [FixedTerm(rows)], prior)
        # A step of a few millimetres is linear enough to be the last.
        return minimise(problem, pose, 0.0, _ITERATIONS, floor=0.03 * body_model.unit)
