"""Retargets bone rotations between skeletons, accurately enough to learn a pose prior."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from ..body.humanoid import ARM, LEG, SIDES, recognise
from ..body.skeleton import Pose, Skeleton
from ..errors import RigtraceError
from ..geometry import rotations


def _body_axes(skeleton: Skeleton, roles: dict[str, int]) -> Floats:
    """(3, 3) at rest: the columns point left, up and forward."""
    head = {role: skeleton.rest[bone, :3, 3] for role, bone in roles.items()}
    left = head["left_upper_arm"] - head["right_upper_arm"]
    up = head["head"] - (head["left_thigh"] + head["right_thigh"]) / 2
    axes = np.column_stack([left, up, np.cross(left, up)])
    return rotations.to_matrix(rotations.from_matrix(axes / np.linalg.norm(axes, axis=0)))


def retarget(source: Skeleton, poses: Sequence[Pose], target: Skeleton, name: str) -> Floats:
    """Quaternions (F, J, 4) of `target`'s bones; `name` names the motion in error messages.

    Humanoids are matched by bone role, whatever their names, axes and rest poses, so that limbs
    point the same way. Other rigs must have the same bones.
    """
    source_rotations = np.array([pose.rotations for pose in poses])
    same = source.names == target.names
    source_roles, target_roles = recognise(source), recognise(target)
    if same and (
        not (source_roles and target_roles) or np.allclose(source.rest, target.rest, atol=1e-4)
    ):
        return source_rotations
    if not (source_roles and target_roles):
        raise RigtraceError(
            f"The bones of '{name}' are not the actor's, and only human rigs can be matched. "
            "Choose an action of the actor's own rig."
        )
    target_from_source = _body_axes(target, target_roles) @ _body_axes(source, source_roles).T
    posed = np.array([source.posed(pose) for pose in poses]) @ np.linalg.inv(source.rest)
    rotations_from_rest = rotations.from_matrix(
        target_from_source @ posed[..., :3, :3] @ target_from_source.T
    )

    aligned = {}  # by role: from the target's rest pose to the source's
    for limb in ([f"{side}_{part}" for part in parts] for side in SIDES for parts in (ARM, LEG)):
        for role, child in pairwise(limb):
            own, other = (
                skeleton.rest[roles[child], :3, 3] - skeleton.rest[roles[role], :3, 3]
                for skeleton, roles in ((target, target_roles), (source, source_roles))
            )
            aligned[role] = aligned[child] = rotations.shortest_arc(own, target_from_source @ other)

    matched = {bone: role for role, bone in target_roles.items() if role in source_roles}
    # By bone, in the armature's axes; the last is the roots' parent.
    global_rotations = np.tile(rotations.IDENTITY, (len(poses), len(target) + 1, 1))
    for bone, parent in enumerate(target.parents):
        global_rotations[:, bone] = global_rotations[:, parent]
        if role := matched.get(bone, ""):
            start = aligned.get(role, rotations.IDENTITY)
            global_rotations[:, bone] = rotations.multiply(
                rotations_from_rest[:, source_roles[role]], start
            )
    relative = rotations.multiply(
        rotations.inverse(global_rotations[:, target.parents]), global_rotations[:, :-1]
    )
    axes = rotations.from_matrix(target.rest[:, :3, :3])
    return rotations.multiply(rotations.multiply(rotations.inverse(axes), relative), axes)
