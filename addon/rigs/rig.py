"""An armature and its meshes as the tracker sees them, and the way back for results."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import bpy
import numpy as np
from bpy.types import Object, PoseBone

from ...core.arrays import Bools, Floats
from ...core.body.body import Body
from ...core.body.skeleton import Pose
from ...core.errors import RigtraceError
from .. import compat
from . import bone_keys, compact_shapes, inheritance, shape_keys, shape_smoothing
from .cage import Cage
from .data_access import find_object
from .fcurves import key_times


@dataclass(frozen=True, eq=False)
class Rig:
    """Keeps names, never references to Blender's data, so it may be held across timer ticks."""

    name: str  # the armature object's
    body: Body
    warnings: list[str]
    _cages: list[Cage]
    _overridden: Bools  # (J,) bones that constraints or drivers move
    _irregular: Bools  # (J,) bones that do not inherit their parent's whole transform

    def pose(self) -> Pose:
        """As the armature is posed now, constraints included."""
        bpy.context.view_layer.update()
        pose_bones = self._bones()
        pose = self._from_basis(pose_bones, bone_keys.current_basis(pose_bones))
        if not self._overridden.any():
            return pose
        posed = np.array([bone.matrix for bone in pose_bones], float)
        seen = inheritance.pose_from_matrices(self.body.skeleton, posed)
        return pose.with_bones(self._overridden | self._irregular, seen)

    def show(self, pose: Pose) -> None:
        """Pose the armature without keying it. As ever, keyed bones go back on a frame change."""
        bpy.context.view_layer.update()  # or keys written just now would be played over the pose
        pose_bones = self._bones()
        bone_keys.set_basis(pose_bones, self._to_basis(pose_bones, pose), ~self._overridden)

    def write_keys(self, poses: dict[int, Pose], rotated: Bools, moved: Bools) -> None:
        """Key the rotation of the `rotated` (J,) bones and the location of the `moved` (J,).

        A bone below a rotated one that does not inherit rotation is keyed too, to ride along.
        """
        if not poses or not (rotated.any() or moved.any()):
            return
        pose_bones = self._bones()
        below = self.body.skeleton.ancestry[rotated].any(0)
        hinged = self._irregular & [not bone.bone.use_inherit_rotation for bone in pose_bones]
        rotated = rotated | (below & hinged & ~self._overridden)
        basis = {frame: self._to_basis(pose_bones, pose) for frame, pose in poses.items()}
        bone_keys.key_basis(find_object(self.name), pose_bones, basis, rotated, moved)

    def keyed_poses(self, frames: Iterable[int]) -> dict[int, Pose]:
        """The poses that the action gives. What has no keys is as it is now."""
        frames = list(frames)
        pose_bones = self._bones()
        keyed = bone_keys.keyed_basis(find_object(self.name), pose_bones, frames)
        poses = [self._from_basis(pose_bones, basis) for basis in keyed]
        if self._overridden.any():
            now = self.pose()
            poses = [pose.with_bones(self._overridden, now) for pose in poses]
        return dict(zip(frames, poses, strict=True))

    def write_surfaces(self, offsets: dict[int, Floats]) -> None:
        """Keep each frame's (V, 3) offsets from `body.vertices` as a keyed shape key."""
        if not offsets:
            return
        armature = find_object(self.name)
        keyed = cache(lambda: key_times(compat.curves(armature)))

        def blends(earlier: int, later: int) -> bool:
            """The surface is interpolated where the pose is: across frames without keys."""
            return later - earlier == 1 or not ((keyed() > earlier) & (keyed() < later)).any()

        for cage, obj in [(cage, _writable_mesh(cage)) for cage in self._cages]:
            shapes = ((frame, cage.offsets(each)) for frame, each in offsets.items())
            shape_keys.write_shapes(obj, shapes, blends)
            compact_shapes.release(obj, offsets)

    def clear_surfaces(self, frames: Iterable[int]) -> None:
        """Remove the shape keys captured on these frames."""
        if unwanted := set(frames):
            for obj in [_writable_mesh(cage) for cage in self._cages]:
                shape_keys.clear_shapes(obj, unwanted)
                compact_shapes.release(obj, unwanted)

    def compact_surfaces(self, tolerance: float, everything: bool = True) -> None:
        """Turn the frames' own shape keys into weights on a compact set; or only whole blocks of
        them, while more are to come. `tolerance` is in metres."""
        for obj in [_writable_mesh(cage) for cage in self._cages]:
            compact_shapes.fold(obj, tolerance, everything)

    def steady_surfaces(self, frames: Iterable[int], stiffness: float) -> None:
        """Take the flicker out of these frames' surfaces, in place of any earlier steadying.

        A `stiffness` of 0 puts them back as they were captured.
        """
        chosen = set(frames)
        for obj in [_writable_mesh(cage) for cage in self._cages]:
            shape_smoothing.steady_shapes(obj, chosen, stiffness)

    def steadied_frames(self) -> dict[int, float]:
        """The stiffness that each frame's surface has been steadied with, if any."""
        found = (shape_smoothing.stiffnesses(find_object(cage.name)) for cage in self._cages)
        return {frame: stiffness for each in found for frame, stiffness in each.items()}

    def _bones(self) -> list[PoseBone]:
        return bone_keys.pose_bones(find_object(self.name), self.body.skeleton.names)

    def _from_basis(self, pose_bones: list[PoseBone], basis: Pose) -> Pose:
        return inheritance.pose_from_basis(self.body.skeleton, pose_bones, basis, self._irregular)

    def _to_basis(self, pose_bones: list[PoseBone], pose: Pose) -> Pose:
        return inheritance.basis_from_pose(self.body.skeleton, pose_bones, pose, self._irregular)


def _writable_mesh(cage: Cage) -> Object:
    obj = find_object(cage.name)
    if obj.data.is_editmode:
        raise RigtraceError(f"'{cage.name}' is in Edit Mode, which would discard the surface.")
    if len(obj.data.vertices) != len(cage.sources):
        raise RigtraceError(f"'{cage.name}' has gained or lost vertices since tracking began.")
    return obj
