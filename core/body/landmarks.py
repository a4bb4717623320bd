"""The pose network's 33 landmarks, and where each sits on a human rig."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .body import Body
from .humanoid import SIDES, Roles, rest_axes, rest_joints
from .skeleton import Pose, Skeleton

_PAIRED = ("ear", "mouth", "shoulder", "elbow", "wrist", "little_finger", "index_finger", "thumb")
_PAIRED_BELOW = ("hip", "knee", "ankle", "heel", "toe")
NAMES = (
    "nose",
    *(f"{side}_{part}" for side in SIDES for part in ("eye_inner", "eye", "eye_outer")),
    *(f"{side}_{part}" for part in _PAIRED + _PAIRED_BELOW for side in SIDES),
)
COUNT = len(NAMES)


def pair(part: str) -> list[int]:
    """The left and the right landmark of that name."""
    return [NAMES.index(f"{side}_{part}") for side in SIDES]


def _both(*parts: str) -> Ints:
    return np.array([index for part in parts for index in pair(part)])


SHOULDERS, HIPS = pair("shoulder"), pair("hip")
ARMS = _both("elbow", "wrist", "little_finger", "index_finger", "thumb")
LEGS = _both("knee", "ankle", "heel", "toe")
LIMB_JOINTS = _both("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
_CHAINS = (("hip", "shoulder", "elbow", "wrist", "index_finger"), ("hip", "knee", "ankle", "toe"))
SEGMENTS = np.array(  # (S, 2): the landmarks at the ends of each part of the body
    [
        ends
        for chain in (*_CHAINS, ("shoulder", "ear"))
        for upper, lower in itertools.pairwise(chain)
        for ends in zip(pair(upper), pair(lower), strict=True)
    ]
)
MIRROR = np.array(  # (33,): each landmark's counterpart on the other side, or itself
    [
        NAMES.index(n.replace("left", "right") if "left" in n else n.replace("right", "left"))
        for n in NAMES
    ]
)

# The landmarks that are joints, and the role whose head each is.
JOINT_ROLES = {
    "shoulder": "upper_arm",
    "elbow": "forearm",
    "wrist": "hand",
    "hip": "thigh",
    "knee": "shin",
    "ankle": "foot",
}

# Standard deviation of a detected landmark about its point on the rig, in metres on an adult.
_PART_SIGMAS = {"shoulder": 0.025, "elbow": 0.02, "wrist": 0.02, "hip": 0.035, "knee": 0.025}
_PART_SIGMAS |= {"ankle": 0.02, "heel": 0.03, "toe": 0.03, "ear": 0.03, "nose": 0.025}
_PART_SIGMAS |= {"little_finger": 0.035, "index_finger": 0.035, "thumb": 0.04}
SIGMAS = np.array([_PART_SIGMAS.get(name.split("_", 1)[-1], 0.05) for name in NAMES])
ADULT_REACH = 1.33  # metres: an adult's `reach`, for scaling the lengths above

# Left, back and up from the midpoint of the ears, in lengths of the head from brow to back.
_FACE = {
    "nose": (0.0, -0.58, -0.06),
    "eye_inner": (0.1, -0.48, 0.12),
    "eye": (0.16, -0.47, 0.12),
    "eye_outer": (0.22, -0.44, 0.12),
    "ear": (0.4, 0.0, 0.0),
    "mouth": (0.13, -0.47, -0.22),
}
# Along the forearm and forward from the wrist, in forearm lengths.
_HAND = {"little_finger": (0.3, -0.08), "index_finger": (0.33, 0.06), "thumb": (0.22, 0.1)}


@dataclass(frozen=True, eq=False)
class Attachments:
    """Each landmark as a point that one bone carries rigidly."""

    bones: Ints  # (33,)
    local: Floats  # (33, 3) in the bone's frame

    def rest(self, skeleton: Skeleton) -> Floats:
        """(33, 3) in the armature's space."""
        frames = skeleton.rest[self.bones]
        return np.einsum("lij,lj->li", frames[:, :3, :3], self.local) + frames[:, :3, 3]

    def points(self, skeleton: Skeleton, pose: Pose) -> Floats:
        """(33, 3) in the world."""
        frames = (skeleton.world_from_armature @ skeleton.posed(pose))[self.bones]
        return np.einsum("lij,lj->li", frames[:, :3, :3], self.local) + frames[:, :3, 3]


