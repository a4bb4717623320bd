"""The people in one frame, in 3D, from the pose network's sightings across views."""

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
from ..network.network_crop import crop_around
from .person import Person
from .triangulation import Rays, handedness, resolve_flips, triangulate

# In units of the person's reach, about 1.3 m:
TOLERANCE = 0.04  # a landmark's usual miss, with a camera that is somewhat off
_AGREED = 0.085  # a sighting's mean miss, up to which it is of this person
_SAME_PLACE = 0.12
_LIMB_WIDTH = 0.11

_SOMEONE_LEFT = 0.5  # of one person's share of the masks

_REACHES = (0.45, 2.0)  # metres, from a toddler to a giant
_AS_NEAR = 1.2  # times the nearest person's distance
_LEAST_PARALLAX = np.radians(4)
_JOINTS = landmarks.LIMB_JOINTS


@dataclass(frozen=True, eq=False)
class ViewImage:
    """One view at one frame."""

    camera: Camera
    picture: Image
    mask: Image | None = None  # given: white on the actors, and on nobody else


def prominence(people: Sequence[Person]) -> Floats:
    """(N,) each one's support, less for those much further from the cameras than the nearest."""
    distances = np.array([person.distance for person in people])
    nearness = np.minimum(_AS_NEAR * distances.min(initial=np.inf) / distances, 1)
    return nearness * [person.support for person in people]


def find_people(
    view_images: Sequence[ViewImage],
    wanted: int = 1,
    expected: Sequence[Floats] = (),
    hardest: int = 2,
) -> list[Person]:
    """Everyone whom two cameras see, the most prominent first.

    Searches harder, up to the detector's `hardest` effort, until `wanted` people are seen by most
    cameras. It first looks at the `expected` landmarks (33, 3),
    and stops there if that finds enough.
    """
    detections_2d = parallel_map(lambda view_image: _look_near(view_image, expected), view_images)
    people = _gather(view_images, detections_2d)
    for effort in range(hardest + 1):
        if _well_seen(people, view_images) < wanted:
            searches = [
                (view_image, effort, known)
                for view_image, known in zip(view_images, detections_2d, strict=True)
            ]
            detections_2d = parallel_map(lambda search: _search(*search), searches)
            people = _gather(view_images, detections_2d)
        if effort == 0 and people and not (len(expected) and len(people) >= wanted):
            people = _with_those_behind(view_images, people, wanted)
            if len(people) >= wanted and _well_seen(people, view_images) >= min(wanted, 2):
                break
    return people


def _well_seen(people: Sequence[Person], view_images: Sequence[ViewImage]) -> int:
    return sum(2 * len(person.detections_2d) > len(view_images) for person in people)


def _with_those_behind(
    view_images: Sequence[ViewImage], people: list[Person], wanted: int
) -> list[Person]:
    """Of two who stand close, the network sees the plainer one: paint those out and look again."""
    while True:
        rest = parallel_map(partial(painted_out, people=people), view_images)
        left = [
            (after.mask > 127).sum() / max((before.mask > 127).sum(), 1)
            for before, after in zip(view_images, rest)
            if before.mask is not None and after.mask is not None
        ]
        if len(people) >= wanted and (
            not left or np.median(left) * (len(people) + 1) < _SOMEONE_LEFT
        ):
            return people
        rest = [
            replace(view_image, mask=whole.mask) for view_image, whole in zip(rest, view_images)
        ]
        found = _gather(rest, parallel_map(lambda view_image: _search(view_image, 0, []), rest))
        new = [one for one in found if not any(_same_place(one, other) for other in people)]
        if not new or len(new[0].detections_2d) < min(3, len(view_images)):
            return people
        people = [*people, new[0]]


def painted_out(view_image: ViewImage, people: Sequence[Person]) -> ViewImage:
    """With a thick stick figure over each person."""
    camera, picture = view_image.camera, view_image.picture.copy()
    mask = None if view_image.mask is None else view_image.mask.copy()
    for person in people:
        points, size = person.points, landmarks.reach(person.points)
        if (depth := camera.to_camera(points)[:, 2].min()) < 0.1 * size:
            continue
        pixels = np.clip(camera.project(points), -3e4, 3e4).astype(np.int32)
        width = max(1, round(_LIMB_WIDTH * size * max(camera.focal) / depth))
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


def look_again(view_images: Sequence[ViewImage], points: Floats) -> Person | None:
    """The person near these landmarks (33, 3), seen through the crops that they project to."""
    found = parallel_map(lambda view_image: detect_at(view_image, points), view_images)
    seen = [
        (view_image.camera, s)
        for view_image, s in zip(view_images, found, strict=True)
        if s is not None
    ]
    return fuse(seen, points)


def detect_at(view_image: ViewImage, points: Floats) -> Detection2D | None:
    """The sighting where landmarks (33, 3) project, if they are in view and someone is there."""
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
        and _is_actor(view_image, detection_2d)
        else None
    )


