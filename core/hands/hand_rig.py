"""One hand of a rig in the terms of `hand_kinematics`: its proportions, and poses both ways.

Fingers and joints that the rig lacks are filled in from an average hand, so that all 21 landmarks
are fitted. A bone that stands for several phalanges follows their chord.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..arrays import Bools, Floats
from ..body.body_model import BodyModel
from ..body.fingers import FINGERS, PHALANGES, THUMB, Finger, find_fingers
from ..body.humanoid import ARM, rest_axes, rest_joints
from ..body.skeleton import Pose
from ..geometry import rotations
from . import hand_kinematics as hand
from .hand_kinematics import AVERAGE_HAND, HandShape, PosedHand, axes_along

_FOREARM_ROLL_SHARE = 0.75  # the wrist takes the rest, so that neither joint's skin collapses
_THUMB_KNUCKLE_REACH = 0.55  # palm lengths from the wrist, beyond which a thumb has no metacarpal
_KNUCKLE_LEVELS = 0.75, 1.1  # palm lengths from the wrist
_ELBOW_DAMPING = 0.35  # arm lengths of reach that are worth one radian of the tracked elbow
_MAX_EXTENSION = 0.999  # of an arm's length, at which its elbow still has a side to bend to


@dataclass(frozen=True, eq=False)
class _Phalanx:
    """A finger's bone."""

    bone: int
    finger: int
    span: range  # the phalanges that it stands for
    rest: Floats  # (3, 3) its axes in the palm's, at rest


@dataclass(frozen=True, eq=False)
class Forearms:
    """Where the body's motion puts a hand, in F frames."""

    wrists: Floats  # (F, 3) in the world
    axes: Floats  # (F, 3, 3) the forearm's, without its roll; a reflection for a right hand
    angles: Floats  # (F, 3) the parameters WRIST

    def to_world(self, points: Floats) -> Floats:
        """(F, N, 3) from the forearm's axes."""
        return self.wrists[:, None] + points @ self.axes.swapaxes(1, 2)

    def __getitem__(self, rows: slice) -> "Forearms":
        return Forearms(self.wrists[rows], self.axes[rows], self.angles[rows])


def hand_rig(model: BodyModel, side: str) -> "HandRig | None":
    """None unless the body is a humanoid with a finger on that side that can be keyed."""
    if not model.roles:
        return None
    fingers = find_fingers(model.body, model.roles[f"{side}_hand"])
    bones = [bone for finger in fingers.values() for bone in finger.bones]
    return None if model.skeleton.locked[bones].all() else HandRig(model, side, fingers)


