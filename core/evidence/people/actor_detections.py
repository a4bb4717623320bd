"""Runs the pose network on a tracked actor, giving rays to the landmarks and silhouettes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image
from ...body import landmarks
from ...geometry import fast_projection
from ...geometry.camera import Camera
from ...geometry.outline import project
from ...geometry.resampling import inside_source, warp
from ...geometry.roi_camera import RoiCamera
from ...thread_pool import parallel_map
from ..network.landmark_network import INPUT_CELLS, Detection2D
from ..silhouettes.contours import find_contour
from ..silhouettes.silhouette import Silhouette
from .multi_view import TOLERANCE, ViewImage, detect_at, landmark_rays, triangulate_person
from .person import Person
from .triangulation import Rays, resolve_flips


@dataclass(frozen=True)
class ActorDetectionOptions:
    """Which detections, and which parts of their masks, count as the actor's."""

    mask_sigma: float = 0.002  # of the crop's side: the error of the mask's edge
    hand_radius: float = 0.05  # of the crop's side
    hand_weight: float = 0.3  # of the contour at a hand, relative to elsewhere
    segment_samples: int = 6  # along each part of the skeleton, to test against the mask
    occluder_radius: float = 0.05  # of the crop's side, round a sample that is off the mask
    region_margin: float = 0.12  # metres on an adult, of an `ActorRegion`
    min_confidence: float = 0.6  # of both ends of a limb, for it to extend the region
    region_stride: int = 4  # ROI pixels per cell, when a mask is tested against the region
    crop_border: float = 2.0  # cells along the edge of a network crop that are invalid
    outlier_threshold: float = 0.3  # of `landmarks.reach`: a detection's largest median residual


_OPTIONS = ActorDetectionOptions()


@dataclass(frozen=True, eq=False)
class ActorDetections:
    """The detections of one actor in one frame."""

    detections_2d: dict[str, Detection2D]  # by camera: those that are of this actor
    rays: Rays  # to the 33 landmarks, in the order of `detections_2d`; weights from 0 to 1
    person: Person | None  # if two views agree


@dataclass(frozen=True, eq=False)
class ActorRegion:
    """Where an actor can be: within `margin` metres of some world points (M, 3)."""

    points: Floats
    margin: float

    @classmethod
    def of(cls, predicted: Floats, person: Person | None, unit: float) -> "ActorRegion":
        """The region near the predicted surface (M, 3) and the limbs on which the views agree."""
        if person is None:
            return cls(predicted, _OPTIONS.region_margin * unit)
        confident = landmarks.SEGMENTS[
            person.confidences[landmarks.SEGMENTS].min(axis=1) > _OPTIONS.min_confidence
        ]
        limbs = np.linspace(person.points[confident[:, 0]], person.points[confident[:, 1]], 6)
        return cls(np.vstack([predicted, limbs.reshape(-1, 3)]), _OPTIONS.region_margin * unit)


def detect(view_images: Sequence[ViewImage], expected: Floats) -> ActorDetections | None:
    """Detects at the `expected` landmarks (33, 3). None if no view sees the actor there."""
    found = parallel_map(lambda view_image: detect_at(view_image, expected), view_images)
    detections = [
        (view_image.camera, detection)
        for view_image, detection in zip(view_images, found, strict=True)
        if detection is not None
    ]
    return filter_detections(detections, expected)


def filter_detections(
    detections: Sequence[tuple[Camera, Detection2D]], expected: Floats
) -> ActorDetections | None:
    """Drops detections of other people, undoes flips, and weights rays by the views' agreement.

    `expected` (33, 3) are the actor's landmarks. None if no detection is near them.
    """
    if not detections:
        return None
    size = landmarks.reach(expected)
    rays = landmark_rays(detections)
    rays = rays.reordered(resolve_flips(rays, expected, TOLERANCE * size))
    residuals = np.median(rays.distances(expected)[:, landmarks.LIMB_JOINTS], axis=1) / size
    near = [
        one
        for one, residual in zip(detections, residuals, strict=True)
        if residual < _OPTIONS.outlier_threshold
    ]
    person = triangulate_person(near, expected)
    if person is None:
        best = int(residuals.argmin())
        if residuals[best] > _OPTIONS.outlier_threshold / 2:
            return None
        return ActorDetections(
            {detections[best][0].name: detections[best][1]}, rays.take([best]), None
        )
    agreement = 1 / (1 + (person.rays.distances(person.points) / (2 * TOLERANCE * size)) ** 2)
    weighted = Rays(person.rays.origins, person.rays.directions, person.rays.weights * agreement)
    return ActorDetections(person.detections_2d, weighted, person)


