"""A Rig whose skeleton is the FK controls of a Rigify rig."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import bpy
import numpy as np
from bpy.types import Object
from bpy.utils import escape_identifier

from ...core.arrays import Bools
from ...core.body.skeleton import Pose
from ...core.geometry import rotations
from . import bone_keys, inheritance
from .data_access import evaluated, find_object, scratch_copy
from .fcurves import playing, set_keys
from .rig import Rig
from .rigify import Controls

_SAME = 1e-4  # radians, or units of length


@dataclass(frozen=True, eq=False)
class ControlRig(Rig):
    """The artist may pose it with any control, IK included: what is read is what is seen.

    What is written is the same pose in FK, with the switches set to match.
    """

    _controls: Controls

    def pose(self) -> Pose:
        bpy.context.view_layer.update()
        return self._seen(find_object(self.name))

    def show(self, pose: Pose) -> None:
        super().show(pose)
        self._engage(find_object(self.name))

    def write_keys(self, poses: dict[int, Pose], rotated: Bools, moved: Bools) -> None:
        """Where other controls were in charge, the FK controls that stand in are keyed too."""
        if not poses or not (rotated.any() or moved.any()):
            return
        armature = find_object(self.name)
        taken_over = self._not_plain(armature, list(poses))
        super().write_keys(poses, rotated, moved)
        for frame, keyed in super().keyed_poses(taken_over).items():
            pose = poses[frame]
            turned = np.abs(rotations.between(keyed.rotations, pose.rotations)).max(1) > _SAME
            shifted = np.abs(keyed.translations - pose.translations).max(1) > _SAME
            super().write_keys({frame: pose}, turned, shifted)
        self._engage(armature)
        curves, frames = playing(armature), np.array(sorted(poses))
        for path, value in self._switch_paths():
            if curve := curves.get((path, 0)):
                set_keys(curve, frames, np.full(len(frames), value), "CONSTANT")
        # Always keyed, so that a key of the artist's on the chest stays on its own frame.
        if resting := bone_keys.pose_bones(armature, self._controls.resting):
            every, rest = np.ones(len(resting), bool), Pose.rest(len(resting))
            placed = np.array([(bone.path_from_id("location"), 0) in curves for bone in resting])
            bone_keys.key_basis(armature, resting, dict.fromkeys(poses, rest), every, placed)

    def keyed_poses(self, frames: Iterable[int]) -> dict[int, Pose]:
        poses = super().keyed_poses(frames)
        armature = find_object(self.name)
        if others := self._not_plain(armature, list(poses)):
            with scratch_copy(armature, animated=True) as (copy, scene):
                for frame in others:
                    scene.frame_set(frame)
                    poses[frame] = self._seen(evaluated(copy, scene))
        return poses

    def _seen(self, armature: Object) -> Pose:
        skeleton = self.body.skeleton
        basis = bone_keys.current_basis(bone_keys.pose_bones(armature, skeleton.names))
        witnesses = bone_keys.pose_bones(armature, self._controls.witnesses)
        moves = np.array([bone.matrix @ bone.bone.matrix_local.inverted() for bone in witnesses])
        posed = moves @ skeleton.rest
        seen = inheritance.pose_from_matrices(skeleton, posed)
        # IK stretches bones, which would skew their children's rotations.
        posed[:, :3, :3] /= np.linalg.norm(posed[:, :3, :3], axis=1, keepdims=True).clip(1e-12)
        return replace(
            basis,
            rotations=inheritance.pose_from_matrices(skeleton, posed).rotations,
            translations=np.where(skeleton.movable, seen.translations, basis.translations),
        )

    def _switch_paths(self) -> list[tuple[str, float]]:
        return [
            (f'pose.bones["{escape_identifier(bone)}"]["{name}"]', value)
            for bone, name, value in self._controls.switches
        ]

    def _engage(self, armature: Object) -> None:
        for bone, name, value in self._controls.switches:
            armature.pose.bones[bone][name] = value
        resting = bone_keys.pose_bones(armature, self._controls.resting)
        bone_keys.set_basis(resting, Pose.rest(len(resting)), np.ones(len(resting), bool))
        armature.update_tag()  # custom properties do not wake their drivers

    def _not_plain(self, armature: Object, frames: list[int]) -> list[int]:
        """The frames on which the FK controls alone do not give the pose."""
        curves = playing(armature)
        plain = np.ones(len(frames), bool)
        for path, value in self._switch_paths():
            curve = curves.get((path, 0))
            values = [curve.evaluate(f) for f in frames] if curve else armature.path_resolve(path)
            plain &= np.isclose(values, value)
        resting = bone_keys.pose_bones(armature, self._controls.resting)
        for row, basis in enumerate(bone_keys.keyed_basis(armature, resting, frames)):
            plain[row] &= np.allclose(basis.matrices(), np.eye(4), atol=1e-6)
        return [frame for frame, is_plain in zip(frames, plain, strict=True) if not is_plain]
