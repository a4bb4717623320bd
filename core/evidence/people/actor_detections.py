"""The pose network run along a tracked body: its landmarks as rays, and its silhouettes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image
from ...body import landmarks
from ...geometry.camera import Camera
from ...geometry.outline import project
from ...geometry.resampling import inside_source, warp
from ...geometry.roi_camera import RoiCamera
from ...thread_pool import parallel_map
from ..network.landmark_network import INPUT_CELLS, Detection2D
from ..silhouettes.contours import find_contour
from ..silhouettes.silhouette import Silhouette
from .multi_view import TOLERANCE, ViewImage, detect_at, fuse, landmark_rays
from .person import Person
from .triangulation import Rays, resolve_flips

_MASK_BLUR = 0.002  # of the crop's side: how far the edge of the network's mask strays
_HAND_SIZE, _HAND_TRUST = 0.05, 0.3  # of the crop's side; and of the trust in other edges
_ROOM = 0.12  # metres, on an adult
_SURE = 0.6
_COARSE = 4  # pixels of a window to a cell, for telling strangers
_CROP_RIM = 2.0  # cells along the edge of a crop that say nothing
_SOMEONE_ELSE = 0.3  # reaches: the median miss of the expected joints that a sighting may have


@dataclass(frozen=True, eq=False)
class ActorDetections:
    """One actor in one frame."""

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
        """Round the predicted surface (M, 3), and round the limbs on which views agree."""
        if person is None:
            return cls(predicted, _ROOM * unit)
        sure = landmarks.SEGMENTS[person.confidences[landmarks.SEGMENTS].min(axis=1) > _SURE]
        limbs = np.linspace(person.points[sure[:, 0]], person.points[sure[:, 1]], 6)
        return cls(np.vstack([predicted, limbs.reshape(-1, 3)]), _ROOM * unit)


def detect(view_images: Sequence[ViewImage], expected: Floats) -> ActorDetections | None:
    """Looks where the landmarks (33, 3) are expected. None if no view sees the actor there."""
    found = parallel_map(lambda view_image: detect_at(view_image, expected), view_images)
    seen = [
        (view_image.camera, s)
        for view_image, s in zip(view_images, found, strict=True)
        if s is not None
    ]
    return consistent(seen, expected)


def consistent(
    seen: Sequence[tuple[Camera, Detection2D]], expected: Floats
) -> ActorDetections | None:
    """Drops sightings of other people, undoes flips, and weighs rays by how the views agree."""
    if not seen:
        return None
    size = landmarks.reach(expected)
    rays = landmark_rays(seen)
    rays = rays.reordered(resolve_flips(rays, expected, TOLERANCE * size))
    misses = np.median(rays.distances(expected)[:, landmarks.LIMB_JOINTS], axis=1) / size
    near = [one for one, miss in zip(seen, misses, strict=True) if miss < _SOMEONE_ELSE]
    person = fuse(near, expected)
    if person is None:
        best = int(misses.argmin())
        if misses[best] > _SOMEONE_ELSE / 2:
            return None
        return ActorDetections({seen[best][0].name: seen[best][1]}, rays.take([best]), None)
    agreement = 1 / (1 + (person.rays.distances(person.points) / (2 * TOLERANCE * size)) ** 2)
    weighed = Rays(person.rays.origins, person.rays.directions, person.rays.weights * agreement)
    return ActorDetections(person.detections_2d, weighed, person)


def silhouette_of(
    detection_2d: Detection2D,
    roi: RoiCamera,
    strays: float = 0.0,
    region: ActorRegion | None = None,
    foreign: Callable[[Image], Image] | None = None,
) -> Silhouette:
    """The network's mask as the window sees it. It says nothing beyond the crop.

    `strays` is how far off its edge has been found to be in this view, in metres. `foreign`
    gives the parts of a mask (H, W) that have a stranger's colours.
    """
    grid = detection_2d.crop.to_grid(roi.grid, INPUT_CELLS)
    cover = warp(detection_2d.soft_mask, grid, roi.size, black=True)
    known = roi.valid_mask & inside_source(grid, roi.size, (INPUT_CELLS, INPUT_CELLS), _CROP_RIM)
    blur = _MASK_BLUR * detection_2d.crop.side * roi.focal / max(roi.camera.focal)
    if foreign is not None:
        known &= ~foreign(cover)
    if region is not None:
        known &= ~_strangers(cover, roi, region)
    contour = find_contour(cover, known, roi)
    # Hands come out as mittens, or not at all.
    hands = detection_2d.pixels[landmarks.pair("index_finger")]
    apart = np.linalg.norm(roi.to_footage(contour.pixels)[:, None] - hands, axis=-1).min(axis=1)
    trust = 1 - (1 - _HAND_TRUST) / (1 + (apart / (_HAND_SIZE * detection_2d.crop.side)) ** 4)
    contour = replace(contour, weight=contour.weight * trust)
    return Silhouette(cover, known, contour, max(blur, strays / roi.pixel))


def _strangers(cover: Image, roi: RoiCamera, region: ActorRegion) -> Image:
    """(H, W): 255 round the parts of a mask that cannot be the actor.

    The network joins to the actor whoever passes close behind, and that hides the actor's edge.
    """
    covered = cover[::_COARSE, ::_COARSE] > 127
    cells = np.rint(project(region.points, roi.matrix)[:, :2] / _COARSE)
    x, y = cells[((cells >= 0) & (cells < covered.shape[::-1])).all(axis=1)].astype(int).T
    occupied = np.zeros_like(covered)
    occupied[y, x] = True

    def near(places: Bools) -> Bools:
        distances = cv2.distanceTransform((~places).astype(np.uint8), cv2.DIST_L2, 3)
        return distances < region.margin / (_COARSE * roi.pixel)

    doubted = 255 * near(covered & ~near(occupied)).astype(np.uint8)
    return cv2.resize(doubted, roi.size, interpolation=cv2.INTER_NEAREST)
