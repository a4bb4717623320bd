"""Reads one view's shots, and finds where the footage shows the actor and not something else."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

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
from .shots import FAR, Shot, take_shot
from .static_scene import StaticScene


@dataclass(frozen=True)
class ReaderOptions:
    roi_margin: float = 0.06  # metres round an actor of 1.75 m
    max_actor_pixels: int = 1200  # along the actor
    total_pixels: float = 24e6  # of all shots, which bounds the memory
    min_presence: float = 0.5  # from which the pose network has found the actor
    min_clarity: float = 0.35  # as well: given a crop of a cupboard, it still draws a person
    network_level: int = 170  # of 255; above the middle, as the network's mask is generous
    min_found: float = 0.25  # fraction of the shots; with fewer, the network cannot see this actor


_OPTIONS = ReaderOptions()


@dataclass(frozen=True, eq=False)
class Reading:
    """A shot, and what the pose network made of it."""

    surface: Surface
    shot: Shot
    found: bool | None  # None if the network was not asked


def read_view(job: Job, surfaces: Sequence[Surface], index: int) -> list[Reading]:
    """The shots of each painted surface in one view, over the job's frames."""
    view, found = job.views[index], []
    count = len(job.views) * sum(int(s.actor.tracked.sum()) for s in surfaces if s.painted)
    # With masks too, as a mask may include what stands in front of the actor.
    static = StaticScene(view.camera) if view.path is None else None
    with Footage(view) as footage:
        for row, frame in enumerate(job.frames):
            camera = view.camera_at(frame)
            if camera is None or (picture := footage.picture(frame)) is None:
                continue
            mask = footage.mask(frame)
            present = {each: each.outline_points(row) for each in surfaces if each.actor.tracked[row]}
            number = static.add(picture, [(p, s.unit) for s, p in present.items()]) if static else 0
            for surface, points in present.items():
                roi = _roi(camera, points, surface.unit, count) if surface.painted else None
                if roi is None:
                    continue
                others = [each for each in present if each is not surface]
                shot, silhouette = take_shot(index, roi, picture, surface, row, others)
                cover, detected, trunk = None, None, surface.actor.trunk
                if mask is not None:
                    cover = roi.resample(mask) > 127
                elif (plate := footage.plate()) is not None:
                    expected = (shot.depths < FAR).astype(np.uint8) * 255
                    cover = subtract_plate(shot.picture, roi.resample(plate), expected) > 127
                elif trunk is not None and job.settings.detector:
                    cover = _network_cover(picture, roi, trunk[row], points)
                    detected = cover is not None
                shift = (0, 0)
                if cover is not None:
                    shot.foreground = shot.foreground * cover
                    shift = silhouette_shift(shot, silhouette)
                found.append((Reading(surface, shot, detected), number, shift))
    for reading, number, shift in found:
        shot = reading.shot
        if static:
            shot.foreground = shot.foreground * ~static.unchanged(number, shot)
        shift_shot(shot, shift)
    return [reading for reading, _, _ in found]


def usable_shots(readings: Sequence[Reading], surface: Surface) -> list[Shot]:
    """A surface's shots, less those in which the network misses an actor whom it can see."""
    own = [each for each in readings if each.surface is surface]
    verdicts = [each.found for each in own if each.found is not None]
    trusted = sum(verdicts) >= _OPTIONS.min_found * len(verdicts)
    return [each.shot for each in own if each.found is not False or not trusted]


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
