"""Compiled forward kinematics and skinning, matching `Skeleton.posed` and `skinning.skin`."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..jit import gil_kernel, kernel
from .skeleton import Pose, Skeleton


@dataclass(frozen=True, eq=False)
class Skin:
    """Points skinned to bones: a surface's vertices, or markers."""

    rest: Floats  # (M, 3) in the armature's space
    bones: Ints  # (M, K) int32
    weights: Floats  # (M, K)
    dual_quaternion: Bools  # (M,)

    @classmethod
    def markers(cls, rest: Floats, bones: Ints) -> "Skin":
        """Points (M, 3) fixed to one bone (M,) each."""
        count = len(bones)
        column = np.array(bones, np.int32).reshape(count, 1)
        return cls(
            np.array(rest, float, order="C"), column, np.ones((count, 1)), np.zeros(count, bool)
        )

    def shifted(self, offsets: Floats) -> "Skin":
        """The skin with offsets (M, 3) added to its rest positions."""
        return replace(self, rest=self.rest + offsets)

    def take(self, points: Ints) -> "Skin":
        return Skin(
            self.rest[points],
            self.bones[points],
            self.weights[points],
            self.dual_quaternion[points],
        )

    @property
    def arrays(self) -> tuple[Floats, Ints, Floats, Bools]:
        return self.rest, self.bones, self.weights, self.dual_quaternion


@kernel
def _compose(a: Floats, b: Floats, out: Floats) -> None:
    """out = a·b for affine maps whose last row is left out or ignored."""
    for r in range(3):
        for c in range(4):
            out[r, c] = a[r, 0] * b[0, c] + a[r, 1] * b[1, c] + a[r, 2] * b[2, c]
        out[r, 3] += a[r, 3]


@kernel
def _write_basis(rotation: Floats, translation: Floats, scale: Floats, out: Floats) -> None:
    w, x, y, z = rotation[0], rotation[1], rotation[2], rotation[3]
    out[0, 0], out[0, 1], out[0, 2] = 0.5 - y * y - z * z, x * y - w * z, x * z + w * y
    out[1, 0], out[1, 1], out[1, 2] = x * y + w * z, 0.5 - x * x - z * z, y * z - w * x
    out[2, 0], out[2, 1], out[2, 2] = x * z - w * y, y * z + w * x, 0.5 - x * x - y * y
    for r in range(3):
        for c in range(3):
            out[r, c] *= 2 * scale[c]
        out[r, 3] = translation[r]


@kernel
def _write_quaternion(m: Floats, out: Floats) -> None:
    """The quaternion of a 3×3 that is a rotation up to scale."""
    scale = (m[0, 0] ** 2 + m[1, 0] ** 2 + m[2, 0] ** 2) ** 0.5
    if m[0, 0] + m[1, 1] + m[2, 2] > 0:
        out[0] = scale + m[0, 0] + m[1, 1] + m[2, 2]
        out[1], out[2], out[3] = m[2, 1] - m[1, 2], m[0, 2] - m[2, 0], m[1, 0] - m[0, 1]
    else:
        i = 0 if m[0, 0] > m[1, 1] else 1
        i = 2 if m[2, 2] > m[i, i] else i
        j, k = (i + 1) % 3, (i + 2) % 3
        out[0], out[1 + i] = m[k, j] - m[j, k], scale + m[i, i] - m[j, j] - m[k, k]
        out[1 + j], out[1 + k] = m[i, j] + m[j, i], m[i, k] + m[k, i]
    length = (out[0] ** 2 + out[1] ** 2 + out[2] ** 2 + out[3] ** 2) ** 0.5 + 1e-300
    for c in range(4):
        out[c] /= length


