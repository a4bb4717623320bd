"""Reads an armature's bones as a Skeleton, and warns of whatever would override their keys."""

from collections.abc import Sequence

import numpy as np
from bpy.types import Constraint, Object, PoseBone

from ...core.arrays import Floats
from ...core.body.skeleton import Skeleton
from .. import compat
from .data_access import format_names

TRANSFORM_PREFIXES = ("location", "rotation_", "scale")  # of transform property names
_ORDER_PROPERTY = "rigtrace_order"
_IGNORED_CONSTRAINTS = {"LIMIT_SCALE", "MAINTAIN_VOLUME"}  # scale is never tracked


def hierarchy(armature: Object) -> dict[str, str | None]:
    """Each bone's parent, by name: parents first, and in the order of `store_order` if any."""
    parents: dict[str, str | None] = {}
    for bone in sorted(armature.data.bones, key=lambda bone: bone.get(_ORDER_PROPERTY, np.inf)):
        for ancestor in (*bone.parent_recursive[::-1], bone):
            parents.setdefault(ancestor.name, ancestor.parent.name if ancestor.parent else None)
    return parents


def store_order(armature: Object, names: Sequence[str]) -> None:
    """Record the bone order. Blender lists bones depth first, but a body's poses must also index
    the rig made from it."""
    for rank, name in enumerate(names):
        armature.data.bones[name][_ORDER_PROPERTY] = rank


def read_skeleton(armature: Object, parents: dict[str, str | None], fixed: set[str]) -> Skeleton:
    """The bones in `parents`, in its order. Those in `fixed` are locked in every channel."""
    names = tuple(parents)
    index = {name: number for number, name in enumerate(names)}
    bones = [armature.pose.bones[name] for name in names]
    is_fixed = np.array([[name in fixed] for name in names])
    ik_locks = np.array([(bone.lock_ik_x, bone.lock_ik_y, bone.lock_ik_z) for bone in bones])
    connected = np.array([[bone.bone.use_connect] for bone in bones])
    return Skeleton(
        names=names,
        parents=np.array([-1 if parent is None else index[parent] for parent in parents.values()]),
        rest=np.array([bone.bone.matrix_local for bone in bones], float),
        world_from_armature=np.array(armature.matrix_world, float),
        limits=np.array([_rotation_limits(bone) for bone in bones]),
        locked=is_fixed | ik_locks | np.array([bone.lock_rotation[:] for bone in bones]),
        movable=~(is_fixed | connected | np.array([bone.lock_location[:] for bone in bones])),
    )


def overridden_bones(armature: Object) -> dict[str, str]:
    """The bones that a constraint or driver moves, each with a description of the cause."""
    causes = {}
    for bone in armature.pose.bones:
        for constraint in filter(is_active, bone.constraints):
            if constraint.type not in _IGNORED_CONSTRAINTS and not _is_local_limit(constraint):
                for moved in _affected_bones(bone, constraint):
                    causes[moved.name] = f"the constraint '{constraint.name}' on '{bone.name}'"
    for driver in armature.animation_data.drivers if armature.animation_data else ():
        owner, _, channel = driver.data_path.rpartition(".")
        if (
            owner.startswith("pose.bones[")
            and channel.startswith(TRANSFORM_PREFIXES)
            and not driver.mute
        ):
            try:
                driven = armature.path_resolve(owner)
            except ValueError:  # left behind by a deleted bone
                continue
            if isinstance(driven, PoseBone):
                causes[driven.name] = "a driver"
    return causes


def override_warnings(causes: dict[str, str], deforming: Sequence[str]) -> list[str]:
    """A warning that names the overridden bones among `deforming`, if there are any."""
    names = [name for name in deforming if name in causes]
    if not names:
        return []
    reasons = list(dict.fromkeys(causes[name] for name in names))
    because = ", ".join(reasons[:3]) + (" and others" if len(reasons) > 3 else "")
    return [
        f"{format_names(names)} cannot follow the footage, because of {because}. "
        "Mute the constraints or drivers to track these bones."
    ]


def playback_warnings(armature: Object) -> list[str]:
    """Settings of the whole armature under which keys would not play as they were tracked."""
    warnings = []
    if armature.data.pose_position == "REST":
        warnings.append(
            f"'{armature.name}' is shown in Rest Position. Choose Pose Position to see it move."
        )
    obj = armature
    while obj:
        paths = (curve.data_path for curve in compat.curves(obj))
        if any(path.startswith(TRANSFORM_PREFIXES) for path in paths):
            warnings.append(
                f"The object '{obj.name}' has keys of its own, but is tracked as if it stood "
                "still. Clear its location, rotation and scale keys."
            )
        obj = obj.parent
    animation = armature.animation_data
    if animation and (
        animation.use_tweak_mode
        or animation.action_blend_type != "REPLACE"
        or animation.action_influence < 1
    ):
        warnings.append(
            f"The NLA editor alters how the action of '{armature.name}' plays. Leave Tweak Mode "
            "and set the action's blending to Replace, with an influence of 1."
        )
    return warnings


def is_active(constraint: Constraint) -> bool:
    """Whether a constraint has any effect."""
    return bool(constraint.enabled and constraint.influence > 0 and constraint.is_valid)


def _is_local_limit(constraint: Constraint) -> bool:
    return bool(constraint.type == "LIMIT_ROTATION" and constraint.owner_space == "LOCAL")


def _affected_bones(bone: PoseBone, constraint: Constraint) -> list[PoseBone]:
    """The bones that a constraint moves."""
    if constraint.type not in ("IK", "SPLINE_IK"):
        return [bone]
    if constraint.target is None:  # targetless IK acts only while the artist drags the bone
        return []
    chain = [bone, *bone.parent_recursive]
    if not getattr(constraint, "use_tail", True):
        chain = chain[1:]
    return chain[: constraint.chain_count or None]


def _rotation_limits(bone: PoseBone) -> Floats:
    """(3, 2) radians: the IK limits, narrowed by any Limit Rotation that would clip the keys."""
    limits = np.tile([-np.inf, np.inf], (3, 1))
    clamps = [each for each in bone.constraints if is_active(each) and _is_local_limit(each)]
    for row, axis in zip(limits, "xyz", strict=True):
        if getattr(bone, f"use_ik_limit_{axis}"):
            row[:] = getattr(bone, f"ik_min_{axis}"), getattr(bone, f"ik_max_{axis}")
        for clamp in clamps:
            if getattr(clamp, f"use_limit_{axis}"):
                row[:] = row.clip(getattr(clamp, f"min_{axis}"), getattr(clamp, f"max_{axis}"))
    return limits
