"""A hand's 21 landmarks as a function of its parameters, with the Jacobian.

All is in a left hand's axes: X along the hand, Y out of the palm, and Z toward the little finger.
A right hand is its mirror image. With all angles zero the hand is flat and in line with the
forearm. Flexion is about Z, spread about Y, toward the thumb, and roll about X.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..body.fingers import FINGERS, PHALANGES, THUMB

LANDMARKS = 21  # the wrist, then three joints and the tip of each finger
PARENTS = np.array([0, *(0 if k % 4 == 0 else k for k in range(LANDMARKS - 1))])
PALM_LANDMARKS = [0, 1, 5, 9, 13, 17]
ROLL, SPREAD, FLEXION = range(3)  # axes

# The parameters: the wrist's shift from the forearm's end, in metres; its roll, deviation and
# flexion; the logarithms of the palm's and the fingers' scales; and the fingers' angles.
SHIFT, WRIST, SCALES, ANGLES = slice(0, 3), slice(3, 6), slice(6, 8), slice(8, 30)
SIZE = ANGLES.stop
_THUMB_JOINTS = ((0, SPREAD), (0, FLEXION), (0, ROLL), (1, SPREAD), (1, FLEXION), (2, FLEXION))
_FINGER_JOINTS = ((0, SPREAD), (0, FLEXION), (1, FLEXION), (2, FLEXION))
# The finger, phalanx and axis of each of ANGLES.
JOINTS = tuple(
    (finger, *joint)
    for finger in range(len(FINGERS))
    for joint in (_THUMB_JOINTS if finger == THUMB else _FINGER_JOINTS)
)
THUMB_PAD = np.array([0.0, 0.45, 0.9])  # the way that a thumb bends: across the palm
_THUMB_DIRECTION = np.array([0.62, 0.5, -0.6])


@dataclass(frozen=True, eq=False)
class HandShape:
    """A hand's proportions."""

    bases: Floats  # (5, 3) each finger's first joint, from the wrist
    lengths: Floats  # (5, 3) of its phalanges
    # How far detectors put the wrist and the knuckles toward the fingertips, from those joints.
    wrist_offset: float = 0.0
    knuckle_offset: float = 0.0


# The default body's, in units of the distance from the wrist to the middle knuckle.
AVERAGE_HAND = HandShape(
    np.array(
        [[0.36, 0.03, -0.24], [1.01, 0.05, -0.25], [1, 0, 0], [0.94, 0, 0.19], [0.85, 0.05, 0.37]]
    ),
    np.array(
        [
            [0.30, 0.35, 0.27],
            [0.25, 0.23, 0.26],
            [0.33, 0.27, 0.26],
            [0.29, 0.24, 0.26],
            [0.21, 0.15, 0.19],
        ]
    ),
    wrist_offset=0.12,
    knuckle_offset=-0.06,
)


def parameter(finger: int, phalanx: int, axis: int) -> int:
    """The index of a finger's angle among the parameters."""
    return ANGLES.start + JOINTS.index((finger, phalanx, axis))


def axes_along(direction: Floats, toward: Floats) -> Floats:
    """(3, 3) a rotation whose X is `direction`, and whose Y is as near as it can be to `toward`."""
    x = direction / np.linalg.norm(direction)
    z = np.cross(x, toward)
    if np.linalg.norm(z) < 1e-9:
        z = np.cross(x, np.eye(3)[np.abs(x).argmin()])
    z /= np.linalg.norm(z)
    return np.column_stack([x, np.cross(z, x), z])


# (5, 3, 3) each finger's axes in the palm's, with its angles zero.
BASE_AXES = np.array([axes_along(_THUMB_DIRECTION, THUMB_PAD), *[np.eye(3)] * 4])