class HandRig:
    """`shape` is fitted to the landmarks, and `own_shape` has the joints where the rig has them.

    `size` is the palm's length in metres. `landmarks` gives each finger bone's head as a landmark.
    """

    def __init__(self, model: BodyModel, side: str, fingers: dict[int, Finger]) -> None:
        assert model.roles
        self.model, self.side = model, side
        self.arm = [model.roles[f"{side}_{part}"] for part in ARM]
        self._world = model.skeleton.world_from_armature[:3, :3]
        _, elbow, wrist = rest_joints(model.skeleton)[self.arm]
        back = rest_axes(model.skeleton, model.roles)[1]
        along, across = _palm_directions(fingers, wrist, wrist - elbow, back)
        if len(fingers) < len(FINGERS):
            along, across = _by_flesh(self._palm_flesh(fingers) - wrist, along, across)
        self._palm = self._hand_axes(along, across)
        self._forearm = self._hand_axes(wrist - elbow, across)
        growth = model.metres / abs(np.linalg.det(self._world)) ** (1 / 3)  # by the pose's scale
        self.size = growth * float(np.linalg.norm(along))
        bases, lengths = (self.size * each for each in (AVERAGE_HAND.bases, AVERAGE_HAND.lengths))
        own_bases, self._phalanges = bases.copy(), list[_Phalanx]()
        for index, finger in fingers.items():
            points = growth * (finger.points - wrist) @ self._palm
            spans = _spans(index, points, self.size)
            own_bases[index] = points[0] if spans[0].start == 0 else bases[index]
            for bone, span, (head, end) in zip(finger.bones, spans, pairwise(points)):
                lengths[index, span] *= np.linalg.norm(end - head) / lengths[index, span].sum()
                rest = _rest_axes(index, points, end - head)
                self._phalanges.append(_Phalanx(bone, index, span, rest))
        self.own_shape = HandShape(own_bases, lengths)
        # Fewer fingers share the palm's width, so they do not start where a person's do.
        self.shape = HandShape(
            own_bases if len(fingers) == len(FINGERS) else bases,
            lengths,
            self.size * AVERAGE_HAND.wrist_offset,
            self.size * AVERAGE_HAND.knuckle_offset,
        )
        keyable = ~model.skeleton.locked.all(1)
        self.landmarks = {p.bone: 1 + 4 * p.finger + p.span.start for p in self._phalanges}
        self.bones: Bools = model.articulation.mask(np.array(list(self.landmarks))) & keyable
        self._turns = model.articulation.mask(model.articulation.rotated)

    def _palm_flesh(self, fingers: dict[int, Finger]) -> Floats:
        """(N, 3) the hand's vertices without the thumb's, in the world at rest."""
        body, ancestry = self.model.body, self.model.skeleton.ancestry
        thumb = list(fingers[THUMB].bones) if THUMB in fingers else []
        bones = ancestry[self.arm[2]] & ~ancestry[thumb].any(0)
        vertices = body.vertices[(bones[body.bones] * body.weights).sum(1) > 0.5]
        return vertices @ self._world.T + body.skeleton.world_from_armature[:3, 3]

    def _hand_axes(self, along: Floats, across: Floats) -> Floats:
        x, z, y = axes_along(along, across).T
        return np.column_stack([x, -y if self.side == "left" else y, z])

    def finger_of(self, bone: int) -> int:
        return (self.landmarks[bone] - 1) // 4

    def forearms(self, poses: list[Pose]) -> Forearms:
        _, forearm, wrist = self.arm
        quats = np.array([pose.rotations[forearm] for pose in poses])
        rolls = self.model.anatomy.take(np.array([forearm])).angles(quats[:, None])[:, 0, 1]
        posed = [self._posed(pose, [forearm, wrist]) for pose in poses]
        heads, turns = (np.array(each) for each in zip(*posed))
        sign = np.sign(np.linalg.det(self._forearm) * np.linalg.det(self._world))
        axes = hand.turned(turns[:, 0] @ self._forearm, hand.ROLL, -sign * rolls)
        palms = axes.swapaxes(1, 2) @ turns[:, 1] @ self._palm
        return Forearms(heads[:, 1], axes, hand.wrist_angles(palms))

    def finger_angles(self, pose: Pose) -> Floats:
        """The parameters ANGLES of a pose."""
        palm, *turns = self._posed(pose, [self.arm[2], *self.landmarks])[1] @ self._palm
        axes = np.repeat(hand.BASE_AXES[:, None], PHALANGES, axis=1)
        for each, turn in zip(self._phalanges, turns):
            axes[each.finger, each.span.start :] = palm.T @ turn @ each.rest
        return hand.finger_angles(axes)

    def fixed_parameters(self, held: Bools) -> Bools:
        """(SIZE,) those that may not change while these bones (J,) are held."""
        fixed = np.zeros(hand.SIZE, bool)
        fixed[hand.WRIST] = held[self.arm[2]] or not self._turns[self.arm[2]]
        for each in self._phalanges:
            for index, (finger, phalanx, _) in enumerate(hand.JOINTS, hand.ANGLES.start):
                fixed[index] |= held[each.bone] and finger == each.finger and phalanx in each.span
        return fixed

    def can_reach(self, held: Bools) -> bool:
        """Whether the arm may move the wrist while these bones (J,) are held."""
        return bool((self._turns & ~held)[self.arm].all())

    def posed(
        self, poses: list[Pose], forearms: Forearms, values: Floats, held: Bools, pinned: Bools
    ) -> list[Pose]:
        """The poses with the hand at these parameters (F, SIZE), but for the `held` (F, J).

        The wrist gets exactly where they put it only in the `pinned` (F,) frames.
        """
        posed = PosedHand(self.shape, values)
        wrists = forearms.to_world(values[:, None, hand.SHIFT])[:, 0]
        palms = forearms.axes @ posed.palm @ self._palm.T
        bones, quats = list(self.landmarks), self._finger_rotations(posed)
        results = []
        for row, pose in enumerate(poses):
            if values[row, hand.SHIFT].any():
                pose = self._reaching(pose, wrists[row], pinned[row])
            pose = self._with_palm(pose, palms[row], self._turns & ~held[row])
            changed, free = pose.rotations.copy(), np.logical_and(self.bones, ~held[row])
            changed[bones] = quats[row]
            results.append(
                self._limited(pose.with_bones(free, replace(pose, rotations=changed)), free)
            )
        return results

    def with_palm_of(self, pose: Pose, other: Pose, held: Bools) -> Pose:
        """The pose with its palm turned as in `other`, apart from the swing of the forearm."""
        (heads, _), (other_heads, turns) = (
            self._posed(each, self.arm[1:]) for each in (pose, other)
        )
        swing = rotations.shortest_arc(other_heads[1] - other_heads[0], heads[1] - heads[0])
        return self._with_palm(pose, rotations.to_matrix(swing) @ turns[1], self._turns & ~held)

    def _finger_rotations(self, posed: PosedHand) -> Floats:
        """(F, B, 4) the finger bones' own rotations. Any bones between them are at rest."""
        quats, count = [], len(posed.palm)
        before: dict[int, Floats] = dict.fromkeys(
            range(len(FINGERS)), np.tile(np.eye(3), (count, 1, 1))
        )
        for each in self._phalanges:
            axes = posed.phalanges[:, each.finger, each.span.start]
            head, end = (1 + 4 * each.finger + k for k in (each.span.start, each.span.stop))
            chord = np.einsum("fij,fi->jf", axes, posed.points[:, end] - posed.points[:, head])
            axes = hand.turned(axes, hand.FLEXION, np.arctan2(chord[1], chord[0] + 0.0))
            turn = posed.palm.swapaxes(1, 2) @ axes @ each.rest.T
            rest = self._palm.T @ self._world @ self.model.skeleton.rest[each.bone, :3, :3]
            local = np.linalg.inv(rest) @ before[each.finger].swapaxes(1, 2) @ turn @ rest
            quats.append(rotations.from_matrix(local))
            before[each.finger] = turn
        return np.stack(quats, axis=1)

    def _posed(self, pose: Pose, bones: list[int]) -> tuple[Floats, Floats]:
        """These bones' heads (B, 3), and their rotations from rest (B, 3, 3), in the world."""
        posed = self.model.kinematics.posed(pose)
        turns = self._world @ rotations.to_matrix(posed.quats[bones]) @ np.linalg.inv(self._world)
        return posed.joints()[bones], turns

    def _turned(self, pose: Pose, bone: int, vector: Floats) -> Pose:
        """The pose with a bone turned by a rotation vector of the world."""
        axes = self._world @ self.model.kinematics.posed(pose).frames[bone, :, :3]
        local = vector @ axes / np.linalg.norm(axes, axis=0) * np.sign(np.linalg.det(axes))
        quats = pose.rotations.copy()
        quats[bone] = rotations.multiply(quats[bone], rotations.from_vector(local))
        return self._limited(replace(pose, rotations=quats), np.arange(len(quats)) == bone)

    def _limited(self, pose: Pose, bones: Bools) -> Pose:
        return self.model.limits.clamp(pose, bones) if self.model.limits else pose

    def _reaching(self, pose: Pose, target: Floats, exactly: bool) -> Pose:
        """Two-bone inverse kinematics: the elbow bends to the distance, and the shoulder aims."""
        shoulder, elbow, wrist = self.model.kinematics.posed(pose).joints()[self.arm]
        upper, lower = elbow - shoulder, wrist - elbow
        a, b = np.linalg.norm([upper, lower], axis=1)
        hinge = rotations.cross_matrix(upper) @ lower
        if (sine := np.linalg.norm(hinge)) > 1e-6 * a * b:
            limit = max(_MAX_EXTENSION * (a + b), np.linalg.norm(upper + lower))
            reach = min(np.linalg.norm(target - shoulder), limit)
            bend = np.arccos(np.clip((reach**2 - a * a - b * b) / (2 * a * b), -1, 1))
            change = bend - np.arctan2(sine, upper @ lower)
            if not exactly:  # a straight arm would bend far to come a little nearer
                lever = sine / np.linalg.norm(upper + lower)
                change *= lever**2 / (lever**2 + (_ELBOW_DAMPING * (a + b)) ** 2)
            pose = self._turned(pose, self.arm[1], change * hinge / sine)
            wrist = self.model.kinematics.posed(pose).joints()[self.arm[2]]
        aim = rotations.shortest_arc(wrist - shoulder, target - shoulder)
        return self._turned(pose, self.arm[0], rotations.to_vector(aim))

    def _with_palm(self, pose: Pose, turn: Floats, free: Bools) -> Pose:
        """The pose with the hand at this rotation from rest (3, 3), in the world."""
        _, forearm, wrist = self.arm
        if not free[wrist]:
            return pose
        if free[forearm]:
            (elbow, head), (own, _) = self._posed(pose, [forearm, wrist])
            axis = (head - elbow) / np.linalg.norm(head - elbow)
            remaining = rotations.from_matrix(turn @ own.T)
            twist = 2 * np.arctan2(remaining[1:] @ axis, remaining[0])
            pose = self._turned(pose, forearm, _FOREARM_ROLL_SHARE * twist * axis)
        remaining = rotations.from_matrix(turn @ self._posed(pose, [wrist])[1][0].T)
        return self._turned(pose, wrist, rotations.to_vector(remaining))


