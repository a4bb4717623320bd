"""Skinning exactly as Blender's Armature modifier does it, in plain numpy."""

import numpy as np

from ..arrays import Floats
from ..geometry import rotations
from .body import Body
from .skeleton import Pose


def bone_rotations(posed: Floats, rest: Floats) -> Floats:
    """(J, 4): each bone's rotation from rest. Under shear, Y and then X are kept, as in Blender."""

    def axes(matrices: Floats) -> Floats:
        y = matrices[:, :3, 1]
        z = np.cross(matrices[:, :3, 0], y)
        frames = np.stack([np.cross(y, z), y, z], axis=-1)
        return frames / (np.linalg.norm(frames, axis=1, keepdims=True) + 1e-300)

    return rotations.from_matrix(axes(posed) @ axes(rest).swapaxes(1, 2))


def skin(body: Body, pose: Pose, offsets: Floats | float = 0.0) -> Floats:
    """World vertices (V, 3), with rest-space `offsets` (V, 3) added first.

    With dₖ the displacement that bone k alone would give a vertex v, and qₖ that bone's rotation:
    linear blending gives v + Σ wₖ·dₖ, and dual quaternions give v + (Σ wₖ·dₖ·qₖ)·(Σ wₖ·qₖ)⁻¹.
    """
    skeleton, rest = body.skeleton, body.vertices + offsets
    posed = skeleton.posed(pose)
    deform = (posed @ np.linalg.inv(skeleton.rest))[:, :3]
    quats = bone_rotations(posed, skeleton.rest)
    linear = np.zeros((len(rest), 3))
    real, dual = np.zeros((2, len(rest), 4))
    for bones, weights in zip(body.bones.T, body.weights.T[..., None], strict=True):
        displacement = (
            np.einsum("vij,vj->vi", deform[bones, :, :3], rest) + deform[bones, :, 3] - rest
        )
        linear += weights * displacement
        if body.dual_quaternion.any():
            quat = weights * quats[bones]
            quat *= np.where((quat * real).sum(1, keepdims=True) < 0, -1, 1)
            real += quat
            dual += rotations.multiply(np.pad(displacement, ((0, 0), (1, 0))), quat)
    dual_displacement = rotations.multiply(dual, rotations.inverse(real))[:, 1:]
    dual_displacement /= (real * real).sum(1, keepdims=True) + 1e-300
    moved = rest + np.where(body.dual_quaternion[:, None], dual_displacement, linear)
    return moved @ skeleton.world_from_armature[:3, :3].T + skeleton.world_from_armature[:3, 3]
