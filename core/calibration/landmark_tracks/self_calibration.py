"""Cameras from nothing but a moving person: poses, focal lengths and distortion."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...errors import RigtraceError
from ...evidence.people.triangulation import handedness
from ...geometry.camera import Camera
from ...geometry.camera_update import K1, LOG_FOCAL, in_transformed_world, with_pose
from ...geometry.lenses import Lens
from .landmark_bundle import CLOCK, FIXED, UNKNOWNS, Reconstruction, adjust, shared_times
from .landmark_track import USED, LandmarkTrack, reaches
from .limb_lengths import LimbLengths

_USUAL_FOCAL = 0.9  # of the picture's longer side
_ZOOM_SPREAD, _BARREL_SPREAD = 0.35, 0.07
_STARTS = 4  # pairs of views to grow a solution from
_SURE = 0.5
_FEWEST_POINTS = 30
_TOLERANCE = 0.05  # reaches
_UNEXPLAINED = 0.06  # reaches: a view that misses by more was not solved
_START_MOMENTS = 20


def solve_cameras(
    cameras: Sequence[Camera],
    tracks: Sequence[LandmarkTrack],
    offsets: Floats,
    build: LimbLengths,
    lens_freedom: float = 1.0,
    free_clocks: bool = False,
) -> Reconstruction:
    """In metres, but in a world that is not yet upright. Of `cameras`, the poses are not read.

    With a `lens_freedom` of 0 their lenses are kept; below 1, they stay near a usual one.
    """
    cameras = [_usual_lens(camera) for camera in cameras] if lens_freedom else cameras
    spreads = np.full((len(cameras), UNKNOWNS), 10.0)
    spreads[:, [LOG_FOCAL, K1, CLOCK]] = FIXED
    starts = []
    for pair in _best_pairs(tracks, offsets):
        if (scene := _grown(cameras, tracks, offsets, pair, build)) is not None:
            starts.append(adjust(_thinned(scene), build, spreads, 10))
    if not starts:
        raise RigtraceError(
            "The cameras cannot be placed: too little of the actor is seen by two of them at once. "
            "Film the whole body, moving about, from every camera, and check the sync."
        )
    scene = Reconstruction.of(min(starts, key=lambda start: start[1])[0].cameras, tracks, offsets)
    spreads[:, [LOG_FOCAL, K1]] += lens_freedom * np.array([_ZOOM_SPREAD, _BARREL_SPREAD])
    if free_clocks:
        spreads[1:, CLOCK] = 1.0
    for steps in (15, 10):
        scene = adjust(scene.unflipped(), build, spreads, steps)[0]
    misses = np.nan_to_num(scene.distances(), nan=np.inf)
    if misses.max() > _UNEXPLAINED:
        raise RigtraceError(
            f"No place for {cameras[int(misses.argmax())].name} explains what it shows. Check that "
            "the videos are in sync and that the same actor is the nearest person in all of them."
        )
    return scene


def _usual_lens(camera: Camera) -> Camera:
    (width, height), focal = camera.size, _USUAL_FOCAL * max(camera.size)
    middle = ((width - 1) / 2, (height - 1) / 2)
    return replace(camera, focal=(focal, focal), centre=middle, lens=Lens())


def _thinned(scene: Reconstruction) -> Reconstruction:
    some = slice(None, None, len(scene.times) // _START_MOMENTS + 1)
    return replace(
        scene, times=scene.times[some], flips=scene.flips[:, some], points=scene.points[some]
    )


def _best_pairs(tracks: Sequence[LandmarkTrack], offsets: Floats) -> list[tuple[int, int]]:
    """Those that see the most together, and most unalike: neither side by side nor face to face."""
    times = shared_times(tracks, offsets)
    seen = [track.at(times + offset) for track, offset in zip(tracks, offsets)]

    def merit(pair: tuple[int, int]) -> float:
        (a, ours), (b, theirs) = (seen[view] for view in pair)
        both = np.minimum(ours, theirs) > _SURE
        if both.sum() < _FEWEST_POINTS:
            return 0.0
        spreads = np.linalg.svd(np.corrcoef(np.hstack([a[both], b[both]]).T), compute_uv=False)
        return float(both.sum() * np.sqrt(spreads[2]))

    merits = {pair: merit(pair) for pair in combinations(range(len(tracks)), 2)}
    return sorted(filter(merits.get, merits), key=lambda pair: -merits[pair])[:_STARTS]


def _grown(
    cameras: Sequence[Camera],
    tracks: Sequence[LandmarkTrack],
    offsets: Floats,
    pair: tuple[int, int],
    build: LimbLengths,
) -> Reconstruction | None:
    """Two views by their essential matrix, and then each other by the points so far."""
    solved = _two_views(
        [cameras[v] for v in pair], [tracks[v] for v in pair], offsets[[*pair]], build
    )
    if solved is None:
        return None
    found = dict(zip(pair, solved.cameras))
    while waiting := [view for view in range(len(cameras)) if view not in found]:
        known = np.sort(solved.seen()[1], axis=0)[-2] > _SURE
        before = len(found)
        for view in waiting:
            pixels, weights = tracks[view].at(solved.times + offsets[view])
            sure = known & (weights > _SURE)
            if camera := _resected(
                cameras[view], solved.points[sure], pixels[sure], tracks[view].size
            ):
                found[view] = camera
        if len(found) == before:
            return None
        views = sorted(found)
        solved = Reconstruction.of(
            [found[v] for v in views], [tracks[v] for v in views], offsets[views]
        )
    return solved


def _two_views(
    cameras: Sequence[Camera], tracks: Sequence[LandmarkTrack], offsets: Floats, build: LimbLengths
) -> Reconstruction | None:
    times = shared_times(tracks, offsets)
    (a, ours), (b, theirs) = (track.at(times + at) for track, at in zip(tracks, offsets))
    sure = np.minimum(ours, theirs) > _SURE
    if sure.sum() < _FEWEST_POINTS:
        return None
    a, b = _ideal(cameras[0], a[sure]), _ideal(cameras[1], b[sure])
    tolerance = 0.5 * _TOLERANCE * tracks[0].size / max(cameras[0].focal)
    essential, consistent = cv2.findEssentialMat(
        a, b, np.eye(3), cv2.USAC_ACCURATE, 0.999, tolerance
    )
    if essential is None:
        return None
    _, turn, shift, _ = cv2.recoverPose(essential[:3], a, b, np.eye(3), mask=consistent)
    both = [
        with_pose(cameras[0], np.eye(3), np.zeros(3)),
        with_pose(cameras[1], turn, -shift[:, 0] @ turn),
    ]
    scale = build.reach / float(np.median(reaches(Reconstruction.of(both, tracks, offsets).points)))
    both = [in_transformed_world(camera, np.eye(3), np.zeros(3), scale) for camera in both]
    spreads = np.r_[np.full(LOG_FOCAL, 10.0), np.full(UNKNOWNS - LOG_FOCAL, FIXED)]
    scene = adjust(_thinned(Reconstruction.of(both, tracks, offsets)), build, spreads, 8)[0]
    if _is_mirrored(scene.points):
        scene = adjust(_thinned(_depth_reversed(scene)), build, spreads, 8)[0]
    return Reconstruction.of(scene.cameras, tracks, offsets)


def _is_mirrored(points: Floats) -> bool:
    everything = np.zeros((len(points), landmarks.COUNT, 3))
    everything[:, USED] = points
    return bool(np.mean([handedness(each) for each in everything]) < 0)


def _depth_reversed(scene: Reconstruction) -> Reconstruction:
    """From afar, a person and their mirror image in depth look alike to two views."""
    middle, first = scene.points.mean(axis=(0, 1)), scene.cameras[0]

    def mirror(camera: Camera) -> Floats:
        way = (middle - camera.position) / np.linalg.norm(middle - camera.position)
        return np.eye(3) - 2 * np.outer(way, way)

    turns = [mirror(first) @ mirror(camera) for camera in scene.cameras]
    cameras = [
        in_transformed_world(c, turn, middle - turn @ middle)
        for c, turn in zip(scene.cameras, turns)
    ]
    return Reconstruction.of(cameras, scene.tracks, scene.offsets)


def _resected(camera: Camera, points: Floats, pixels: Floats, size: float) -> Camera | None:
    if len(points) < _FEWEST_POINTS:
        return None
    tolerance = 2 * _TOLERANCE * size / max(camera.focal)
    found, vector, shift, _ = cv2.solvePnPRansac(
        points, _ideal(camera, pixels), np.eye(3), None, reprojectionError=tolerance,
        iterationsCount=300, flags=cv2.SOLVEPNP_SQPNP,
    )  # fmt: skip
    if not found:
        return None
    turn = cv2.Rodrigues(vector)[0]
    return with_pose(camera, turn, -shift[:, 0] @ turn)


def _ideal(camera: Camera, pixels: Floats) -> Floats:
    return camera.lens.undistort((pixels - camera.centre) / camera.focal)
