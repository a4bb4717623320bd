"""Reads one view's shots, and finds where the footage shows the actor and not something else."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Floats, Image
from ..evidence.frames.footage import Footage
from ..evidence.silhouettes.background_subtraction import subtract_plate
from ..geometry.camera import Camera
from ..geometry.resampling import transform_grid, warp
from ..geometry.roi_camera import RoiCamera
from ..job.job import Job
from .bake_surface import Surface
from .registration_2d import shift_shot, silhouette_shift
from .shots import FAR, MeshCover, Shot, take_shot
from .static_scene import StaticScene


@dataclass(frozen=True)
class ReaderOptions:
    roi_margin: float = 0.09  # metres round an actor of 1.75 m
    max_actor_pixels: int = 1200  # along the actor
    total_pixels: float = 20e6  # of all shots, which bounds the memory
    min_presence: float = 0.5  # from which the pose network has found the actor
    min_clarity: float = 0.35  # as well: given a crop of a cupboard, it still draws a person
    network_level: int = 170  # of 255; above the middle, as the network's mask is generous
    min_on_mesh: float = 0.55  # fraction of its mask; with less, it has drawn someone else
    min_detected: float = (
        0.25  # fraction of the shots; with fewer, the network cannot see this actor
    )


_OPTIONS = ReaderOptions()


@dataclass(eq=False)
class Reading:
    """A shot, and what was found of the actor's outline in it."""

    surface: Surface
    shot: Shot
    picture_number: int  # in the view's `StaticScene`
    shift: Floats | None = None  # (2,) radians from the mesh to the actor's mask, if there is one
    detected: bool | None = None  # None if the pose network was not asked


def read_view(job: Job, surfaces: Sequence[Surface], index: int) -> list[Reading]:
    """The shots of each painted surface in one view, over the job's frames."""
    view, readings = job.views[index], []
    count = len(job.views) * sum(int(s.actor.tracked.sum()) for s in surfaces if s.painted)
    # With masks too, as a mask may include what stands in front of the actor.
    static = StaticScene(view.camera) if view.path is None else None
    with Footage(view) as footage:
        for row, frame in enumerate(job.frames):
            camera = view.camera_at(frame)
            if camera is None or (picture := footage.picture(frame)) is None:
                continue
            images = _Images(picture, footage.mask(frame), footage.plate())
            present = {s: s.outline_points(row) for s in surfaces if s.actor.tracked[row]}
            number = static.add(picture, [(p, s.unit) for s, p in present.items()]) if static else 0
            for surface, points in present.items():
                if surface.painted and (roi := _roi(camera, points, surface.unit, count)):
                    others = [each for each in present if each is not surface]
                    shot, mesh = take_shot(index, roi, picture, surface, row, others)
                    readings.append(Reading(surface, shot, number))
                    _segment(readings[-1], images, mesh, row, job.settings.detector)
    shifts = [each.shift for each in readings if each.shift is not None]
    for reading in readings:
        shot, shift = reading.shot, reading.shift
        if static:
            shot.foreground = shot.foreground * ~static.unchanged(reading.picture_number, shot)
            shift = np.median(shifts, axis=0) if shifts else None  # the camera's own error
        if shift is not None:
            shift_shot(shot, shift)
    return readings


def usable_shots(readings: Sequence[Reading], surface: Surface) -> list[Shot]:
    """A surface's shots, less those in which the network misses an actor whom it can see."""
    own = [each for each in readings if each.surface is surface]
    verdicts = [each.detected for each in own if each.detected is not None]
    trusted = sum(verdicts) >= _OPTIONS.min_detected * len(verdicts)
    return [each.shot for each in own if each.detected is not False or not trusted]


class _Images(NamedTuple):
    """One view's, in one frame, at the footage's size."""

    picture: Image
    mask: Image | None
    plate: Image | None


def _segment(reading: Reading, images: _Images, mesh: MeshCover, row: int, detect: bool) -> None:
    """Cut the shot's foreground to the mask, the plate's difference or the network's mask."""
    shot, surface, cover = reading.shot, reading.surface, None
    if images.mask is not None:
        cover = shot.roi.resample(images.mask) > 127
    elif images.plate is not None:
        expected = (shot.depths < FAR).astype(np.uint8) * 255
        cover = subtract_plate(shot.picture, shot.roi.resample(images.plate), expected) > 127
    elif detect and (trunk := surface.actor.trunk) is not None:
        cover = _network_cover(images.picture, shot.roi, trunk[row], surface.outline_points(row))
        reading.detected = False
    if cover is None:
        return
    shift, on_mesh = silhouette_shift(shot, mesh, cover)
    if reading.detected is not None:
        reading.detected = on_mesh >= _OPTIONS.min_on_mesh
    if reading.detected is not False:
        shot.foreground, reading.shift = shot.foreground * cover, shift


def _roi(camera: Camera, points: Floats, unit: float, count: int) -> RoiCamera | None:
    """An actor's ROI, at the best resolution that `count` shots can afford."""
    around = partial(RoiCamera.around, camera, points, _OPTIONS.roi_margin * unit, 1.75 * unit)
    roi = around(_OPTIONS.max_actor_pixels)
    if roi is None or (excess := roi.size[0] * roi.size[1] * count / _OPTIONS.total_pixels) <= 1:
        return roi
    return around(int(1.75 * unit / roi.pixel / np.sqrt(excess)))


def _network_cover(picture: Image, roi: RoiCamera, trunk: Floats, points: Floats) -> Image | None:
    """(H, W) booleans: the pose network's mask, which ends at occluders. None if nobody is seen."""
    from ..evidence.network.landmark_network import INPUT_CELLS, detect_landmarks
    from ..evidence.network.network_crop import NetworkCrop

    camera = roi.camera
    if camera.to_camera(trunk)[:, 2].min() <= 0:
        return None
    hips, shoulders = camera.project(trunk.astype(float))
    pixels = np.clip(camera.project(points), -np.array(camera.size), 2 * np.array(camera.size))
    radius, up = np.linalg.norm(pixels - hips, axis=1).max(), shoulders - hips
    crop = NetworkCrop.of_circle(hips, hips + up * radius / max(float(np.linalg.norm(up)), 1e-9))
    detection = detect_landmarks(picture, crop)
    if detection.presence < _OPTIONS.min_presence or detection.clarity < _OPTIONS.min_clarity:
        return None
    to_mask = cv2.invertAffineTransform(crop.picture_from_grid(INPUT_CELLS))
    soft = warp(detection.soft_mask, transform_grid(roi.grid, to_mask), roi.size, black=True)
    return soft > _OPTIONS.network_level
