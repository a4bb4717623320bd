"""The mapping from imported keypoints to the bones that they move with."""

from typing import Any

from bpy.types import Scene

from ...core.body.keypoint_bones import UNUSED, guess_bones
from ...core.errors import RigtraceError
from ...core.formats.keypoints import keypoints_by_view, point_names
from ..cameras import views
from ..rigs import Rig
from . import actor_list


def guess_mapping(scene: Scene, actor: Any) -> None:
    """List every point of the cameras in use, each with the bone that its name suggests."""
    names = point_names(keypoints_by_view(views.read_views(scene)))
    skeleton = actor_list.read_actor(actor).body.skeleton
    actor.points.clear()
    for name, bone in guess_bones(names, skeleton).items():
        point = actor.points.add()
        point.name, point.bone = name, "" if bone == UNUSED else skeleton.names[bone]


def bone_indices(actor: Any, rig: Rig) -> dict[str, int]:
    """`Actor.keypoint_bones`: empty until the points are listed, so that the tracker guesses."""
    rows = {"": UNUSED} | {name: row for row, name in enumerate(rig.body.skeleton.names)}
    for point in actor.points:
        if point.bone not in rows:
            raise RigtraceError(
                f"The keypoint '{point.name}' is given to '{point.bone}', which is not a bone of "
                f"'{rig.name}' that can be tracked. Choose another under Actors > Keypoints."
            )
    return {point.name: rows[point.bone] for point in actor.points}