@gil_kernel
def pose_bones(
    chain: tuple[Ints, Floats, Floats], rotations: Floats, translations: Floats, scales: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each bone's armature_from_bone (J, 3, 4), posed_from_rest (J, 3, 4) and quaternion (J, 4).

    The quaternion is the rotation of posed_from_rest.
    """
    parents, parent_from_bone, bone_from_rest = chain
    count = len(parents)
    frames, deforms, quats = np.empty((count, 3, 4)), np.empty((count, 3, 4)), np.empty((count, 4))
    basis, local = np.empty((3, 4)), np.empty((3, 4))
    for bone in range(count):
        _write_basis(rotations[bone], translations[bone], scales[bone], basis)
        if parents[bone] < 0:
            _compose(parent_from_bone[bone], basis, frames[bone])
        else:
            _compose(parent_from_bone[bone], basis, local)
            _compose(frames[parents[bone]], local, frames[bone])
        _compose(frames[bone], bone_from_rest[bone], deforms[bone])
        _write_quaternion(deforms[bone], quats[bone])
    return frames, deforms, quats


@kernel
def skin_points(
    skin: tuple[Floats, Ints, Floats, Bools], deforms: Floats, quats: Floats, world: Floats
) -> Floats:
    """World positions (M, 3); the equations are in `skinning.skin`."""
    rest, bones, weights, dual_quaternion = skin
    out = np.empty((len(rest), 3))
    for v in range(len(rest)):
        x, y, z = rest[v, 0], rest[v, 1], rest[v, 2]
        qw = qx = qy = qz = dw = dx = dy = dz = 0.0
        for k in range(bones.shape[1]):
            weight, b = weights[v, k], bones[v, k]
            if weight == 0:
                continue
            sx = deforms[b, 0, 0] * x + deforms[b, 0, 1] * y + deforms[b, 0, 2] * z - x
            sy = deforms[b, 1, 0] * x + deforms[b, 1, 1] * y + deforms[b, 1, 2] * z - y
            sz = deforms[b, 2, 0] * x + deforms[b, 2, 1] * y + deforms[b, 2, 2] * z - z
            sx, sy, sz = sx + deforms[b, 0, 3], sy + deforms[b, 1, 3], sz + deforms[b, 2, 3]
            if not dual_quaternion[v]:
                dx, dy, dz = dx + weight * sx, dy + weight * sy, dz + weight * sz
                continue
            tw, tx, ty, tz = quats[b, 0], quats[b, 1], quats[b, 2], quats[b, 3]
            if tw * qw + tx * qx + ty * qy + tz * qz < 0:
                weight = -weight
            qw, qx, qy, qz = qw + weight * tw, qx + weight * tx, qy + weight * ty, qz + weight * tz
            dw -= weight * (sx * tx + sy * ty + sz * tz)
            dx += weight * (sx * tw + sy * tz - sz * ty)
            dy += weight * (sy * tw + sz * tx - sx * tz)
            dz += weight * (sz * tw + sx * ty - sy * tx)
        if dual_quaternion[v]:
            norm = qw * qw + qx * qx + qy * qy + qz * qz + 1e-300
            dx, dy, dz = (
                (dx * qw - dw * qx - dy * qz + dz * qy) / norm,
                (dy * qw - dw * qy - dz * qx + dx * qz) / norm,
                (dz * qw - dw * qz - dx * qy + dy * qx) / norm,
            )
        x, y, z = x + dx, y + dy, z + dz
        for r in range(3):
            out[v, r] = world[r, 0] * x + world[r, 1] * y + world[r, 2] * z + world[r, 3]
    return out


class Kinematics:
    """A skeleton laid out for the kernels."""

    def __init__(self, skeleton: Skeleton) -> None:
        self.skeleton = skeleton
        self.world = np.array(skeleton.world_from_armature, float, order="C")
        self.chain = (
            np.array(skeleton.parents, np.int32),
            np.array(skeleton.parent_from_bone, float, order="C"),
            np.array(np.linalg.inv(skeleton.rest), float, order="C"),
        )

    def posed(self, pose: Pose) -> "PosedSkeleton":
        return PosedSkeleton(self, pose)


class PosedSkeleton:
    """A skeleton in one pose."""

    def __init__(self, kinematics: Kinematics, pose: Pose) -> None:
        self.pose, self.world = pose, kinematics.world
        self._points: dict[Skin, Floats] = {}
        self.frames, self.deforms, self.quats = pose_bones(kinematics.chain, *pose.arrays)

    def points(self, skin: Skin) -> Floats:
        """(M, 3) skinned points in the world. The result is cached: do not write to it."""
        if skin not in self._points:
            self._points[skin] = skin_points(skin.arrays, self.deforms, self.quats, self.world)
        return self._points[skin]

    def joints(self) -> Floats:
        """(J, 3): the bones' heads in the world."""
        return self.frames[:, :, 3] @ self.world[:3, :3].T + self.world[:3, 3]

    def linear_maps(self, skin: Skin) -> Floats:
        """(M, 3, 3): each world point's Jacobian by its rest position. Skinning is affine."""
        here = self.points(skin)
        return np.stack([self.points(skin.shifted(axis)) - here for axis in np.eye(3)], axis=-1)
