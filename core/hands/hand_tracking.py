"""Tracks the fingers and palms of a job's actors, on their bodies' motions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats
from ..body.body_model import BodyModel
from ..body.fingers import FINGERS, finger_bones
from ..body.humanoid import SIDES, recognise
from ..body.skeleton import Pose
from ..evidence.people.imported_keypoints import has_hand_keypoints
from ..job.job import Actor, Job, Motion, View
from ..job.records import DOUBTFUL, Notice, Progress, Record, TrackedFingers
from ..trajectory.sensors import Sensors
from . import hand_priors
from .hand_kinematics import ANGLES, SCALES, SHIFT, SIZE, WRIST, PosedHand
from .hand_observer import ExpectedHand, HandObserver, HandRays, palm_pixels
from .hand_rig import Forearms, HandRig, hand_rig
from .hand_solver import HandPins, HandWindow, solve_hand


@dataclass(frozen=True)
class HandTrackingOptions:
    """When hands are tracked, and how a take is cut into windows."""

    min_palm_pixels: float = 30.0  # for "auto", in the second best view
    size_samples: int = 24  # frames in which that is measured
    size_quantile: float = 0.75  # of those: an actor may come near for a part of the take
    scale_seconds: float = 1.0  # for which two views must show a hand, to measure its length
    window: int = 300  # frames
    overlap: int = 40  # frames, over which one window fades into the next


_OPTIONS = HandTrackingOptions()
_LABEL = "Tracking fingers"
_OBSERVING_SHARE = 0.9  # of the time


def may_track_hands(job: Job, actor: Actor) -> bool:
    """Whether the settings and the footage allow it. With "auto", the hands' size decides too."""
    own_rig = not (actor.default_body or actor.keyed_fingers)
    if job.settings.hands == "off" or (job.settings.hands == "auto" and own_rig):
        return False
    return bool(_usable_views(job))


def without_finger_pins(job: Job) -> Job:
    """The job for the body's solvers, which would move a whole arm to meet a pin on a finger."""
    actors = []
    for actor in job.actors:
        if actor.pins and actor.keyed_fingers and may_track_hands(job, actor):
            fingers = finger_bones(actor.body, recognise(actor.body.skeleton))
            actor = replace(actor, pins=tuple(pin for pin in actor.pins if not fingers[pin.bone]))
        actors.append(actor)
    return job if actors == list(job.actors) else replace(job, actors=tuple(actors))


def _usable_views(job: Job) -> list[View]:
    return [
        view
        for view in job.views
        if (view.video and job.settings.detector) or has_hand_keypoints(job, view.camera.name)
    ]


