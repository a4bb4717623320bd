"""Puts each actor on the footage: in the first frame, and again after losing one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import cv2
import numpy as np

from ...body import landmarks
from ...body.body_model import Placed
from ...body.skeleton import Pose
from ...errors import RigtraceError
from ...evidence.frames.dropouts import share_in_view
from ...evidence.frames.frame_reader import Exposure
from ...evidence.people.multi_view import Person, Photo, find_people
from ...job.records import Notice
from ..actor_tracker import Performer
from .keypoint_pose import from_keypoints
from .landmark_pose import pose_from_joints
from .silhouette_pose import from_silhouettes

_WELL_SEEN = 0.7  # of the best-seen person's support; anyone below is a bystander
_SAME_PERSON = 0.2  # metres
_ERASED_MARGIN = 0.025  # metres


def require_in_view(actor: Placed, exposures: Sequence[Exposure]) -> list[Notice]:
    blind = [e.camera.name for e in exposures if share_in_view(e, actor.sample) < 0.1]
    if len(exposures) - len(blind) < min(2, len(exposures)):
        x, y, z = actor.middle
        raise RigtraceError(
            f"The cameras cannot see the template '{actor.name}': it is {actor.figure.size:.2f} m "
            f"in size at ({x:.2f}, {y:.2f}, {z:.2f}), outside the view of {', '.join(blind)}. "
            "Check the calibration and its units, move the rig onto the actor, or find its first "
            "pose (--first-pose auto)."
        )
    text = f"{', '.join(blind)} cannot see '{actor.name}' at the start."
    return [Notice(f"{text} If it should, check the calibration.", warning=True)] if blind else []


def candidates(
    performer: Performer,
    frame: int,
    exposures: Sequence[Exposure],
    others: Sequence[Placed],
    random: np.random.Generator,
    thorough: bool,
) -> Iterator[list[Pose]]:
    """Poses found in this frame alone, apart from the `others`; the cheapest to find come first.

    A list holds readings of one find, the likeliest first. A `thorough` search takes seconds.
    """
    expected, free = performer.expect(frame), performer.free_bones(frame)
    figure, start = expected.figure, expected.posed.pose
    cameras = [exposure.camera for exposure in exposures]
    job, actor = performer.job, performer.actor
    yield from (
        [pose] for pose in from_keypoints(job, actor, expected, free, frame, cameras, others)
    )
    photos = [Photo(e.camera, e.picture, e.mask) for e in exposures if e.picture is not None]
    if figure.roles and len(photos) > 1 and performer.job.settings.detector:
        people = find_people(photos, len(others) + 1)
        people = [person for person in people if not any(_is(person, other) for other in others)]
        if people:
            well_seen = [
                person for person in people if person.support > _WELL_SEEN * people[0].support
            ]
            middle = expected.middle
            nearest = min(
                well_seen, key=lambda person: float(np.linalg.norm(person.centre - middle))
            )
            # Only a true silhouette can choose between them.
            outlined = any(e.mask is not None or e.plate is not None for e in exposures)
            readings = _readings(nearest) if outlined else [nearest]
            yield [
                start.with_bones(free, pose_from_joints(figure.body, start, one))
                for one in readings
            ]
    if thorough:
        left_over = [_erased(exposure, others) for exposure in exposures]
        if found := from_silhouettes(figure, expected.name, start, free, left_over, random):
            yield [found]


def _readings(person: Person) -> list[Person]:
    """As found, and with the legs or the arms exchanged: the views can be split evenly on that."""
    readings = [person]
    for limbs in (landmarks.LEGS, landmarks.ARMS):
        points = person.points.copy()
        points[limbs] = person.points[landmarks.MIRROR[limbs]]
        readings.append(replace(person, points=points))
    return readings


def _is(person: Person, actor: Placed) -> bool:
    if actor.figure.landmarks is None:
        return False
    misses = np.linalg.norm(actor.posed.points(actor.figure.landmarks) - person.points, axis=1)
    return bool(np.median(misses[landmarks.LIMB_JOINTS]) < _SAME_PERSON * actor.figure.unit)


def _erased(exposure: Exposure, actors: Sequence[Placed]) -> Exposure:
    """With these actors painted out of the mask."""
    if exposure.mask is None or not actors:
        return exposure
    camera, mask = exposure.camera, exposure.mask.copy()
    for actor in actors:
        proxy = actor.figure.coarse
        points = actor.posed.points(proxy.skin)
        if (depth := camera.to_camera(points)[:, 2].min()) > 0.1 * actor.figure.size:
            corners = np.clip(camera.project(points), -3e4, 3e4).astype(np.int32)[
                proxy.topology.triangles
            ]
            for triangle in corners:
                cv2.fillConvexPoly(mask, triangle, 0)
            margin = _ERASED_MARGIN * actor.figure.unit * max(camera.focal) / depth
            cv2.polylines(mask, list(corners), True, 0, max(1, round(2 * margin)))
    return replace(exposure, mask=mask, actor_masks={})
