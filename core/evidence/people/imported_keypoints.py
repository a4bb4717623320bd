"""Other detectors' keypoints as rays: whose they are, and which way round."""

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...arrays import Floats, Ints
from ...body.keypoint_bones import KeypointMarkers, place_keypoint_markers
from ...errors import RigtraceError
from ...formats.keypoints import Keypoints, keypoints_by_view, point_names
from ...geometry.camera import Camera
from ...job.job import Actor, Job, View
from ..frames.footage import Footage
from .person import Person
from .triangulation import Rays, triangulate

# In the actor's sizes:
TOLERANCE = 0.03  # a point's usual miss, with a camera that is somewhat off
_SOMEONE_ELSE = 0.22  # the mean miss of the expected points from which a person is another
_AGREED = 0.06  # and that of points triangulated with the person's help
_SAME_PLACE = 0.1

_FAINT, _SURE = 0.1, 0.6  # confidences that count for nothing, and in full
_FEWEST = 3  # points that make a person
_MEMORY = 0.3  # what the prediction counts for against the views, in deciding a flip
_FLIP_COST = 0.2  # tolerances a point


@lru_cache(maxsize=2)
def keypoints_of(job: Job) -> dict[str, Keypoints]:
    return keypoints_by_view(job.views)


@lru_cache(maxsize=16)
def keypoint_markers(job: Job, actor: Actor) -> KeypointMarkers:
    return place_keypoint_markers(point_names(keypoints_of(job)), actor.body, actor.keypoint_bones)


def require_keypoint_markers(job: Job) -> None:
    """An error if the job has keypoints, but too few of them belong to a bone of any actor."""
    sets = keypoints_of(job)
    if sets and all(len(keypoint_markers(job, actor).names) < _FEWEST for actor in job.actors):
        source = next(view.keypoints for view in job.views if view.keypoints)
        raise RigtraceError(
            f"{source}: fewer than {_FEWEST} of its points ({', '.join(point_names(sets)[:6])}…) "
            f"match a bone of '{job.actors[0].name}'. Choose a bone for each, or name them alike."
        )


@lru_cache(maxsize=64)
def _footage(view: View) -> Footage:
    return Footage(view)


def _own_frame(job: Job, camera: str, frame: int) -> int:
    """The frame of a view's own footage, by which its keypoints go, at a frame of the scene."""
    view = next(view for view in job.views if view.camera.name == camera)
    if view.video is None:
        return frame + round(view.offset * job.fps)
    index = _footage(view).index(frame)
    return 0 if index is None else index + 1


def keypoint_rays(
    job: Job, cameras: Sequence[Camera], frame: int, names: Sequence[str]
) -> list[Rays]:
    """For each camera that sees anyone: everyone's rays (P, L) to the named points."""
    views = []
    for camera in cameras:
        if (own := keypoints_of(job).get(camera.name)) is None:
            continue
        columns = [own.names.index(name) if name in own.names else -1 for name in names]
        people = np.pad(own.people(_own_frame(job, camera.name, frame)), ((0, 0), (0, 1), (0, 0)))[
            :, columns
        ]
        weights = np.clip((people[..., 2] - _FAINT) / (_SURE - _FAINT), 0, 1)
        whole = (weights > 0).sum(1) >= _FEWEST
        if whole.any():
            directions = camera.rays(people[whole, :, :2])
            finite = np.isfinite(directions).all(-1)
            directions[~finite] = camera.camera_from_world[2, :3]
            origins = np.tile(camera.position, (len(directions), 1))
            views.append(Rays(origins, directions, weights[whole] * finite))
    return views


def distances(
    rays: Rays, points: Floats, marks: KeypointMarkers, size: float, known: Floats
) -> Floats:
    """(P,) each person's mean miss of points (L, 3) in sizes, whichever way round is nearer.

    `known` (L,) weighs the points.
    """
    both = []
    for order in (np.arange(len(points)), marks.mirror):
        weights = rays.weights * known[order]
        misses = np.minimum(rays.distances(points[order]) / size, 2 * _SOMEONE_ELSE)
        # A glimpse of a few points should not beat a whole person who fits nearly as well.
        both.append(((weights * misses).sum(1) + 0.3 * _SOMEONE_ELSE) / (weights.sum(1) + 0.3))
    return np.minimum(*both)


def _stacked(chosen: Sequence[tuple[Rays, int]]) -> Rays:
    rows = [(rays.origins[at], rays.directions[at], rays.weights[at]) for rays, at in chosen]
    return Rays(*map(np.array, zip(*rows, strict=True)))


