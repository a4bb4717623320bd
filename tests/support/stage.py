"""Looking at and changing the scene as an artist would."""

import bpy
import numpy as np
from mathutils import Quaternion

from rigtrace.addon import compat, job_builder

ARM, FOREARM, HAND = (f"mixamorig:Left{part}" for part in ("Arm", "ForeArm", "Hand"))
CLOSE = 0.025  # metres: how near the tracker gets on the small synthetic footage


def armature():
    return bpy.data.objects["Zoë"]


def actor():
    return bpy.context.scene.rigtrace.actors[0]


def joints(take, frame):
    bpy.context.scene.frame_set(frame)
    rig = armature()
    return np.array([rig.matrix_world @ rig.pose.bones[n].head for n in take.body.skeleton.names])


def error(take, frames):
    """The worst joint's distance from the truth, averaged over the frames."""
    return np.mean([np.linalg.norm(joints(take, f) - take.joints(f), axis=1).max() for f in frames])


def keys():
    """(bone, channel, frame) → (value, type)."""
    return {
        (curve.group.name, f"{curve.data_path}{curve.array_index}", round(key.co.x)): (
            key.co.y,
            key.type,
        )
        for curve in compat.curves(armature())
        for key in curve.keyframe_points
    }


def changed(before):
    """The bones and the frames whose keys differ from `before`."""
    now = keys()
    differing = [key for key in now | before if now.get(key) != before.get(key)]
    return {key[0] for key in differing}, {key[2] for key in differing}


def keyed_frames():
    return sorted({key[2] for key in keys()})


def shapes():
    blocks = armature().children[0].data.shape_keys
    found = blocks.key_blocks[1:] if blocks else []
    return {block.name: [point.co[:] for point in block.data[:][::7]] for block in found}


def turn(bone, frame, degrees, key=True):
    bpy.context.scene.frame_set(frame)
    posed = armature().pose.bones[bone]
    posed.rotation_quaternion = posed.rotation_quaternion @ Quaternion(
        (1, 0, 0), np.radians(degrees)
    )
    if key:
        posed.keyframe_insert("rotation_quaternion")


def select(*names):
    for bone in armature().pose.bones:
        (bone if hasattr(bone, "select") else bone.bone).select = bone.name in names


def plain_job(last=12):
    return job_builder.plain_job(bpy.context.scene, range(1, last + 1))
