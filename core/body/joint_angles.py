"""A humanoid's pose as a vector that means the same on every rig.

Each entry compares two bones in anatomical frames, which are built from joint positions. So bone
rolls, rest poses and the number of spine, collar or twist bones make no difference.
"""

import numpy as np

from ..arrays import Floats
from ..geometry import rotations
from .humanoid import SIDES, Roles
from .joint_limits import humanoid_joints
from .skeleton import Skeleton

# The roles that are compared, and how many components are used: a hinge has only its flexion.
_LIMB_PAIRS = (
    ("chest", "{}_upper_arm", 3),
    ("{}_upper_arm", "{}_forearm", 1),
    ("hips", "{}_thigh", 3),
    ("{}_thigh", "{}_shin", 1),
    ("{}_shin", "{}_foot", 3),
)
PAIRS = (
    ("hips", "chest", 3),
    ("chest", "head", 3),
    *((a.format(side), b.format(side), n) for side in SIDES for a, b, n in _LIMB_PAIRS),
)
_USED = np.concatenate([3 * pair + np.arange(n) for pair, (_, _, n) in enumerate(PAIRS)])
SIZE = len(_USED) + 3


class JointAngles:
    """x (SIZE,): for each pair, log(Mᵀ·Aᵀ·B) in radians; then the world's up in the hips' frame.

    A and B are the two bones' anatomical frames as posed, and M is Aᵀ·B in a reference pose.
    """

    def __init__(self, skeleton: Skeleton, roles: Roles, reference: Floats | None = None) -> None:
        """`reference` (pairs, 4) holds the quaternions M; by default those of the rest pose."""
        joints = humanoid_joints(skeleton, roles, skeleton.rest[:, :3, 1])
        self.bones = np.array([[roles[a], roles[b]] for a, b, _ in PAIRS])  # (pairs, 2)
        # The trunk is upright at rest, and the feet are flat however the legs are splayed.
        upright = ("hips", "chest", "left_foot", "right_foot")
        joints |= {roles[role]: joints[roles["head"]] for role in upright}
        self._frames = np.array([[joints[bone][1] for bone in pair] for pair in self.bones])
        at_rest = rotations.multiply(rotations.inverse(self._frames[:, 0]), self._frames[:, 1])
        self.reference = at_rest if reference is None else reference
        self._armature_from_world = np.linalg.inv(skeleton.world_from_armature[:3, :3])
        up = self._armature_from_world[:, 2]
        self._up = up / np.linalg.norm(up)

    def values(self, bone_rotations: Floats) -> Floats:
        """(..., SIZE), from each bone's rotation from rest (..., J, 4) in the armature's space."""
        return self._evaluate(bone_rotations)[0]

    def linearise(
        self, bone_rotations: Floats, twists: Floats, moves: Floats
    ) -> tuple[Floats, Floats]:
        """The values (F, SIZE) and their Jacobian (F, SIZE, D) by a step of an `Articulation`.

        `twists` (F, 3, 4, D) are its `twists`, and `moves` (J, D) says which entries move a bone.
        """
        values, vectors, frames = self._evaluate(bone_rotations)
        skew = np.einsum("ij,fjkd->fikd", self._armature_from_world, twists[:, :, :3])
        axes = (skew[:, [2, 0, 1], [1, 2, 0]] - skew[:, [1, 2, 0], [2, 0, 1]]) / 2  # (F, 3, D)
        bone_from_armature = rotations.to_matrix(frames).swapaxes(-1, -2)
        maps = _inverse_right_jacobian(vectors) @ bone_from_armature[:, :, 1]
        count = len(values)
        by_pair = maps.reshape(count, -1, 3)[:, _USED] @ axes
        by_pair *= (moves[self.bones[:, 1]] - moves[self.bones[:, 0]])[_USED // 3]
        by_up = bone_from_armature[:, 0, 0] @ rotations.cross_matrix(self._up) @ axes
        return values, np.concatenate([by_pair, by_up * moves[self.bones[0, 0]]], axis=1)

    def _evaluate(self, bone_rotations: Floats) -> tuple[Floats, Floats, Floats]:
        frames = rotations.multiply(bone_rotations[..., self.bones, :], self._frames)
        expected = rotations.multiply(frames[..., 0, :], self.reference)
        vectors = rotations.between(expected, frames[..., 1, :])
        up = self._up @ rotations.to_matrix(frames[..., 0, 0, :])
        angles = vectors.reshape(*vectors.shape[:-2], -1)[..., _USED]
        return np.concatenate([angles, up], axis=-1), vectors, frames


def _inverse_right_jacobian(vectors: Floats) -> Floats:
    """(..., 3, 3) ∂ log(exp(v)·exp(δ)) / ∂δ at δ = 0."""
    angles = np.maximum(np.linalg.norm(vectors, axis=-1), 1e-4)[..., None, None]
    cross = rotations.cross_matrix(vectors)
    gain = 1 / angles**2 - 1 / (2 * angles * np.tan(angles / 2))
    return np.eye(3) + cross / 2 + gain * cross @ cross
