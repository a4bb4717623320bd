"""Joint limits: the artist's own limits and locks, and anatomical ranges for humanoids."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..geometry import rotations
from .humanoid import SIDES
from .skeleton import Pose, Skeleton

_UNLIMITED_DEGREES = 360.0  # a range that never binds
# Degrees about (flexion, twist, sideways): the maximum deviation from mid-range, and the standard
# deviation. The maxima are an acrobat's: they only rule out impossible poses.
_ANATOMY = {
    "upper_arm": ((135, 125, 135), (90, 60, 90)),
    "forearm": ((88, 110, 25), (90, 30, 10)),
    "hand": ((90, 110, 90), (25, 25, 25)),
    "thigh": ((115, 75, 100), (90, 30, 50)),
    "shin": ((88, 35, 15), (90, 8, 6)),
    "foot": ((70, 50, 50), (30, 20, 20)),
    "toe": ((60, 10, 15), (12, 4, 4)),
    "shoulder": ((45, 25, 45), (12, 6, 12)),
    "trunk": ((55, 45, 45), (12, 10, 10)),
    "head": ((60, 75, 50), (18, 22, 15)),
    "other": ((_UNLIMITED_DEGREES,) * 3, (45, 20, 45)),
}


@dataclass(frozen=True)
class JointLimitOptions:
    """The centres of the joints' ranges, and how poses are sampled in them."""

    mid_flexion: float = math.radians(76)  # of a knee or an elbow
    mid_hip_flexion: float = math.radians(35)  # of a thigh, forward
    min_hinge_bend: float = math.radians(20)  # a limb bent more at rest defines its own hinge axis
    sample_sigmas: float = 1.5  # half-width of the sampled range, in standard deviations
    free_sigma: float = math.radians(45)  # perturbations shrink about axes with a smaller sigma


_OPTIONS = JointLimitOptions()


@dataclass(frozen=True, eq=False)
class JointLimits:
    """Bounds on swing and twist, measured in a frame of each bone's: angles(before·q·after)."""

    before: Floats  # (J, 4)
    after: Floats  # (J, 4)
    low: Floats  # (J, 3) radians
    high: Floats  # (J, 3)
    sigmas: Floats  # (J, 3) standard deviation about zero; infinite for no preference

    def take(self, bones: Ints) -> "JointLimits":
        return JointLimits(*(values[bones] for values in vars(self).values()))

    def angles(self, quats: Floats) -> Floats:
        """Quaternions (..., J, 4) → swing and twist angles (..., J, 3), radians."""
        return rotations.to_swing_twist(
            rotations.multiply(rotations.multiply(self.before, quats), self.after)
        )

    def scaled(self, vectors: Floats) -> Floats:
        """Random rotation vectors (..., J, 3), shrunk about each joint's stiff axes."""
        freedom = np.minimum(self.sigmas / _OPTIONS.free_sigma, 1)
        return (rotations.to_matrix(self.after) @ (vectors * freedom)[..., None])[..., 0]

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """(count, J, 4) quaternions, uniform in swing and twist over each joint's typical range."""
        half_range = np.minimum(_OPTIONS.sample_sigmas * self.sigmas, np.pi)
        angles = random.uniform(
            np.maximum(self.low, -half_range),
            np.minimum(self.high, half_range),
            (count, *half_range.shape),
        )
        inside = rotations.multiply(
            rotations.inverse(self.before), rotations.from_swing_twist(angles)
        )
        return rotations.multiply(inside, rotations.inverse(self.after))

    def at_mid_range(self, pose: Pose, bones: Bools) -> Pose:
        """The pose with the chosen bones (J,) in the middle of their ranges."""
        mid_rotations = rotations.inverse(rotations.multiply(self.after, self.before))
        return pose.with_bones(bones, replace(pose, rotations=mid_rotations))

    def clamp(self, pose: Pose, bones: Bools) -> Pose:
        """The pose with the chosen bones (J,) brought inside their bounds."""
        angles = self.angles(pose.rotations)
        inside = np.clip(angles, self.low, self.high)
        clamped = rotations.multiply(
            rotations.inverse(self.before), rotations.from_swing_twist(inside)
        )
        clamped = rotations.multiply(clamped, rotations.inverse(self.after))
        changed = bones & (inside != angles).any(1)
        return replace(pose, rotations=np.where(changed[:, None], clamped, pose.rotations))


def _unit(vector: Floats) -> Floats:
    return vector / (np.linalg.norm(vector) + 1e-30)


def _frame(axis: Floats, hinge: Floats) -> Floats:
    """The rotation that takes Y to `axis`, and X as near as it can to `hinge`."""
    y = _unit(axis)
    z = np.cross(hinge, y)
    if np.linalg.norm(z) < 1e-6:
        return rotations.shortest_arc(np.eye(3)[1], y)
    return rotations.from_matrix(np.stack([np.cross(y, _unit(z)), y, _unit(z)], axis=1))