class HandTracker:
    """`track` changes the `motions` in place. They must all be over the same frames.

    Then `scales` holds, by actor, the length of its hands over the rig's, if they were seen well.
    """

    def __init__(
        self, job: Job, models: Sequence[BodyModel], motions: Sequence[Motion], sensors: Sensors
    ) -> None:
        self._job, self._sensors = job, sensors
        self._actors = list(zip(job.actors, models, motions, strict=True))
        self.fingers: dict[str, Bools] = {}  # by actor, (J,) the bones that were tracked
        self.scales: dict[str, float] = {}

    def track(self) -> Iterator[Record]:
        """Yields a `TrackedFingers` for each actor whose hands it tracks."""
        job = self._job
        if job.settings.hands == "on" and not _usable_views(job):
            text = "Fingers are not tracked: they need video and the detector, or hand keypoints."
            yield Notice(text, warning=True)
        if not any(may_track_hands(job, actor) for actor in job.actors):
            return
        hands, wanted = list[_Hand](), list[int]()
        for actor, model, motion in self._actors:
            rigs = filter(None, (hand_rig(model, side) for side in SIDES))
            own = [_Hand(job, actor, rig, motion) for rig in rigs]
            if not own and job.settings.hands == "on":
                yield Notice(f"'{actor.name}' has no finger bones that can be tracked.", True)
            if own and may_track_hands(job, actor) and self._is_wanted(actor, own):
                wanted += range(len(hands), len(hands) + len(own))
                self.fingers[actor.name] = np.any([each.rig.bones for each in own], axis=0)
                yield TrackedFingers(actor.name, self.fingers[actor.name])
            hands += own
        if not wanted:
            return
        expected = [each.expected(index in wanted) for index, each in enumerate(hands)]
        observer = HandObserver(job, self._sensors, hands[0].frames, expected)
        yield from (Progress(_LABEL, _OBSERVING_SHARE * done) for done in observer.observe())
        for count, index in enumerate(wanted):
            for done in hands[index].solve(observer.rays[index], observer.stride):
                share = (1 - _OBSERVING_SHARE) * (count + done) / len(wanted)
                yield Progress(_LABEL, _OBSERVING_SHARE + share)
        for actor in job.actors:
            scales = [scale for each in hands if each.actor is actor for scale in each.scales]
            if len(scales) >= _OPTIONS.scale_seconds * job.fps / abs(job.step) / observer.stride:
                self.scales[actor.name] = float(np.median(scales))

    def _is_wanted(self, actor: Actor, hands: list["_Hand"]) -> bool:
        if all(each.held[:, each.rig.bones].all() for each in hands):
            return actor.keyed_fingers
        if self._job.settings.hands == "on" or actor.keyed_fingers:
            return True
        views, motion, sizes = _usable_views(self._job), hands[0].motion, []
        for row in range(0, len(motion.frames), len(motion.frames) // _OPTIONS.size_samples + 1):
            joints = hands[0].rig.model.kinematics.posed(motion.pose(row)).joints()
            cameras = [view.camera_at(int(motion.frames[row])) for view in views]
            for rig in (each.rig for each in hands):
                pixels = sorted(palm_pixels(each, joints[rig.arm[2]], rig.size) for each in cameras)
                sizes.append(pixels[-2:][0])
        return bool(np.quantile(sizes, _OPTIONS.size_quantile) >= _OPTIONS.min_palm_pixels)


class _Hand:
    """One hand of an actor, over the F frames of its motion."""

    def __init__(self, job: Job, actor: Actor, rig: HandRig, motion: Motion) -> None:
        self._job, self.actor, self.rig, self.motion = job, actor, rig, motion
        self.frames: list[int] = motion.frames.tolist()
        self.scales: list[float] = []  # its length over the rig's, wherever two views show it
        self.held = np.zeros(motion.doubt.shape, bool)  # (F, J)
        for row, frame in enumerate(self.frames):
            if hold := actor.holds.get(frame):
                self.held[row] = hold.bones

    def _poses(self, rows: slice) -> list[Pose]:
        return [self.motion.pose(row) for row in range(len(self.frames))[rows]]

    def _means(self, forearms: Forearms) -> Floats:
        means = np.tile(hand_priors.RELAXED, (len(forearms.angles), 1))
        means[:, WRIST] = forearms.angles
        return means

    def expected(self, wanted: bool) -> ExpectedHand:
        points = []
        for start in range(0, len(self.frames), _OPTIONS.window):
            forearms = self.rig.forearms(self._poses(slice(start, start + _OPTIONS.window)))
            posed = PosedHand(self.rig.shape, self._means(forearms))
            points.append(forearms.to_world(posed.landmarks))
        return ExpectedHand(np.concatenate(points), self.rig.size, self.rig.side == "right", wanted)

    def solve(self, rays: HandRays, stride: int) -> Iterator[float]:
        """Write the hand's poses and its fingers' doubt into the motion. Yields what is done."""
        rig, motion, count = self.rig, self.motion, len(self.frames)
        forearms, reaches = rig.forearms(self._poses(slice(None))), self._reaches()
        values, doubt = np.zeros((count, SIZE)), np.zeros((count, len(FINGERS)))
        step = _OPTIONS.window - _OPTIONS.overlap
        for start in range(0, max(count - _OPTIONS.overlap, 1), step):
            yield start / count
            rows = slice(start, start + _OPTIONS.window)
            solved = solve_hand(
                rig, self._window(rows, forearms[rows], rays[rows], stride, reaches)
            )
            # Neither window is trusted near its own end.
            ramp = 2 * np.arange(len(solved[0]))[:, None] / _OPTIONS.overlap - 0.5
            share = np.clip(ramp, 0, 1) if start else 1
            for whole, part in zip((values, doubt), solved):
                whole[rows] += share * (part - whole[rows])
        lengths = np.array([rig.size, rig.shape.lengths[1:].sum(1).max()])
        measured = (rays.weights.any(2).sum(1) > 1) & (doubt.max(1) < DOUBTFUL)
        self.scales = (np.exp(values[measured, SCALES]) @ lengths / lengths.sum()).tolist()
        values[:, SHIFT] *= reaches[:, None]
        for start in range(0, count, _OPTIONS.window):
            rows = slice(start, start + _OPTIONS.window)
            poses = rig.posed(self._poses(rows), forearms[rows], values[rows], self.held[rows])
            motion.rotations[rows] = [pose.rotations for pose in poses]
        for bone in np.flatnonzero(rig.bones).tolist():
            motion.doubt[:, bone] = doubt[:, rig.finger_of(bone)] * ~self.held[:, bone]

    def _reaches(self) -> Bools:
        """(F,) where the arm follows the hand. Masks, plates and pins place a wrist better."""
        reaches = np.array([self.rig.can_reach(held) for held in self.held])
        pinned = [pin.frame for pin in self.actor.pins if pin.bone in self.rig.arm]
        return reaches & ~np.isin(self.frames, pinned) & (not self._job.has_exact_silhouettes)

    def _window(
        self, rows: slice, forearms: Forearms, rays: HandRays, stride: int, reaches: Bools
    ) -> HandWindow:
        rig, actor, frames = self.rig, self.actor, self.frames[rows]
        means = self._means(forearms)
        if actor.keyed_fingers and len(self.frames) == 1:  # a refit starts from the artist's pose
            means[:, ANGLES] = rig.finger_angles(actor.start)
        fixed = np.array([rig.fixed_parameters(held) for held in self.held[rows]])
        for row in np.flatnonzero(fixed[:, ANGLES].any(1)).tolist():
            angles = rig.finger_angles(actor.holds[frames[row]].pose)
            means[row, ANGLES] = np.where(fixed[row, ANGLES], angles, means[row, ANGLES])
        if not self._job.has_exact_silhouettes:  # so that the arm eases into where it must be
            fixed[:, SHIFT] = ~reaches[rows, None]
        fps = self._job.fps / abs(self._job.step)
        return HandWindow(
            fps, stride, forearms, rays, means, fixed, reaches[rows], self._pins(frames)
        )

    def _pins(self, frames: list[int]) -> HandPins:
        views = {view.camera.name: view for view in self._job.views}
        indices, rays = [], []
        for pin in self.actor.pins:
            camera = views[pin.view].camera_at(pin.frame) if pin.view in views else None
            if camera and pin.frame in frames and pin.bone in self.rig.landmarks:
                indices.append((frames.index(pin.frame), self.rig.landmarks[pin.bone]))
                rays.append((camera.position, camera.rays(np.array(pin.pixel))))
        rows, landmarks = np.array(indices, int).reshape(-1, 2).T
        return HandPins(rows, landmarks, *np.reshape(rays, (-1, 2, 3)).swapaxes(0, 1))