def pick(
    views: Sequence[Rays],
    expected: Floats,
    rivals: Sequence[Floats],
    marks: KeypointMarkers,
    size: float,
) -> Rays | None:
    """The rays (C, L) of the person at `expected` (L, 3), weighed by how the views agree.

    `rivals` are the same points on the other actors, who keep the people that fit them better.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    chosen, every = [], np.ones(len(expected))
    for rays in views:
        costs = np.array([distances(rays, at, marks, size, every) for at in (expected, *rivals)])
        actors, people = linear_sum_assignment(np.minimum(costs, _SOMEONE_ELSE))
        if actors[0] == 0 and costs[0, people[0]] < _SOMEONE_ELSE:
            chosen.append((rays, int(people[0])))
    if not chosen:
        return None
    rays = _stacked(chosen)
    rays = rays.reordered(unflipped(rays, expected, marks, TOLERANCE * size))
    if len(chosen) == 1:
        return rays
    points, _ = triangulate(rays, TOLERANCE * size)
    agreement = 1 / (1 + (rays.distances(points) / (2 * TOLERANCE * size)) ** 2)
    return Rays(rays.origins, rays.directions, rays.weights * agreement)


def unflipped(rays: Rays, expected: Floats, marks: KeypointMarkers, tolerance: float) -> Ints:
    """(C, L): each view's points in the order that agrees with the other views and the prediction.

    Arms, legs and face flip apart from each other.
    """
    straight, together = np.arange(len(expected)), marks.groups[:, None] == marks.groups

    def misses(turned: Rays, points: Floats) -> Floats:
        return turned.weights * np.minimum(turned.distances(points) / tolerance, 6) @ together

    def cost(flips: Floats) -> Floats:
        turned = rays.reordered(np.where(flips, marks.mirror, straight))
        apart = misses(turned, turned.nearest(turned.weights)) if len(flips) > 1 else 0
        doubt = _MEMORY * _FLIP_COST * (flips * turned.weights) @ together
        return (apart + _MEMORY * misses(turned, expected) + doubt).sum(0)

    mirrored = rays.reordered(np.tile(marks.mirror, (len(rays.origins), 1)))
    likely = misses(mirrored, expected) < misses(rays, expected)
    toggles = np.eye(len(likely), dtype=bool)[..., None]
    tried = np.array([np.zeros_like(likely), likely, *(likely ^ toggles)])
    best = np.argmin([cost(flips) for flips in tried], axis=0)
    return np.where(tried[best, :, straight].T, marks.mirror, straight)


def triangulate_people(views: Sequence[Rays], marks: KeypointMarkers, size: float) -> list[Person]:
    """Everyone of about `size` metres whom two views see, the best supported first."""
    guesses = []
    for one, other in itertools.combinations(views, 2):
        for a, b in itertools.product(range(len(one.origins)), range(len(other.origins))):
            pair, straight = _stacked([(one, a), (other, b)]), np.arange(len(marks.mirror))
            for order in (straight, marks.mirror):
                turned = pair.reordered(np.array([straight, order]))
                if found := _person_from_pair(views, turned, marks, size):
                    guesses.append(found)
    kept: list[Person] = []
    for guess in sorted(guesses, key=lambda each: -each.support):
        if not any(_share_much(guess, other, size) for other in kept):
            kept.append(guess)
    return kept


def _share_much(a: Person, b: Person, size: float) -> bool:
    """Whether they stand in one place, or are made from one view's same person."""
    ours, theirs = (np.sort(each.rays.directions[..., 0], axis=1) for each in (a, b))
    same = (ours[:, None] == theirs).all(-1).any()
    return bool(same or np.linalg.norm(a.centre - b.centre) < _SAME_PLACE * size)


def _person_from_pair(
    views: Sequence[Rays], pair: Rays, marks: KeypointMarkers, size: float
) -> Person | None:
    """The person whom this pair of views makes, with every other view that agrees."""
    points, known = pair.nearest(pair.weights), pair.weights.min(0)
    if (known > 0).sum() < _FEWEST or distances(pair, points, marks, size, known).max() > _AGREED:
        return None
    costs = [distances(rays, points, marks, size, known) for rays in views]
    rays = _stacked([(r, int(c.argmin())) for r, c in zip(views, costs) if c.min() <= _AGREED])
    if len(rays.origins) < 2:
        return None
    orders = unflipped(rays, points, marks, TOLERANCE * size)
    paired = marks.mirror != np.arange(len(points))
    if (orders != np.arange(len(points))).sum() > len(orders) * paired.sum() / 2:
        orders = orders[:, marks.mirror]  # most views have left and right the other way
    rays = rays.reordered(orders)
    points, weights = triangulate(rays, TOLERANCE * size)
    confidences = np.sqrt(np.sort(weights, axis=0)[-2:].prod(0))
    if (confidences > 0).sum() < _FEWEST:
        return None
    centre = np.average(points, axis=0, weights=confidences + 1e-12)
    return Person(points, confidences, centre, rays, float(weights.mean(1).sum()))
