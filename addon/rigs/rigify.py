"""A generated Rigify rig as a plain skeleton of its FK controls.

Constraints, not parents, tie such a rig together, and differently for each metarig and version. So
a copy is posed at random a few times, and each bone is given to the control that it moves with.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
from bpy.types import Object, PoseBone, Scene

from ...core.arrays import Floats
from ...core.body.body import Body
from ...core.body.skeleton import Pose
from ...core.geometry import rotations
from . import bone_keys
from .bones import read_skeleton
from .data_access import evaluated, scratch_copy
from .skinned_mesh import weight_table

ROOT, TORSO = "root", "torso"
# Under these, each FK control rides rigidly on the one before it.
_SWITCHES = {"IK_FK": 1, "FK_limb_follow": 0, "neck_follow": 1, "head_follow": 1, "tail_follow": 1}
_SPREADING = ("hips", "chest")  # controls that share one rotation out among the spine's
_CONTROL = re.compile(r"(root|torso|neck|head|shoulder|(?!ORG-|MCH-|DEF-|VIS_).*_fk)(\.|$)")
_TRIALS = 4
_RIGID = 1e-3  # of the rig's size: how exactly a control must ride on another
_LARGE = 0.04  # likewise: the length from which an unknown control is worth tracking


@dataclass(frozen=True)
class Controls:
    parents: dict[str, str | None]  # the tracked controls, parents first
    witnesses: list[str]  # for each, a bone that shows its effect whatever the switches say
    resting: list[str]  # controls that must be at rest for the others to form a plain skeleton
    switches: list[tuple[str, str, float]]  # bone, custom property and the value it must have


def is_generated(armature: Object) -> bool:
    """An exported rig keeps the mark, but without constraints its controls move nothing."""
    constrained = any(b.constraints for b in armature.pose.bones if b.name.startswith("ORG-"))
    return "rig_id" in armature.data and constrained and bool(candidates(armature))


def control_body(armature: Object, body: Body, overridden: set[str]) -> tuple[Body, Controls]:
    """The same surface, moved by the controls. `body` is on all of the armature's bones."""
    everything = body.skeleton
    switches = [
        (bone.name, name, float(value))
        for bone in armature.pose.bones
        for name, value in _SWITCHES.items()
        if name in bone
    ]
    names = candidates(armature)
    pivot = _redundant_pivot(armature, names)
    resting = [name for name in (*_SPREADING, pivot) if name in everything.names]
    with scratch_copy(armature) as (copy, scene):
        for bone, name, value in switches:
            copy.pose.bones[bone][name] = value
        _set_pose(copy, resting, Pose.rest(len(resting)))
        names = [name for name in names if name not in {*resting, *overridden}]
        trial = _Trial(copy, scene, body, names)
        # A limb that hangs between two of the spine's controls is worth more than one of them.
        for joint in [name for name in names if name.startswith("spine_fk")]:
            if (found := len(trial.parents())) < len(names):
                others = [name for name in names if name != joint]
                if len((stiffer := _Trial(copy, scene, body, others)).parents()) > found:
                    trial, names, resting = stiffer, others, [*resting, joint]
        while len(parents := trial.parents()) < len(names):
            names = list(parents)  # the others' random poses have to go too
            trial = _Trial(copy, scene, body, names)
    # The root is the artist's, to place the whole performance with. Only the torso travels:
    # moving any other control stretches the body.
    top = TORSO if TORSO in parents else ROOT
    skeleton = read_skeleton(armature, parents, {ROOT} - {top})
    skeleton = replace(skeleton, movable=skeleton.movable & [[name == top] for name in parents])

    owners = np.array([skeleton.names.index(name) for name in trial.owners()])
    vertex, column = np.nonzero(body.weights)
    rows = np.column_stack(
        [vertex, owners[body.bones[vertex, column]], body.weights[vertex, column]]
    )
    bones, weights = weight_table(rows, len(body.vertices))
    # Fingers, face and tweaks ride along as the artist left them.
    bent = np.einsum(
        "vk,vkrc->vrc", body.weights, (trial.at_rest - np.eye(4))[body.bones][:, :, :3]
    )
    vertices = body.vertices + np.einsum("vrc,vc->vr", bent[..., :3], body.vertices) + bent[..., 3]
    witnesses = [pivot or n if n == TORSO else _witness(armature, n) for n in parents]
    return (
        replace(body, skeleton=skeleton, vertices=vertices, bones=bones, weights=weights),
        Controls(parents, witnesses, resting, switches),
    )


