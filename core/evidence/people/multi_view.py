"""Finds the people of one frame in 3D, by matching the pose network's detections across views."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...body import landmarks
from ...geometry import fast_projection
from ...geometry.camera import Camera
from ...thread_pool import parallel_map
from ..network import person_detector
from ..network.landmark_network import Detection2D, detect_landmarks
from ..network.network_crop import NetworkCrop, crop_around
from .person import Person
from .triangulation import Rays, handedness, resolve_flips, triangulate

_JOINTS = landmarks.LIMB_JOINTS
_TRUNK = landmarks.SHOULDERS + landmarks.HIPS
_EARS = landmarks.pair("ear")
TOLERANCE = 0.04  # of `landmarks.reach`: a landmark's typical residual, with imperfect calibration
_MIN_PARALLAX = np.radians(4)  # between two views that triangulate a person


@dataclass(frozen=True)
class MultiViewOptions:
    """Thresholds for grouping detections. A reach is `landmarks.reach`, about 1.3 m."""

    inlier_threshold: float = 0.085  # reaches: the largest mean residual of a person's detection
    duplicate_distance: float = 0.12  # reaches between the centres of two who are one person
    same_head: float = 0.4  # of the head and shoulders' extent, between two detections of them
    search_side: float = 4.0  # reaches, of the detector's ROI round where someone was last seen
    max_search_side: float = 0.3  # of the picture's longer side; the tiles cover larger ones
    min_clarity: float = 0.35  # of a detection; see `Detection2D.clarity`
    limb_width: float = 0.11  # reaches, of the stick figure that hides a person
    min_leftover_mask: float = 0.5  # of one person's part of the masks, to search for another
    reach_range: tuple[float, float] = (0.45, 2.0)  # metres, from a toddler to a very tall adult
    near_ratio: float = 1.2  # times the nearest person's distance, beyond which prominence falls


_OPTIONS = MultiViewOptions()


@dataclass(frozen=True, eq=False)
class ViewImage:
    """One view at one frame."""

    camera: Camera
    picture: Image
    mask: Image | None = None  # the user's: white on the actors only


def prominence(people: Sequence[Person]) -> Floats:
    """(N,) each person's support, reduced for those far behind the one nearest the cameras."""
    distances = np.array([person.distance for person in people])
    nearness = np.minimum(_OPTIONS.near_ratio * distances.min(initial=np.inf) / distances, 1)
    return nearness * [person.support for person in people]


def find_people(
    view_images: Sequence[ViewImage],
    wanted: int = 1,
    expected: Sequence[Floats] = (),
    hardest: int = 2,
    always_search: bool = False,
) -> list[Person]:
    """Everyone whom two cameras see, the most prominent first.

    It first looks at each set of `expected` landmarks (33, 3), and unless `always_search` stops if
    that finds enough. It then raises the detector's effort, up to `hardest`, until most cameras
    see `wanted` people.
    """
    detections_2d = parallel_map(
        lambda view_image: detect_expected(view_image, expected), view_images
    )
    people = _group_detections(view_images, detections_2d)
    for effort in range(hardest + 1):
        if _count_well_seen(people, view_images) < wanted or (always_search and effort == 0):
            searches = [
                (view_image, effort, known, expected)
                for view_image, known in zip(view_images, detections_2d, strict=True)
            ]
            detections_2d = parallel_map(lambda search: search_view(*search), searches)
            people = _group_detections(view_images, detections_2d)
        if effort == 0 and people and not (len(expected) and len(people) >= wanted):
            people = _add_occluded_people(view_images, people, wanted)
            if len(people) >= wanted and _count_well_seen(people, view_images) >= min(wanted, 2):
                break
    return people


def _count_well_seen(people: Sequence[Person], view_images: Sequence[ViewImage]) -> int:
    return sum(2 * len(person.detections_2d) > len(view_images) for person in people)


