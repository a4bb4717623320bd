"""Puts each actor on the footage: in the first frame, and again after losing one."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import RigtraceError
from ..evidence.people import Photo, find_people
from ..evidence.reader import Exposure
from ..formats.records import Notice
from ..model.skeleton import Pose
from .dropouts import share_in_view
from .first_pose import from_silhouettes
from .joint_pose import pose_from_joints
from .performer import Performer
from .shooting import Expected


def require_in_view(actor: Expected, exposures: Sequence[Exposure]) -> list[Notice]:
    blind = [e.camera.name for e in exposures if share_in_view(e, actor.points) < 0.1]
    if len(exposures) - len(blind) < min(2, len(exposures)):
        x, y, z = actor.points.mean(0)
        raise RigtraceError(
            f"The cameras cannot see the template '{actor.name}': it is {actor.figure.size:.2f} m in size at "
            f"({x:.2f}, {y:.2f}, {z:.2f}), outside the view of {', '.join(blind)}. Check the calibration and "
            "its units, move the rig onto the actor, or find its first pose (--first-pose auto)."
        )
    text = f"{', '.join(blind)} cannot see '{actor.name}' at the start. If it should, check the calibration."
    return [Notice(text, warning=True)] if blind else []


def candidates(
    performer: Performer,
    frame: int,
    exposures: Sequence[Exposure],
    random: np.random.Generator,
    thorough: bool,
) -> Iterator[Pose]:
    """Poses found in this frame alone, the cheapest to find first; a `thorough` search takes seconds."""
    figure, start, free = performer.figure, performer.predict(frame), performer.free_bones(frame)
    if figure.roles:
        photos = [Photo(e.camera, e.picture, e.mask) for e in exposures if e.picture is not None]
        for person in find_people(photos)[:1] if len(photos) > 1 else ():
            yield start.with_bones(free, pose_from_joints(figure.body, start, person))
    name = performer.actor.name
    if thorough and (found := from_silhouettes(figure, name, start, free, exposures, random)):
        yield found
