"""Motion of one skeleton as rotations of another's bones, good enough to learn a prior from."""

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
    """(F, J, 4) for `target`; `name` is the motion's, for an error.

    Humanoids are matched by what their bones do, whatever their names, axes and rest poses: limbs
    come to point the same way. Other rigs must have the same bones.
    """
    turns = np.array([pose.rotations for pose in poses])
    same = source.names == target.names
    theirs, ours = recognise(source), recognise(target)
    if same and (not (theirs and ours) or np.allclose(source.rest, target.rest, atol=1e-4)):
        return turns
    if not (theirs and ours):
        raise RigtraceError(
            f"The bones of '{name}' are not the actor's, and only human rigs can be matched. "
            "Choose an action of the actor's own rig."
        )
    change = _body_axes(target, ours) @ _body_axes(source, theirs).T
    posed = np.array([source.posed(pose) for pose in poses]) @ np.linalg.inv(source.rest)
    moves = rotations.from_matrix(change @ posed[..., :3, :3] @ change.T)

    aligned = {}  # by role: from our rest pose to theirs
    for limb in ([f"{side}_{part}" for part in parts] for side in SIDES for parts in (ARM, LEG)):
        for role, below in pairwise(limb):
            own, other = (
                skeleton.rest[roles[below], :3, 3] - skeleton.rest[roles[role], :3, 3]
                for skeleton, roles in ((target, ours), (source, theirs))
            )
            aligned[role] = aligned[below] = rotations.shortest_arc(own, change @ other)

    matched = {bone: role for role, bone in ours.items() if role in theirs}
    # By bone, in the armature's axes; the last is the roots' parent.
    wanted = np.tile(rotations.IDENTITY, (len(poses), len(target) + 1, 1))
    for bone, parent in enumerate(target.parents):
        wanted[:, bone] = wanted[:, parent]
        if role := matched.get(bone, ""):
            start = aligned.get(role, rotations.IDENTITY)
            wanted[:, bone] = rotations.multiply(moves[:, theirs[role]], start)
    relative = rotations.multiply(rotations.inverse(wanted[:, target.parents]), wanted[:, :-1])
    axes = rotations.from_matrix(target.rest[:, :3, :3])
    return rotations.multiply(rotations.multiply(rotations.inverse(axes), relative), axes)
