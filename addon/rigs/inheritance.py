"""Converts between Blender's basis and the core's Pose, where bones fully inherit from parents.

The two differ only for bones with Inherit Rotation, Inherit Scale or Local Location changed.
"""

from collections.abc import Sequence

import numpy as np
from bpy.types import PoseBone
from mathutils import Matrix

from ...core.arrays import Bools, Floats
from ...core.body.skeleton import Pose, Skeleton
from ...core.geometry import rotations


def has_partial_inheritance(bones: Sequence[PoseBone]) -> Bools:
    """(J,) the bones whose inheritance settings are not the defaults."""
    return np.array(
        [
            not (b.use_inherit_rotation and b.inherit_scale == "FULL" and b.use_local_location)
            for b in (bone.bone for bone in bones)
        ]
    )


def pose_from_basis(
    skeleton: Skeleton, bones: Sequence[PoseBone], basis: Pose, partial: Bools
) -> Pose:
    """`partial` (J,) marks the bones with partial inheritance."""
    if not partial.any():
        return basis
    posed = basis.matrices()
    for index, parent in enumerate(skeleton.parents):
        parent_posed = posed[parent] if parent >= 0 else np.eye(4)
        if partial[index]:
            posed[index] = _convert(bones[index], posed[index], parent_posed, invert=False)
        else:
            posed[index] = parent_posed @ skeleton.parent_from_bone[index] @ posed[index]
    return basis.with_bones(partial, pose_from_matrices(skeleton, posed))


def basis_from_pose(
    skeleton: Skeleton, bones: Sequence[PoseBone], pose: Pose, partial: Bools
) -> Pose:
    """The inverse of `pose_from_basis`."""
    if not partial.any():
        return pose
    posed, local = skeleton.posed(pose), pose.matrices()
    for index in np.flatnonzero(partial):
        parent_posed = posed[skeleton.parents[index]]
        local[index] = _convert(bones[index], posed[index], parent_posed, invert=True)
    return pose.with_bones(partial, _decompose(local))


def pose_from_matrices(skeleton: Skeleton, posed: Floats) -> Pose:
    """The pose of (J, 4, 4) matrices in armature space: the inverse of `Skeleton.posed`, without
    shear."""
    parent_posed = np.where(skeleton.parents[:, None, None] < 0, np.eye(4), posed[skeleton.parents])
    # Pseudo-inverse, because artists hide things by scaling their bone to zero.
    return _decompose(np.linalg.pinv(parent_posed @ skeleton.parent_from_bone) @ posed)


def _decompose(matrices: Floats) -> Pose:
    linear = matrices[:, :3, :3]
    scales = np.linalg.norm(linear, axis=1) * np.where(np.linalg.det(linear) < 0, -1, 1)[:, None]
    quaternions = rotations.from_matrix(linear / np.where(scales == 0, 1, scales)[:, None, :])
    return Pose(quaternions, matrices[:, :3, 3], scales)


def _convert(pose_bone: PoseBone, matrix: Floats, parent_posed: Floats, invert: bool) -> Floats:
    bone = pose_bone.bone
    parent = (
        {"parent_matrix": Matrix(parent_posed), "parent_matrix_local": bone.parent.matrix_local}
        if bone.parent
        else {}
    )
    converted = bone.convert_local_to_pose(
        Matrix(matrix), bone.matrix_local, invert=invert, **parent
    )
    return np.array(converted)
