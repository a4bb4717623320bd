"""Fits a default body to each actor's proportions and build, from a few frames of footage."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Image
from ...body import landmarks
from ...body.body_model import BodyModel
from ...body.kinematics import PosedSkeleton
from ...calibration.checks.camera_watch import suspects_people
from ...calibration.checks.footage_diagnosis import checks_cameras, mend_cameras
from ...calibration.checks.lag_check import find_movements, second_frames, suspects_lag
from ...calibration.checks.rotation_check import correct_rotations
from ...calibration.checks.rotation_correction import checks_rotations, turned_cameras
from ...calibration.checks.rough_calibration import fit_to_people
from ...calibration.moving.camera_paths import with_camera_paths
from ...errors import RigtraceError
from ...evidence.frames.footage import Footage
from ...evidence.people.actor_detections import filter_detections, silhouette_of
from ...evidence.people.association import PersonTrack, evenly_spaced_frames, find_actors
from ...evidence.people.person import Person
from ...evidence.people.single_view import on_the_floor
from ...evidence.silhouettes.contours import find_contour
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry.camera import Camera
from ...geometry.roi_camera import RoiCamera
from ...job.job import Job, View
from ...job.records import FittedBody, Notice, Record
from ...solvers.shape_fit import ShapedBody, ShapeModel, fit_shape
from ...terms.contour_term import ContourTerm
from ...terms.depth_term import depth_rows, distance_row
from ...terms.landmark_term import landmark_term
from ...terms.support.constraints import Constraints
from ...thread_pool import parallel_map
from ..initialisation.landmark_pose import pose_from_person
from .keypoint_fit import fit_bodies_to_keypoints
from .silhouette_fit import fit_from_silhouettes
from .start_frames import are_ever_apart, usable_frames

Masks = Callable[[str], Image | None]  # the given mask of one frame, by camera


@dataclass(frozen=True)
class BodyFitOptions:
    """Fitting a body to videos."""

    max_frames: int = 8  # that a body is fitted to
    max_detections: int = 24  # frames times views: many cameras need fewer frames
    second_search_frames: int = 16  # if those show too few people, or never show them apart
    max_cached_pixels: float = 200e6  # of those frames, kept between searches: 24 pictures at 4K
    roi_margin: float = 0.25  # metres round the landmarks, on an adult
    clothing_sigma: float = 0.006  # metres by which clothes differ from any shape of the body
    # Metres: each step's robust scale, on joints alone.
    joint_scales: tuple[float, ...] = (0.15, 0.08)
    # Metres: the same for the later steps, with silhouettes.
    contour_scales: tuple[float, ...] = (0.05, 0.03, 0.02, 0.015, 0.01, 0.005, 0.0, 0.0)


_OPTIONS = BodyFitOptions()


def fit_bodies(job: Job) -> Iterator[Record]:
    """One body for each of `job.people`, the best seen first, posed where it is seen well."""
    videos = sum(view.video is not None for view in job.views)
    frames = evenly_spaced_frames(
        job.frames, int(np.clip(_OPTIONS.max_detections // max(videos, 1), 4, _OPTIONS.max_frames))
    )
    with ExitStack() as stack:
        footage = [stack.enter_context(Footage(view)) for view in job.views]
        pixels = sum(np.prod(view.camera.size) for view in job.views)
        wanted = [*frames, *second_frames(job, frames).values()]
        for each in footage:
            each.keep(wanted[: int(_OPTIONS.max_cached_pixels // pixels)])
        job, records = with_camera_paths(job, footage)
        yield from records
        for each, view in zip(footage, job.views, strict=True):
            each.view = view
        keypoint_views = sum(view.keypoints is not None for view in job.views)
        if keypoint_views >= 2 and (videos < 2 or not job.settings.detector):
            yield from fit_bodies_to_keypoints(job)
        elif videos < 2 <= sum(view.masks is not None for view in job.views):
            yield from fit_from_silhouettes(job)
        elif not videos:
            raise RigtraceError("Fitting a body needs a video, or masks from two cameras.")
        else:
            yield from _fit_to_pictures(job, [each for each in footage if each.view.video], frames)


def _fit_to_pictures(
    job: Job, footage: Sequence[Footage], frames: Sequence[int]
) -> Iterator[Record]:
    calibrated = [each.view for each in footage]
    frames, tracks = _find_actors(job, footage, frames)
    rough = fit_to_people(calibrated, _sightings(tracks)) if checks_rotations(job) else None
    video_views = rough.views if rough else calibrated
    if rough:  # people may have been missed or mixed up
        for each, view in zip(footage, video_views, strict=True):
            each.view = view
        frames, tracks = _find_actors(job, footage, frames)
    if len(footage) == 1:
        if not tracks:
            raise RigtraceError(f"{video_views[0].video}: nobody is found in it.")
        tracks = [replace(track, frames=on_the_floor(track.frames)) for track in tracks]
    if not tracks:
        refusal = RigtraceError(
            f"No two cameras see the same person in frame {frames[0]}, or in any other that was "
            "searched. Check the calibration, and that each video belongs to its camera."
        )
        if not checks_cameras(job):
            raise refusal
        yield from mend_cameras(job, frames[0], refusal)
        return
    views, rotation_notices = correct_rotations(video_views, _sightings(tracks))
    is_suspect = checks_cameras(job) and (
        suspects_people(tracks, video_views)
        or suspects_lag(views, find_movements(job, footage, tracks))
    )
    if is_suspect and (yield from mend_cameras(job, frames[0])):
        return
    if job.people and len(tracks) < job.people:
        yield Notice(f"Only {len(tracks)} of {job.people} people were found.", warning=True)
    if all(view.path is None for view in job.views):  # then tracking need not check again
        yield from [rough.notice] if rough else ()
        yield from rotation_notices if checks_rotations(job) else ()
        yield turned_cameras(calibrated, views if checks_rotations(job) else calibrated)
    # A mask of several actors does not separate them, so masks are used only for one.
    own = {each.view.camera.name: each for each in footage if len(tracks) == 1}
    usable_by_track = usable_frames(tracks, frames, job.pose_in_first_frame)
    for track, usable in zip(tracks, usable_by_track, strict=True):
        chosen = evenly_spaced_frames(usable, _OPTIONS.max_frames)
        fitted = _fit(track, chosen, views, own)
        height, count = fitted.shape["height"], len(chosen)
        yield Notice(f"Fitted a body {height:.2f} m tall, from {count} of the take's frames.")
        if fitted.frame != job.frames[0]:
            yield Notice(f"That person is seen best in frame {fitted.frame}, and is posed there.")
        yield fitted


def _find_actors(
    job: Job, footage: Sequence[Footage], frames: Sequence[int]
) -> tuple[Sequence[int], list[PersonTrack]]:
    """The actors, and the frames that were searched: these, or more if they do not suffice."""
    tracks = find_actors(footage, frames, job.fps, job.people)
    if len(tracks) < (job.people or 1) or not are_ever_apart(tracks):
        denser = evenly_spaced_frames(job.frames, _OPTIONS.second_search_frames)
        if len(denser) > len(frames):
            return denser, find_actors(footage, denser, job.fps, job.people)
    return frames, tracks


def _sightings(tracks: Sequence[PersonTrack]) -> list[Person]:
    return [person for track in tracks for person in track.frames.values()]


def _fit(
    track: PersonTrack, chosen: Sequence[int], views: Sequence[View], masked: dict[str, Footage]
) -> FittedBody:
    """The body that fits the `chosen` frames, posed in the first of them."""

    def mask(frame: int, camera: str) -> Image | None:
        return masked[camera].mask(frame) if camera in masked else None

    people = [track.frames[frame] for frame in chosen]
    model = ShapeModel(float(np.median([landmarks.reach(person.points) for person in people])))
    poses = [pose_from_person(model.body_model.body, model.rest_pose, person) for person in people]
    frames = [
        _FrameObservations(
            model.body_model, person, [v.camera_at(frame) for v in views], partial(mask, frame)
        )
        for frame, person in zip(chosen, people)
    ]
    values, poses = fit_shape(
        model,
        poses,
        ([frame.joints for frame in frames], _OPTIONS.joint_scales),
        ([frame.joints_and_contours for frame in frames], _OPTIONS.contour_scales),
    )
    shape, body, pose = model.result(values, poses[0])
    return FittedBody(body, pose, shape, chosen[0], tuple(track.colours.ravel().tolist()))


class _FrameObservations:
    """One person's landmark rays and contours in one frame, as constraints for `fit_shape`."""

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
        detections = filter_detections(
            [(c, person.detections_2d[c.name]) for c in cameras], person.points
        )
        self._rays, self._unit = detections.rays if detections else person.rays, body_model.unit
        self._lifted = None if cameras[1:] else person.points
        sigmas = np.full(len(body_model.proxy), _OPTIONS.clothing_sigma * body_model.unit)

        def contour_term(camera: Camera) -> ContourTerm | None:
            roi = RoiCamera.around(
                camera, person.points, _OPTIONS.roi_margin * body_model.unit, body_model.size
            )
            if roi is None:
                return None
            if (mask := masks(camera.name)) is None:
                silhouette = silhouette_of(person.detections_2d[camera.name], roi)
            else:
                cover, valid = roi.resample(mask), roi.valid_mask
                silhouette = Silhouette(cover, valid, find_contour(cover, valid, roi))
            return ContourTerm(body_model, roi, silhouette, sigmas)

        self._contours = [term for term in parallel_map(contour_term, cameras) if term is not None]

    def joints(
        self, shaped: ShapedBody, posed: PosedSkeleton, robust_scale: float
    ) -> list[Constraints]:
        rays, rows = self._rays, [landmark_term(shaped.markers, self._rays, self._unit).rows]
        if self._lifted is not None:
            origin, weights = rays.origins[0], rays.weights[0]
            rows.append(depth_rows(shaped.markers, origin, self._lifted, weights, self._unit))
            rows.append(distance_row(shaped.markers, origin, self._lifted, self._unit))
        return rows

    def joints_and_contours(
        self, shaped: ShapedBody, posed: PosedSkeleton, robust_scale: float
    ) -> list[Constraints]:
        outlines = [
            term.constraints(posed, shaped.surface, robust_scale) for term in self._contours
        ]
        return outlines + self.joints(shaped, posed, robust_scale)
