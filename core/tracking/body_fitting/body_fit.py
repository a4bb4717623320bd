"""Fits a default body to each actor's proportions and build, from a few frames of footage."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np

from ...arrays import Image
from ...body import landmarks
from ...body.body_model import BodyModel
from ...body.kinematics import PosedSkeleton
from ...calibration.checks.rotation_check import correct_rotations
from ...calibration.checks.rotation_correction import checks_rotations, turned_cameras
from ...calibration.moving.camera_paths import with_camera_paths
from ...errors import RigtraceError
from ...evidence.frames.footage import Footage
from ...evidence.people.actor_detections import consistent, silhouette_of
from ...evidence.people.association import PersonTrack, find_actors, spread_frames
from ...evidence.people.person import Person
from ...evidence.silhouettes.contours import find_contour
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry.camera import Camera
from ...geometry.roi_camera import RoiCamera
from ...job.job import Job, View
from ...job.records import FittedBody, Notice, Record
from ...solvers.shape_fit import ShapedBody, ShapeModel, fit_shape
from ...terms.contour_term import ContourTerm
from ...terms.landmark_term import landmark_term
from ...terms.support.constraints import Constraints
from ...thread_pool import parallel_map
from ..initialisation.landmark_pose import pose_from_joints
from .crowds import first_clear_frame, is_clear, tracked_back
from .keypoint_fit import fit_bodies_to_keypoints
from .silhouette_fit import fit_from_silhouettes

_FRAMES = 8
_MOST_SIGHTINGS = 24  # frames times views: many cameras need fewer frames
_KEPT_PIXELS = 100e6  # of those frames, held from the look for moving cameras
_MARGIN = 0.25  # metres round the landmarks, on an adult
_CLOTHES = 0.006  # metres by which they differ from any shape of the body
# Metres that the body is taken to be off at each step: on joints alone, then with silhouettes.
_JOINT_SLACKS = (0.15, 0.08)
_SLACKS = (0.05, 0.03, 0.02, 0.015, 0.01, 0.005, 0.0, 0.0)

Masks = Callable[[str], Image | None]  # the given mask of one frame, by camera


def fit_bodies(job: Job) -> Iterator[Record]:
    """One body for each of `job.people`, the best seen first, posed in the job's first frame."""
    videos = sum(view.video is not None for view in job.views)
    frames = spread_frames(job.frames, int(np.clip(_MOST_SIGHTINGS // max(videos, 1), 4, _FRAMES)))
    with ExitStack() as stack:
        footage = [stack.enter_context(Footage(view)) for view in job.views]
        if len(frames) * sum(np.prod(view.camera.size) for view in job.views) < _KEPT_PIXELS:
            for each in footage:
                each.keep(frames)
        job, records = with_camera_paths(job, footage)
        yield from records
        for each, view in zip(footage, job.views, strict=True):
            each.view = view
        pointed = sum(view.keypoints is not None for view in job.views)
        if pointed >= 2 and (videos < 2 or not job.settings.detector):
            yield from fit_bodies_to_keypoints(job)
        elif videos < 2 <= sum(view.masks is not None for view in job.views):
            yield from fit_from_silhouettes(job)
        elif videos < 2:
            raise RigtraceError("Fitting a body needs footage from at least two cameras.")
        else:
            yield from _fit_to_pictures(job, [each for each in footage if each.view.video], frames)


def _fit_to_pictures(
    job: Job, footage: Sequence[Footage], frames: Sequence[int]
) -> Iterator[Record]:
    start, filmed = frames[0], [each.view for each in footage]
    cast = find_actors(footage, frames, job.fps, job.people)
    wanted, people = job.people or len(cast), [member.frames[start] for member in cast]
    crowded = wanted > 1 and not is_clear(people, wanted, len(filmed))
    if crowded and (clear := first_clear_frame(footage, job, wanted)):
        start = clear
        onward = spread_frames(job.frames[job.frames.index(start) :], len(frames))
        cast = find_actors(footage, onward, job.fps, wanted)
        yield Notice(f"The people are told apart in frame {start}, and tracked back from there.")
    if not cast:
        raise RigtraceError(
            f"No two cameras see the same person in frame {frames[0]}. Start at a frame where "
            "the actor is in view, and check that each video belongs to its camera."
        )
    if job.people and len(cast) < job.people:
        found = f"Only {len(cast)} of {job.people} people were found in frame {start}."
        yield Notice(found, warning=True)
    views, knocks = correct_rotations(
        filmed, [p for member in cast for p in member.frames.values()]
    )
    if all(view.path is None for view in job.views):  # then tracking need not look again
        yield from knocks if checks_rotations(job) else ()
        yield turned_cameras(filmed, views if checks_rotations(job) else filmed)
    # A mask that holds several actors says nothing of where one ends.
    own = {each.view.camera.name: each for each in footage if len(cast) == 1}
    bodies = [_fit(member, views, own) for member in cast]
    if start != frames[0]:
        bodies = tracked_back(job, bodies, start)
    for member, fitted in zip(cast, bodies, strict=True):
        height, count = fitted.shape["height"], len(member.frames)
        yield Notice(f"Fitted a body {height:.2f} m tall, from {count} of the take's frames.")
        yield fitted


def _fit(member: PersonTrack, views: Sequence[View], masked: dict[str, Footage]) -> FittedBody:
    def mask(frame: int, camera: str) -> Image | None:
        return masked[camera].mask(frame) if camera in masked else None

    people = list(member.frames.values())
    model = ShapeModel(float(np.median([landmarks.reach(person.points) for person in people])))
    poses = [pose_from_joints(model.body_model.body, model.rest_pose, person) for person in people]
    frames = [
        _Frame(model.body_model, person, [v.camera_at(frame) for v in views], partial(mask, frame))
        for frame, person in member.frames.items()
    ]
    values, poses = fit_shape(
        model,
        poses,
        ([frame.joints for frame in frames], _JOINT_SLACKS),
        ([frame.everything for frame in frames], _SLACKS),
    )
    shape, body, pose = model.result(values, poses[0])
    return FittedBody(body, pose, shape)


class _Frame:
    """What one frame says of one person."""

    def __init__(
        self,
        body_model: BodyModel,
        person: Person,
        all_cameras: Sequence[Camera | None],
        masks: Masks,
    ) -> None:
        cameras = [
            camera for camera in all_cameras if camera and camera.name in person.detections_2d
        ]
        detections = consistent([(c, person.detections_2d[c.name]) for c in cameras], person.points)
        self._rays, self._unit = detections.rays if detections else person.rays, body_model.unit
        spreads = np.full(len(body_model.proxy), _CLOTHES * body_model.unit)

        def contour_term(camera: Camera) -> ContourTerm | None:
            roi = RoiCamera.around(
                camera, person.points, _MARGIN * body_model.unit, body_model.size
            )
            if roi is None:
                return None
            if (mask := masks(camera.name)) is None:
                silhouette = silhouette_of(person.detections_2d[camera.name], roi)
            else:
                cover, known = roi.resample(mask), roi.valid_mask
                silhouette = Silhouette(cover, known, find_contour(cover, known, roi))
            return ContourTerm(body_model, roi, silhouette, spreads)

        self._contours = [term for term in parallel_map(contour_term, cameras) if term is not None]

    def joints(
        self, shaped: ShapedBody, posed: PosedSkeleton, robust_scale: float
    ) -> list[Constraints]:
        return [landmark_term(shaped.markers, self._rays, self._unit).rows]

    def everything(
        self, shaped: ShapedBody, posed: PosedSkeleton, robust_scale: float
    ) -> list[Constraints]:
        outlines = [
            term.constraints(posed, shaped.surface, robust_scale) for term in self._contours
        ]
        return outlines + self.joints(shaped, posed, robust_scale)