def _add_occluded_people(
    view_images: Sequence[ViewImage], people: list[Person], wanted: int
) -> list[Person]:
    """Adds people whom the network missed beside others, by painting those over and searching."""
    while True:
        rest = parallel_map(partial(paint_over_people, people=people), view_images)
        leftover = [
            (after.mask > 127).sum() / max((before.mask > 127).sum(), 1)
            for before, after in zip(view_images, rest)
            if before.mask is not None and after.mask is not None
        ]
        if len(people) >= wanted and (
            not leftover or np.median(leftover) * (len(people) + 1) < _OPTIONS.min_leftover_mask
        ):
            return people
        rest = [
            replace(view_image, mask=whole.mask) for view_image, whole in zip(rest, view_images)
        ]
        found = _group_detections(
            rest, parallel_map(lambda view_image: search_view(view_image, 0, []), rest)
        )
        new = [one for one in found if not _is_duplicate(one, people)]
        if not new or len(new[0].detections_2d) < min(3, len(view_images)):
            return people
        people = [*people, new[0]]


def paint_over_people(view_image: ViewImage, people: Sequence[Person]) -> ViewImage:
    """A copy in which a thick stick figure hides each person, in the picture and the mask."""
    camera, picture = view_image.camera, view_image.picture.copy()
    mask = None if view_image.mask is None else view_image.mask.copy()
    for person in people:
        points, size = person.points, landmarks.reach(person.points)
        if (depth := camera.to_camera(points)[:, 2].min()) < 0.1 * size:
            continue
        pixels = np.clip(camera.project(points), -3e4, 3e4).astype(np.int32)
        width = max(1, round(_OPTIONS.limb_width * size * max(camera.focal) / depth))
        trunk = cv2.convexHull(pixels[[*landmarks.SHOULDERS, *landmarks.HIPS]])
        for image, paint in ((picture, (128, 128, 128)), (mask, (0,))):
            if image is not None:
                cv2.polylines(image, [*pixels[landmarks.SEGMENTS], trunk], True, paint, width)
                cv2.fillConvexPoly(image, trunk, paint)
                cv2.circle(
                    image,
                    pixels[landmarks.pair("ear")].mean(0).astype(int).tolist(),
                    width,
                    paint,
                    cv2.FILLED,
                )
    return ViewImage(camera, picture, mask)


def redetect_person(view_images: Sequence[ViewImage], points: Floats) -> Person | None:
    """Detects and triangulates a person in the crops that landmarks (33, 3) project to."""
    found = parallel_map(lambda view_image: detect_at(view_image, points), view_images)
    detections = [
        (view_image.camera, detection)
        for view_image, detection in zip(view_images, found, strict=True)
        if detection is not None
    ]
    return triangulate_person(detections, points)


def detect_at(view_image: ViewImage, points: Floats) -> Detection2D | None:
    """The detection where landmarks (33, 3) project, if they are in view and someone is there."""
    camera = view_image.camera
    if camera.to_camera(points)[:, 2].min() <= 0.05 * landmarks.reach(points):
        return None
    pixels = fast_projection.project(camera, points)
    if ((pixels >= 0) & (pixels < camera.size)).all(axis=1)[_JOINTS].mean() < 0.3:
        return None
    detection_2d = detect_landmarks(view_image.picture, crop_around(pixels))
    return (
        detection_2d
        if detection_2d.presence > person_detector.MIN_PRESENCE
        and detection_2d.clarity > _OPTIONS.min_clarity
        and _is_actor(view_image, detection_2d)
        else None
    )


def triangulate_person(
    detections: Sequence[tuple[Camera, Detection2D]], expected: Floats
) -> Person | None:
    """Triangulates one person, dropping outlier views. None if fewer than two agree.

    The `expected` landmarks (33, 3) resolve left and right.
    """
    size = landmarks.reach(expected)
    detections, outliers = list(detections), []
    while len(detections) >= 2:
        raw = landmark_rays(detections)
        points = expected
        for _ in range(2):
            orders = resolve_flips(raw, points, TOLERANCE * size)
            rays = raw.reordered(orders)
            points, weights = triangulate(rays, TOLERANCE * size)
        residuals = _mean_residuals(rays, points) / size
        if residuals.max() > _OPTIONS.inlier_threshold:
            outliers.append(detections.pop(int(residuals.argmax())))
            continue
        confidences = np.sqrt(np.sort(weights, axis=0)[-2:].prod(axis=0))
        flipped = (orders[:, _JOINTS] != _JOINTS).mean()
        if (1 - 2 * flipped) + handedness(points, confidences) < 0:
            points, confidences = points[landmarks.MIRROR], confidences[landmarks.MIRROR]
            orders = orders[:, landmarks.MIRROR]
        return Person(
            points,
            confidences,
            points[landmarks.HIPS + landmarks.SHOULDERS].mean(axis=0),
            raw.reordered(orders),
            float((1 - 0.5 * residuals / _OPTIONS.inlier_threshold).sum()),
            {camera.name: detection_2d for camera, detection_2d in detections},
            {camera.name: detection_2d for camera, detection_2d in outliers},
        )
    return None