def reach(points: Floats) -> float:
    """A person's size in any pose: the length of shin, thigh and trunk, from landmarks (33, 3)."""
    chain = points[[pair(part) for part in ("ankle", "knee", "hip", "shoulder")]]
    return float(np.linalg.norm(np.diff(chain, axis=0), axis=-1).sum(axis=0).mean())


def attach(body: Body, roles: Roles) -> Attachments:
    """Joints from the skeleton; the face, heels and toes from the mesh around their bones."""
    skeleton = body.skeleton
    joints, axes = rest_joints(skeleton), rest_axes(skeleton, roles)
    world = skeleton.world_from_armature
    vertices = body.vertices @ world[:3, :3].T + world[:3, 3]

    def surface(role: str) -> Floats:
        """(N, 3) left, back and up from the bone's head: the vertices of it and its descendants."""
        weight = (skeleton.ancestry[roles[role]][body.bones] * body.weights).sum(axis=1)
        return (vertices[weight > 0.5] - joints[roles[role]]) @ axes.T

    attached: dict[str, tuple[str, Floats]] = {}  # the role, and the offset from its head
    trunk = float(np.linalg.norm(joints[roles["left_upper_arm"]] - joints[roles["left_thigh"]]))
    ears, head_length = _skull(surface("head"), trunk)
    attached["nose"] = "head", (ears + np.multiply(_FACE["nose"], head_length)) @ axes
    for side, sign in zip(SIDES, (1, -1), strict=True):
        for part, offset in _FACE.items():
            at = ears + np.multiply(offset, [sign, 1, 1]) * head_length
            attached[f"{side}_{part}"] = "head", at @ axes
        for part, role in JOINT_ROLES.items():
            attached[f"{side}_{part}"] = f"{side}_{role}", np.zeros(3)
        forearm = joints[roles[f"{side}_hand"]] - joints[roles[f"{side}_forearm"]]
        thumbward = -axes[1] + forearm * (axes[1] @ forearm) / (forearm @ forearm)
        thumbward *= np.linalg.norm(forearm) / max(float(np.linalg.norm(thumbward)), 1e-9)
        for part, (along, forward) in _HAND.items():
            attached[f"{side}_{part}"] = f"{side}_hand", along * forearm + forward * thumbward
        heel, toe = _heel_and_toe(surface(f"{side}_foot"), trunk)
        attached[f"{side}_heel"] = f"{side}_foot", heel @ axes
        attached[f"{side}_toe"] = f"{side}_foot", toe @ axes
    bones = np.array([roles[attached[name][0]] for name in NAMES])
    offsets = np.array([attached[name][1] for name in NAMES])
    frames = (world @ skeleton.rest)[bones, :3, :3]
    return Attachments(bones, np.linalg.solve(frames, offsets[..., None])[..., 0])


def _skull(head: Floats, trunk: float) -> tuple[Floats, float]:
    """The midpoint of the ears and the head's length, clamped against hair and hats."""
    typical_length = 0.4 * trunk
    if len(head) < 8:
        return np.array([0.0, 0.0, 0.3 * typical_length]), typical_length
    (_, front, chin), (_, back, crown) = np.quantile(head, [0.01, 0.99], axis=0)
    length = float(np.clip(back - front, 0.8 * typical_length, 1.15 * typical_length))
    return np.array([0.0, front + 0.55 * length, min((chin + crown) / 2, 0.5 * length)]), length


def _heel_and_toe(foot: Floats, trunk: float) -> tuple[Floats, Floats]:
    if len(foot) < 8:
        return np.array([0, 0.07, -0.1]) * trunk, np.array([0, -0.3, -0.12]) * trunk
    tip = foot[foot[:, 1] <= np.quantile(foot[:, 1], 0.05)].mean(axis=0)
    sole, back = foot[:, 2].min(), foot[:, 1].max()
    return np.array([0, 0.6 * back, 0.65 * sole]), np.array([*(0.9 * tip[:2]), 0.75 * sole])