def turned(axes: Floats, axis: int, angles: Floats) -> Floats:
    """(F, 3, 3) `axes` after a rotation by `angles` (F,) about their own `axis`."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    cos, sin, out = np.cos(angles)[:, None], np.sin(angles)[:, None], axes.copy()
    out[..., i] = cos * axes[..., i] + sin * axes[..., j]
    out[..., j] = cos * axes[..., j] - sin * axes[..., i]
    return out


class PosedHand:
    """Forward kinematics of F frames' parameters (F, SIZE), in the forearm's axes.

    `points` (F, 21, 3) are the joints and tips, and `landmarks` the same as a detector places them.
    `palm` (F, 3, 3) has the palm's axes, and `phalanges` (F, 5, 3, 3, 3) the finger bones'.
    """

    def __init__(self, shape: HandShape, values: Floats) -> None:
        count = len(values)
        self._pivots: list[tuple[int, Floats, int, slice]] = []  # parameter, axis, pivot, moved
        axes = np.tile(np.eye(3), (count, 1, 1))
        for axis in range(3):
            self._pivots.append((WRIST.start + axis, axes[..., axis], 0, slice(None)))
            axes = turned(axes, axis, values[:, WRIST.start + axis])
        self.palm = axes
        self.points = np.repeat(values[:, None, SHIFT], LANDMARKS, axis=1)
        self.phalanges = np.empty((count, len(FINGERS), PHALANGES, 3, 3))
        palm_scale, finger_scale = np.exp(values[:, SCALES].T)[..., None]
        for finger in range(len(FINGERS)):
            first, axes = 1 + 4 * finger, self.palm @ BASE_AXES[finger]
            self.points[:, first] += palm_scale * (self.palm @ shape.bases[finger])
            for phalanx in range(PHALANGES):
                joint = first + phalanx
                for index, (*where, axis) in enumerate(JOINTS, ANGLES.start):
                    if where == [finger, phalanx]:
                        moved = slice(joint + 1, first + 4)
                        self._pivots.append((index, axes[..., axis], joint, moved))
                        axes = turned(axes, axis, values[:, index])
                self.phalanges[:, finger, phalanx] = axes
                span = finger_scale * shape.lengths[finger, phalanx] * axes[..., 0]
                self.points[:, joint + 1] = self.points[:, joint] + span
        offsets = np.zeros((LANDMARKS, 1))
        offsets[0], offsets[5::4] = shape.wrist_offset, shape.knuckle_offset
        self.landmarks = self.points + offsets * (palm_scale * self.palm[..., 0])[:, None]

    def jacobian(self) -> Floats:
        """(F, 21, 3, SIZE) ∂landmarks/∂parameters. An angle's is axis × (point − pivot)."""
        points, landmarks = self.points, self.landmarks
        out = np.zeros((*points.shape, SIZE), np.float32)
        out[..., SHIFT] = np.eye(3)
        bases = np.repeat(points[:, 1::4], 4, axis=1)
        out[..., SCALES.start] = landmarks - points
        out[:, 1:, :, SCALES.start] += bases - points[:, :1]
        out[:, 1:, :, SCALES.start + 1] = points[:, 1:] - bases
        for index, axis, pivot, moved in self._pivots:
            out[:, moved, :, index] = np.cross(
                axis[:, None], landmarks[:, moved] - points[:, pivot, None]
            )
        return out


def wrist_angles(palm: Floats) -> Floats:
    """(..., 3) the parameters WRIST that give the palm these axes (..., 3, 3)."""
    roll = np.arctan2(-palm[..., 1, 2], palm[..., 2, 2] + 0.0)
    flexion = np.arctan2(-palm[..., 0, 1], palm[..., 0, 0] + 0.0)
    return np.stack([roll, np.arcsin(np.clip(palm[..., 0, 2], -1, 1)), flexion], axis=-1)


def finger_angles(phalanges: Floats) -> Floats:
    """The parameters ANGLES that come nearest to these axes (5, 3, 3, 3), in the palm's."""
    before = np.concatenate([BASE_AXES[:, None], phalanges[:, :-1]], axis=1)
    relative, angles = before.swapaxes(-1, -2) @ phalanges, []
    for finger, phalanx, axis in JOINTS:
        m = relative[finger, phalanx]
        if finger == THUMB and phalanx < 2:
            pairs = (-m[1, 2], m[1, 1]), (-m[2, 0], m[0, 0]), (m[1, 0], np.hypot(*m[1, 1:]))
        else:  # a hinge, which may bend past a right angle
            pairs = (0, 1), (m[0, 2], m[2, 2]), (m[1, 0], m[1, 1])
        angles.append(np.arctan2(*pairs[axis]))
    return np.array(angles)