def landmark_rays(detections: Sequence[tuple[Camera, Detection2D]]) -> Rays:
    """The detections as rays. An occluded landmark keeps a small weight for its estimate."""
    return Rays(
        np.array([camera.position for camera, _ in detections]),
        np.array(
            [
                fast_projection.rays(camera, detection_2d.pixels)
                for camera, detection_2d in detections
            ]
        ),
        np.array(
            [
                0.02 + 0.98 * detection_2d.confidences * detection_2d.visibility
                for _, detection_2d in detections
            ]
        ),
    )


def search_view(
    view_image: ViewImage, effort: int, known: list[Detection2D], expected: Sequence[Floats] = ()
) -> list[Detection2D]:
    """The `known` detections, and any others that the person detector leads to."""
    if view_image.mask is None:
        rois = person_detector.search_rois(view_image.camera.size, effort)
        rois += _rois_around(view_image.camera, expected) if effort == 0 else []
    else:
        rois = person_detector.mask_search_rois(view_image.mask, effort)
    return [
        detection
        for detection in person_detector.detect_people(view_image.picture, rois, known)
        if _is_actor(view_image, detection)
    ]


def _rois_around(camera: Camera, expected: Sequence[Floats]) -> list[NetworkCrop]:
    """ROIs round those of the `expected` (33, 3) who are too small for the detector's tiles."""
    rois = []
    for points in expected:
        centre = points[_TRUNK].mean(0, keepdims=True)
        depth, pixel = camera.to_camera(centre)[0, 2], camera.project(centre)[0]
        side = _OPTIONS.search_side * landmarks.reach(points) * max(camera.focal) / max(depth, 1e-6)
        if side < _OPTIONS.max_search_side * max(camera.size) and _in_picture(camera, pixel):
            rois.append(NetworkCrop(pixel, side))
    return rois


def _in_picture(camera: Camera, pixel: Floats) -> bool:
    return bool(((pixel >= 0) & (pixel < camera.size)).all())


def detect_expected(view_image: ViewImage, expected: Sequence[Floats]) -> list[Detection2D]:
    """The distinct detections at sets of landmarks (33, 3)."""
    found: list[Detection2D] = []
    for points in expected:
        first = detect_at(view_image, points)
        if first is not None and not any(
            person_detector.same_person(first, detection) for detection in found
        ):
            found.append(first)
    return found


def _is_actor(view_image: ViewImage, detection_2d: Detection2D) -> bool:
    if view_image.mask is None:
        return True
    x, y = (
        np.clip(detection_2d.pixels[_JOINTS], 0, np.array(view_image.mask.shape[::-1]) - 1)
        .astype(int)
        .T
    )
    return bool((view_image.mask[y, x] > 127).mean() >= 0.5)


def _group_detections(
    view_images: Sequence[ViewImage], detections_2d: list[list[Detection2D]]
) -> list[Person]:
    """Groups detections into people greedily, the best-supported pair of views first."""
    detections = [
        (view_image.camera, detection)
        for view_image, some in zip(view_images, detections_2d, strict=True)
        for detection in some
    ]
    if len(detections) < 2:
        return []
    rays = landmark_rays(detections)
    views = np.array([view for view, some in enumerate(detections_2d) for _ in some])
    hypotheses = []
    for a, b in itertools.combinations(range(len(detections)), 2):
        for points in _triangulate_pair(rays, a, b) if views[a] != views[b] else ():
            residuals = np.minimum(
                *(_mean_residuals(rays, p) for p in (points, points[landmarks.MIRROR]))
            )
            votes = np.maximum(
                1 - residuals / (_OPTIONS.inlier_threshold * landmarks.reach(points)), 0
            )
            if votes[a] and votes[b]:
                support = sum(votes[views == view].max() for view in set(views))
                hypotheses.append((support, a, b, points, votes))
    people: list[Person] = []
    used = np.zeros(len(detections), bool)
    for _, a, b, points, votes in sorted(hypotheses, key=lambda hypothesis: -hypothesis[0]):
        if used[a] or used[b]:
            continue
        used[[a, b]] = True
        person = _refine_person(view_images, points)
        if person is None or _is_duplicate(person, people):
            continue
        people.append(person)
        used |= votes > 0.4
        for index, (camera, detection_2d) in enumerate(detections):
            own = person.detections_2d.get(camera.name)
            used[index] |= own is not None and person_detector.same_person(own, detection_2d)
    return [people[index] for index in np.argsort(-prominence(people), kind="stable")]


