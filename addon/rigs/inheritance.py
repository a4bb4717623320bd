"""Between Blender's channels and the core's poses, in which a bone inherits all of its parent.

The two are the same but for bones with Inherit Rotation, Inherit Scale or Local Location changed.
"""

from collections.abc import Sequence

import numpy as np
from bpy.types import PoseBone
from mathutils import Matrix

from ...core.arrays import Bools, Floats
from ...core.body.skeleton import Pose, Skeleton
from ...core.geometry import rotations


def irregular(bones: Sequence[PoseBone]) -> Bools:
    return np.array(
        [
            not (b.use_inherit_rotation and b.inherit_scale == "FULL" and b.use_local_location)
            for b in (bone.bone for bone in bones)
        ]
    )


def pose_from_basis(
    skeleton: Skeleton, bones: Sequence[PoseBone], basis: Pose, chosen: Bools
) -> Pose:
    """`chosen` (J,) are the irregular bones."""
    if not chosen.any():
        return basis
    posed = basis.matrices()
    for index, parent in enumerate(skeleton.parents):
        above = posed[parent] if parent >= 0 else np.eye(4)
        if chosen[index]:
            posed[index] = _convert(bones[index], posed[index], above, invert=False)
        else:
            posed[index] = above @ skeleton.parent_from_bone[index] @ posed[index]
    return basis.with_bones(chosen, pose_from_matrices(skeleton, posed))


def basis_from_pose(
    skeleton: Skeleton, bones: Sequence[PoseBone], pose: Pose, chosen: Bools
) -> Pose:
    if not chosen.any():
        return pose
    posed, local = skeleton.posed(pose), pose.matrices()
    for index in np.flatnonzero(chosen):
        above = posed[skeleton.parents[index]]
        local[index] = _convert(bones[index], posed[index], above, invert=True)
    return pose.with_bones(chosen, _decompose(local))


def pose_from_matrices(skeleton: Skeleton, posed: Floats) -> Pose:
    """The inverse of `Skeleton.posed`, less any shear."""
    above = np.where(skeleton.parents[:, None, None] < 0, np.eye(4), posed[skeleton.parents])
    # Not a plain inverse: artists hide things by scaling their bone to nothing.
    return _decompose(np.linalg.pinv(above @ skeleton.parent_from_bone) @ posed)


def _decompose(matrices: Floats) -> Pose:
    linear = matrices[:, :3, :3]
    scales = np.linalg.norm(linear, axis=1) * np.where(np.linalg.det(linear) < 0, -1, 1)[:, None]
    turns = rotations.from_matrix(linear / np.where(scales == 0, 1, scales)[:, None, :])
    return Pose(turns, matrices[:, :3, 3], scales)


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