def humanoid_joints(
    skeleton: Skeleton, roles: dict[str, int], axes: Floats
) -> dict[int, tuple[str, Floats, Floats]]:
    """By bone: its kind, its frame at rest, and the rotation from rest to mid-range."""
    head = {role: skeleton.rest[bone, :3, 3] for role, bone in roles.items()}
    left = _unit(head["left_upper_arm"] - head["right_upper_arm"])
    up = _unit(head["head"] - (head["left_thigh"] + head["right_thigh"]) / 2)
    forward = _unit(np.cross(left, up))
    identity = rotations.IDENTITY
    spine = skeleton.ancestry[:, roles["head"]] & skeleton.ancestry[roles["hips"]]
    joints = {int(bone): ("trunk", _frame(up, left), identity) for bone in np.flatnonzero(spine)}
    for role in {"neck", "head"} & roles.keys():
        joints[roles[role]] = ("head", _frame(up, left), identity)
    for side, outward in zip(SIDES, (left, -left), strict=True):
        flexion = _OPTIONS.mid_hip_flexion
        thigh_direction = forward * np.sin(flexion) - up * np.cos(flexion)
        limbs = (
            (("upper_arm", "forearm", "hand"), forward, outward + 0.5 * forward),
            (("thigh", "shin", "foot"), -forward, thigh_direction + 0.2 * outward),
        )
        for kinds, bends_to, middle in limbs:
            root, joint, end = (head[f"{side}_{kind}"] for kind in kinds)
            upper, lower = _unit(joint - root), _unit(end - joint)
            hinge, bend = _unit(np.cross(upper, bends_to)), np.cross(upper, lower)
            if np.linalg.norm(bend) > np.sin(_OPTIONS.min_hinge_bend) and bend @ hinge > 0:
                hinge = _unit(bend)
            bent = np.arctan2(bend @ hinge, upper @ lower)
            mid_rotations = (
                rotations.shortest_arc(upper, middle),
                rotations.from_vector(hinge * (_OPTIONS.mid_flexion - bent)),
                identity,
            )
            for kind, axis, rotation in zip(
                kinds, (upper, lower, lower), mid_rotations, strict=True
            ):
                joints[roles[f"{side}_{kind}"]] = (kind, _frame(axis, hinge), rotation)
        for kind, hinge in (("shoulder", forward), ("toe", left)):
            if (bone := roles.get(f"{side}_{kind}")) is not None:
                joints[bone] = (kind, _frame(axes[bone], hinge), identity)
    return joints


def anatomical_limits(
    skeleton: Skeleton, roles: dict[str, int] | None, axes: Floats, roots: Ints
) -> JointLimits:
    """Hinges and ranges for a humanoid; for any other bone, a prior towards its rest pose.

    `axes` (J, 3) point along each limb at rest. `roots` are unconstrained, as are bones that the
    artist has limited: `artist_limits` applies to those instead.
    """
    known = humanoid_joints(skeleton, roles, axes) if roles else {}
    count = len(skeleton)
    frames, mid_rotations, ranges = (
        np.empty((count, 4)),
        np.empty((count, 4)),
        np.empty((count, 2, 3)),
    )
    for bone in range(count):
        other = ("other", rotations.shortest_arc(np.eye(3)[1], axes[bone]), rotations.IDENTITY)
        kind, frames[bone], mid_rotations[bone] = known.get(bone, other)
        ranges[bone] = np.radians(_ANATOMY[kind])
    ranges[np.isfinite(skeleton.limits).any((1, 2)) | skeleton.locked.any(1)] = np.inf
    ranges[roots] = np.inf
    at_rest = rotations.from_matrix(skeleton.rest[:, :3, :3])
    before = rotations.multiply(
        rotations.inverse(rotations.multiply(mid_rotations, frames)), at_rest
    )
    after = rotations.multiply(rotations.inverse(at_rest), frames)
    return JointLimits(before, after, -ranges[:, 0], ranges[:, 0], ranges[:, 1])


def artist_limits(skeleton: Skeleton, start: Pose) -> JointLimits | None:
    """The bones' own limits, with locked axes held as they are in `start`; None without any."""
    partly_locked = skeleton.locked & ~skeleton.locked.all(1, keepdims=True)
    if not (np.isfinite(skeleton.limits).any() or partly_locked.any()):
        return None
    held = rotations.to_swing_twist(start.rotations)
    low, high = (np.where(partly_locked, held, skeleton.limits[..., end]) for end in (0, 1))
    identity = np.tile(rotations.IDENTITY, (len(skeleton), 1))
    return JointLimits(identity, identity, low, high, np.full_like(low, np.inf))