def silhouette_of(
    detection_2d: Detection2D,
    roi: RoiCamera,
    mask_error: float = 0.0,
    region: ActorRegion | None = None,
    find_bystanders: Callable[[Image], Image] | None = None,
) -> Silhouette:
    """The network's mask resampled into the ROI. Pixels outside the network's crop are invalid.

    `mask_error` is the measured error of its edge in this view, in metres. `find_bystanders`
    returns the parts of a mask (H, W) that have another person's colours.
    """
    grid = detection_2d.crop.to_grid(roi.grid, INPUT_CELLS)
    cover = warp(detection_2d.soft_mask, grid, roi.size, black=True)
    valid = roi.valid_mask & inside_source(
        grid, roi.size, (INPUT_CELLS, INPUT_CELLS), _OPTIONS.crop_border
    )
    blur = _OPTIONS.mask_sigma * detection_2d.crop.side * roi.focal / max(roi.camera.focal)
    valid &= ~_occluded(detection_2d, roi)
    if find_bystanders is not None:
        valid &= ~find_bystanders(cover)
    if region is not None:
        valid &= ~_outside_region(cover, roi, region)
    contour = find_contour(cover, valid, roi)
    # The mask shows hands without fingers, or omits them.
    hands = detection_2d.pixels[landmarks.pair("index_finger")]
    hand_distances = np.linalg.norm(roi.to_footage(contour.pixels)[:, None] - hands, axis=-1).min(
        axis=1
    )
    weights = 1 - (1 - _OPTIONS.hand_weight) / (
        1 + (hand_distances / (_OPTIONS.hand_radius * detection_2d.crop.side)) ** 4
    )
    contour = replace(contour, weight=contour.weight * weights)
    # Left and right may be exchanged, so a part counts as occluded only if its twin is too.
    occluded = 1 - np.maximum(detection_2d.visibility, detection_2d.visibility[landmarks.MIRROR])
    return Silhouette(cover, valid, contour, max(blur, mask_error / roi.pixel), occluded)


def _occluded(detection_2d: Detection2D, roi: RoiCamera) -> Image:
    """(H, W): 255 round the parts of the network's own skeleton that its mask lacks.

    Something hides the actor there, so the mask's edge is that thing's, and not the body's.
    """
    ends = detection_2d.pixels[landmarks.SEGMENTS]
    samples = np.linspace(ends[:, 0], ends[:, 1], _OPTIONS.segment_samples).reshape(-1, 2)
    hidden = samples[detection_2d.covers(samples) < 0.5]
    occluded = np.zeros(roi.size[::-1], np.uint8)
    if len(hidden):
        rays = fast_projection.rays(roi.camera, hidden)
        pixels = np.clip(project(roi.camera.position + rays, roi.matrix)[:, :2], -1e4, 1e4)
        scale = detection_2d.crop.side * roi.focal / max(roi.camera.focal)
        for pixel in np.rint(pixels).astype(int).tolist():
            cv2.circle(occluded, pixel, round(_OPTIONS.occluder_radius * scale), (255,), cv2.FILLED)
    return occluded


def _outside_region(cover: Image, roi: RoiCamera, region: ActorRegion) -> Image:
    """(H, W): 255 near the parts of a mask that are outside the actor's region.

    The network merges anyone who passes close behind into the mask, which hides the actor's edge.
    """
    covered = cover[:: _OPTIONS.region_stride, :: _OPTIONS.region_stride] > 127
    cells = np.rint(project(region.points, roi.matrix)[:, :2] / _OPTIONS.region_stride)
    x, y = cells[((cells >= 0) & (cells < covered.shape[::-1])).all(axis=1)].astype(int).T
    occupied = np.zeros_like(covered)
    occupied[y, x] = True

    def near(mask: Bools) -> Bools:
        distances = cv2.distanceTransform((~mask).astype(np.uint8), cv2.DIST_L2, 3)
        return distances < region.margin / (_OPTIONS.region_stride * roi.pixel)

    invalid = 255 * near(covered & ~near(occupied)).astype(np.uint8)
    return cv2.resize(invalid, roi.size, interpolation=cv2.INTER_NEAREST)