class _Trial:
    """How every bone moves when the named controls are posed at random. Leaves them at rest."""

    def __init__(self, copy: Object, scene: Scene, body: Body, names: list[str]) -> None:
        self._skeleton = skeleton = body.skeleton
        self._names = names
        self._controls = [skeleton.names.index(name) for name in names]
        self._lengths = np.array([copy.data.bones[name].length for name in skeleton.names])
        rest = Pose.rest(len(names))
        turns = np.random.default_rng(0).normal(0, 0.3, (_TRIALS, len(names), 3))
        self._poses = [replace(rest, rotations=rotations.from_vector(each)) for each in turns]
        posed = []
        for pose in (*self._poses, rest):
            _set_pose(copy, names, pose)
            bones = evaluated(copy, scene).pose.bones
            posed.append([bones[name].matrix.copy() for name in skeleton.names])
        *self._posed, self._still = np.array(posed, float)
        self.at_rest: Floats = self._still @ np.linalg.inv(skeleton.rest)  # (J, 4, 4)
        self._moves = np.array(self._posed) @ np.linalg.pinv(self._still)  # (trials, J, 4, 4)

    def parents(self) -> dict[str, str | None]:
        """The controls that ride rigidly on another or on nothing, parents first."""
        own = np.array([pose.matrices() for pose in self._poses])
        still = self._still[self._controls]
        carried = np.array(self._posed)[:, self._controls] @ np.linalg.inv(still @ own)
        fixed = np.broadcast_to(np.eye(4), (_TRIALS, 1, 4, 4))
        carriers = np.concatenate([self._moves[:, self._controls], fixed], axis=1)
        size = np.ptp(self._skeleton.rest[:, :3, 3], axis=0).max()
        gaps = (carried[:, :, None] - carriers[:, None]) * [1, 1, 1, 1 / size]
        errors = np.abs(gaps).max(axis=(0, 3, 4))
        choices = [*self._names, None]
        found = {
            name: choices[row.argmin()]
            for name, row in zip(self._names, errors, strict=True)
            if row.min() < _RIGID
        }
        ordered: dict[str, str | None] = {}

        def add_children(parent: str | None) -> None:
            for name in (name for name, above in found.items() if above == parent):
                ordered[name] = parent
                add_children(name)

        add_children(None)
        return ordered

    def owners(self) -> list[str]:
        """For every bone, the control that best explains how points round its middle move."""
        around = np.array([[0.3, 0.5, 0], [-0.3, 0.5, 0], [0, 0.5, 0.3], [0, 0.5, -0.3]])
        local = self._lengths[:, None, None] * around
        homogeneous = np.concatenate([local, np.ones_like(local[..., :1])], -1)
        points = self._still @ homogeneous.swapaxes(1, 2)
        errors = [
            np.square((self._moves - self._moves[:, [control]]) @ points).sum(axis=(0, 2, 3))
            for control in self._controls
        ]
        return [self._names[best] for best in np.argmin(errors, axis=0)]


def candidates(armature: Object) -> list[str]:
    """The standard controls, and large ones named as in the metarig: tails, wings, paws.

    Fingers and the face ride along.
    """
    bones = armature.data.bones
    size = np.ptp([bone.head_local for bone in bones], axis=0).max()

    skulls = {bone.name for bone in armature.pose.bones if "head" in _copied(bone)}

    def is_large_part(name: str) -> bool:
        original = bones.get(f"ORG-{name}")
        if original is None or original.length < _LARGE * size or "breast" in name.lower():
            return False
        return skulls.isdisjoint(above.name for above in original.parent_recursive)

    return [bone.name for bone in bones if _CONTROL.match(bone.name) or is_large_part(bone.name)]


def _redundant_pivot(armature: Object, names: list[str]) -> str | None:
    """Two spine controls turn about one point, one each way. The torso can do the first's work."""
    spine = sorted(name for name in names if name.startswith("spine_fk"))
    heads = [armature.data.bones[name].head_local for name in spine]
    pairs = zip(spine, heads, heads[1:], strict=False)
    return next((name for name, a, b in pairs if (a - b).length <= 1e-5 * a.length), None)


def _witness(armature: Object, control: str) -> str:
    """A limb's original bone follows the FK control or the IK, whichever is switched on."""
    original = armature.pose.bones.get("ORG-" + control.replace("_fk", ""))
    return original.name if original and control in _copied(original) else control


def _copied(bone: PoseBone) -> list[str]:
    return [each.subtarget for each in bone.constraints if each.type == "COPY_TRANSFORMS"]


def _set_pose(armature: Object, names: list[str], pose: Pose) -> None:
    bone_keys.set_basis(bone_keys.pose_bones(armature, names), pose, np.ones(len(names), bool))