def _palm_directions(
    fingers: dict[int, Finger], wrist: Floats, forearm: Floats, back: Floats
) -> tuple[Floats, Floats]:
    """From the wrist to the middle knuckle, and across the palm toward the little finger."""
    bases = {index: finger.points[0] - wrist for index, finger in fingers.items()}
    knuckles = [base for index, base in bases.items() if index != THUMB]
    if len(knuckles) == len(FINGERS) - 1:
        along = knuckles[1]
    else:
        along = np.mean(knuckles, axis=0) if knuckles else 0.4 * forearm
    if len(knuckles) > 1:
        return along, knuckles[-1] - knuckles[0]
    return along, -bases[THUMB] if THUMB in bases else back  # at rest, thumbs point forward


def _by_flesh(flesh: Floats, along: Floats, across: Floats) -> tuple[Floats, Floats]:
    """The same directions, from the flesh (N, 3) round the knuckles, if that is clearly flat."""
    plane, levels = axes_along(along, across)[:, 1:], flesh @ along / (along @ along)
    section = flesh[(levels > _KNUCKLE_LEVELS[0]) & (levels < _KNUCKLE_LEVELS[1])] @ plane
    if len(section) < 8:
        return along, across
    (thickness, width), axes = np.linalg.eigh(np.cov(section.T))
    if width < 2 * thickness:
        return along, across
    axis = axes[:, 1] * np.copysign(1, axes[0, 1])
    middle = ((section @ axis).min() + (section @ axis).max()) / 2
    return along + middle * plane @ axis, plane @ axis


def _spans(finger: int, points: Floats, size: float) -> list[range]:
    """The phalanges that each bone of a chain with these points (B + 1, 3) stands for."""
    count = len(points) - 1
    short = finger == THUMB and count < PHALANGES
    first = int(short and np.linalg.norm(points[0]) > _THUMB_KNUCKLE_REACH * size)
    return [range(*ends) for ends in pairwise([*range(first, first + count), PHALANGES])]


def _rest_axes(finger: int, points: Floats, direction: Floats) -> Floats:
    """(3, 3) of a bone along `direction`, in a finger with these points. All share one hinge."""
    if finger == THUMB:
        hinge = np.cross(points[-1] - points[0], hand.THUMB_PAD)
    else:
        hinge = np.cross(points[1] - points[0], [0, 1, 0])
    return axes_along(direction, np.cross(hinge, direction))