def fuse(seen: Sequence[tuple[Camera, Detection2D]], expected: Floats) -> Person | None:
    """One person from those sightings that agree; `expected` (33, 3) settles left and right."""
    size = landmarks.reach(expected)
    seen = list(seen)
    while len(seen) >= 2:
        raw = landmark_rays(seen)
        points = expected
        for _ in range(2):
            orders = resolve_flips(raw, points, TOLERANCE * size)
            rays = raw.reordered(orders)
            points, weights = triangulate(rays, TOLERANCE * size)
        misses = _mean_misses(rays, points) / size
        if misses.max() > _AGREED:
            del seen[int(misses.argmax())]
            continue
        confidences = np.sqrt(np.sort(weights, axis=0)[-2:].prod(axis=0))
        flipped = (orders[:, _JOINTS] != _JOINTS).mean()
        if (1 - 2 * flipped) + handedness(points) < 0:
            points, confidences = points[landmarks.MIRROR], confidences[landmarks.MIRROR]
            orders = orders[:, landmarks.MIRROR]
        return Person(
            points,
            confidences,
            points[landmarks.HIPS + landmarks.SHOULDERS].mean(axis=0),
            raw.reordered(orders),
            float((1 - 0.5 * misses / _AGREED).sum()),
            {camera.name: detection_2d for camera, detection_2d in seen},
        )
    return None


def landmark_rays(seen: Sequence[tuple[Camera, Detection2D]]) -> Rays:
    """A hidden landmark keeps a little weight: the network's guess is better than none."""
    return Rays(
        np.array([camera.position for camera, _ in seen]),
        np.array(
            [fast_projection.rays(camera, detection_2d.pixels) for camera, detection_2d in seen]
        ),
        np.array([0.05 + 0.95 * detection_2d.confidences for _, detection_2d in seen]),
    )


def _search(view_image: ViewImage, effort: int, known: list[Detection2D]) -> list[Detection2D]:
    if view_image.mask is None:
        places = person_detector.search_rois(view_image.camera.size, effort)
    else:
        places = person_detector.mask_search_rois(view_image.mask, effort)
    return [
        s
        for s in person_detector.detect_people(view_image.picture, places, known)
        if _is_actor(view_image, s)
    ]


def _look_near(view_image: ViewImage, expected: Sequence[Floats]) -> list[Detection2D]:
    found: list[Detection2D] = []
    for points in expected:
        first = detect_at(view_image, points)
        if first is not None and not any(person_detector.same_person(first, s) for s in found):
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


def _gather(
    view_images: Sequence[ViewImage], detections_2d: list[list[Detection2D]]
) -> list[Person]:
    """Groups sightings into people, the best-supported pair of views first."""
    seen = [
        (view_image.camera, s)
        for view_image, some in zip(view_images, detections_2d, strict=True)
        for s in some
    ]
    if len(seen) < 2:
        return []
    rays = landmark_rays(seen)
    views = np.array([view for view, some in enumerate(detections_2d) for _ in some])
    guesses = []
    for a, b in itertools.combinations(range(len(seen)), 2):
        for points in _pair_up(rays, a, b) if views[a] != views[b] else ():
            misses = np.minimum(
                *(_mean_misses(rays, p) for p in (points, points[landmarks.MIRROR]))
            )
            votes = np.maximum(1 - misses / (_AGREED * landmarks.reach(points)), 0)
            if votes[a] and votes[b]:
                support = sum(votes[views == view].max() for view in set(views))
                guesses.append((support, a, b, points, votes))
    people: list[Person] = []
    used = np.zeros(len(seen), bool)
    for _, a, b, points, votes in sorted(guesses, key=lambda guess: -guess[0]):
        if used[a] or used[b]:
            continue
        used[[a, b]] = True
        person = _settle(view_images, points)
        if person is None or any(_same_place(person, other) for other in people):
            continue
        people.append(person)
        used |= votes > 0.4
        for index, (camera, detection_2d) in enumerate(seen):
            own = person.detections_2d.get(camera.name)
            used[index] |= own is not None and person_detector.same_person(own, detection_2d)
    return [people[index] for index in np.argsort(-prominence(people), kind="stable")]


def _pair_up(rays: Rays, a: int, b: int) -> Iterable[Floats]:
    """The human shapes that two sightings make, as they are and with one of them flipped."""
    two = rays.take([a, b])
    if abs((two.directions[0] * two.directions[1]).sum(axis=1).mean()) > np.cos(_LEAST_PARALLAX):
        return
    straight = np.arange(landmarks.COUNT)
    for order in (straight, landmarks.MIRROR):
        both = two.reordered(np.array([straight, order]))
        points = both.nearest(both.weights)
        if _is_human(points):
            yield points


def _settle(view_images: Sequence[ViewImage], points: Floats) -> Person | None:
    """Looks through the projected crops, a second time if the first moved the person much."""
    person = look_again(view_images, points)
    if person is not None:
        moved = np.linalg.norm(person.points - points, axis=1)[_JOINTS].max()
        if moved > 3 * TOLERANCE * landmarks.reach(points):
            person = look_again(view_images, person.points) or person
    if person is None or not _is_human(person.points):
        return None
    return (
        person if all(_on_mask(view_image, person.points) for view_image in view_images) else None
    )


def _on_mask(view_image: ViewImage, points: Floats) -> bool:
    """Sightings of two people can agree on a ghost between them, which some mask then lacks."""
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
    return bool(_REACHES[0] < size < _REACHES[1] and 0.22 * size < trunk < 0.58 * size)


def _same_place(a: Person, b: Person) -> bool:
    return bool(np.linalg.norm(a.centre - b.centre) < _SAME_PLACE * landmarks.reach(a.points))


def _mean_misses(rays: Rays, points: Floats) -> Floats:
    """(C,) metres, over the limb joints; one stray limb counts only so much."""
    misses = np.minimum(rays.distances(points), 3 * _AGREED * landmarks.reach(points))
    return np.average(misses[:, _JOINTS], axis=1, weights=rays.weights[:, _JOINTS])