def _triangulate_pair(rays: Rays, a: int, b: int) -> Iterable[Floats]:
    """The plausible triangulations (33, 3) of two detections, as given and with one flipped."""
    two = rays.take([a, b])
    if abs((two.directions[0] * two.directions[1]).sum(axis=1).mean()) > np.cos(_MIN_PARALLAX):
        return
    identity = np.arange(landmarks.COUNT)
    for order in (identity, landmarks.MIRROR):
        both = two.reordered(np.array([identity, order]))
        points = both.nearest(both.weights)
        if _is_human(points):
            yield points


def _refine_person(view_images: Sequence[ViewImage], points: Floats) -> Person | None:
    """Detects again at the projected crops, and once more if that moved the person far."""
    person = redetect_person(view_images, points)
    if person is not None:
        moved = np.linalg.norm(person.points - points, axis=1)[_JOINTS].max()
        if moved > 3 * TOLERANCE * landmarks.reach(points):
            person = redetect_person(view_images, person.points) or person
    if person is None or not _is_human(person.points):
        return None
    return (
        person if all(_on_mask(view_image, person.points) for view_image in view_images) else None
    )


def _on_mask(view_image: ViewImage, points: Floats) -> bool:
    """Whether the person is on the mask. This rejects ghosts made of two people's detections."""
    if view_image.mask is None or view_image.camera.to_camera(points)[:, 2].min() <= 0:
        return True
    pixels = view_image.camera.project(
        points[[*landmarks.SHOULDERS, *landmarks.HIPS, *landmarks.pair("ear")]]
    )
    x, y = pixels[((pixels >= 0) & (pixels < view_image.camera.size)).all(axis=1)].astype(int).T
    return (
        len(x) < 4 or not view_image.mask.any() or bool((view_image.mask[y, x] > 127).mean() > 0.3)
    )


def _is_human(points: Floats) -> bool:
    size = landmarks.reach(points)
    trunk = np.linalg.norm(points[landmarks.SHOULDERS] - points[landmarks.HIPS], axis=1).mean()
    return bool(
        _OPTIONS.reach_range[0] < size < _OPTIONS.reach_range[1]
        and 0.22 * size < trunk < 0.58 * size
    )


def _is_duplicate(person: Person, others: Sequence[Person]) -> bool:
    """Whether it stands where another does, or fewer than two of its detections are its own.

    The network guesses hidden hips and legs, so one upper body can give several triangulations.
    """
    limit = _OPTIONS.duplicate_distance * landmarks.reach(person.points)
    own = sum(
        not any(
            _same_upper_body(detection_2d, other.detections_2d[view])
            for other in others
            if view in other.detections_2d
        )
        for view, detection_2d in person.detections_2d.items()
    )
    return own < 2 or any(np.linalg.norm(person.centre - each.centre) < limit for each in others)


def _same_upper_body(a: Detection2D, b: Detection2D) -> bool:
    """Whether two detections in one view have the same head and shoulders."""
    pixels = np.array([[each.pixels[_EARS], each.pixels[landmarks.SHOULDERS]] for each in (a, b)])
    extent = np.linalg.norm(np.ptp(pixels, axis=(1, 2)), axis=-1).max()
    first, second = pixels.mean(2)  # midpoints, which a left-right swap does not move
    return bool(np.linalg.norm(first - second, axis=1).max() < _OPTIONS.same_head * extent)


def _mean_residuals(rays: Rays, points: Floats) -> Floats:
    """(C,) metres: each view's mean residual over the limb joints, capped against outliers."""
    residuals = np.minimum(
        rays.distances(points), 3 * _OPTIONS.inlier_threshold * landmarks.reach(points)
    )
    return np.average(residuals[:, _JOINTS], axis=1, weights=rays.weights[:, _JOINTS])
