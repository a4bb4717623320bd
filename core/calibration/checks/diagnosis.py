"""Diagnoses calibrated cameras from landmark tracks: swapped videos, sync, scale and rotation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ...evidence.people.triangulation import Rays
from ...geometry.camera import Camera
from ...job.records import Finding, Notice
from ..landmark_tracks.epipolar_pairing import epipolar_costs, match_actor
from ..landmark_tracks.landmark_bundle import Reconstruction, shared_times
from ..landmark_tracks.landmark_track import LandmarkTrack, reaches
from ..landmark_tracks.limb_lengths import REACH_PER_HEIGHT
from ..sync.motion_sync import fine_offsets, rough_offsets
from .rotation_check import (
    BUMP_THRESHOLD,
    MIN_VIEWS,
    likeliest_rotation_error,
    rotated_rays,
)


@dataclass(frozen=True)
class DiagnosisOptions:
    """Thresholds from which a camera is reported."""

    max_epipolar_cost: float = 2.3  # above it, two views do not show the same person
    min_lag_frames: float = 0.8  # the pose network's own bias stays below the greater of this
    min_lag_seconds: float = 0.022  # and this
    max_error_ratio: float = 0.93  # of the reprojection error with the lags to that without
    reach_range: tuple[float, float] = (0.3, 2.5)  # metres; plausible for a person
    few_views_factor: float = 1.5  # on BUMP_THRESHOLD, with fewer than MIN_VIEWS views


_OPTIONS = DiagnosisOptions()


def diagnose(
    cameras: Sequence[Camera],
    tracks: Sequence[Sequence[LandmarkTrack]],
    fps: float,
    shows_person: Callable[[int, Reconstruction], bool] = lambda view, scene: False,
) -> Iterator[Finding | Notice]:
    """Yields the faults. Each kind is compensated for before the next is looked for.

    Every view has at least one track. A view whose track disagrees with the others is cleared if
    `shows_person` finds someone in it where the other views' reconstruction projects.
    """
    names, offsets = [camera.name for camera in cameras], np.zeros(len(cameras))
    with suppress(RigtraceError):  # an actor who keeps still gives no time offsets
        offsets = rough_offsets(tracks, names, cameras)[0]
        offsets -= np.sort(offsets)[(len(offsets) - 1) // 2]
    actor = [track for track in match_actor(tracks, offsets, cameras) if track]
    inliers = _inlier_views(cameras, actor, offsets)
    outliers, cleared = [view for view in range(len(cameras)) if view not in inliers], []
    if (
        len(
            shared_times([actor[view] for view in inliers], offsets[inliers]) if inliers[1:] else ()
        )
        < 2
    ):
        yield from _outlier_findings(cameras, actor, offsets, inliers, outliers)
        return
    if outliers:
        others = Reconstruction.of(
            [cameras[v] for v in inliers], [actor[v] for v in inliers], offsets[inliers]
        )
        cleared = [view for view in outliers if shows_person(view, others)]
    if cleared and len(outliers) > len(inliers):  # an animal, or a crowd
        yield Notice("No one person could be followed, so the cameras were not compared.", True)
        return
    yield from _outlier_findings(
        cameras, actor, offsets, inliers, [v for v in outliers if v not in cleared]
    )
    if cleared:
        listed = ", ".join(names[view] for view in cleared)
        yield Notice(f"In {listed}, the actor could not be followed for a close check.")
    cameras, actor = [cameras[view] for view in inliers], [actor[view] for view in inliers]
    lags = _lags(cameras, actor, offsets[inliers], fps)
    for view in np.flatnonzero(lags):
        yield _out_of_sync(cameras[view].name, lags[view], fps)
    scene = Reconstruction.of(cameras, actor, lags)
    reach = float(np.median(reaches(scene.points)))
    if not _OPTIONS.reach_range[0] < reach < _OPTIONS.reach_range[1]:
        height = reach / REACH_PER_HEIGHT
        text = f"The actor comes out about {height:.3g} m tall. Check the calibration's unit."
        yield Finding(cameras[0].name, "scale", text)
    yield from _rotation_findings(scene, reach)


def _pair_cost(
    a: LandmarkTrack, b: LandmarkTrack, lag: float, cameras: tuple[Camera, Camera]
) -> float:
    """The lower epipolar cost of this lag and none, as the lag may be wrong; 0 without overlap."""
    costs = epipolar_costs(a, b, np.array([lag, 0.0]), cameras)[0]
    return float(np.nanmin(costs)) if np.isfinite(costs).any() else 0.0


def _inlier_views(
    cameras: Sequence[Camera], actor: Sequence[LandmarkTrack], offsets: Floats
) -> list[int]:
    """The views that remain once the outliers have been removed, worst first."""
    costs = np.zeros((len(cameras), len(cameras)))
    for i, j in combinations(range(len(cameras)), 2):
        pair = cameras[i], cameras[j]
        costs[i, j] = costs[j, i] = _pair_cost(actor[i], actor[j], offsets[j] - offsets[i], pair)
    inliers = list(range(len(cameras)))
    while (inlier_costs := costs[np.ix_(inliers, inliers)]).max() > _OPTIONS.max_epipolar_cost:
        if len(inliers) == 2:
            return []
        del inliers[
            int(
                np.lexsort(
                    (
                        inlier_costs.sum(axis=1),
                        (inlier_costs > _OPTIONS.max_epipolar_cost).sum(axis=1),
                    )
                )[-1]
            )
        ]
    return inliers


def _outlier_findings(
    cameras: Sequence[Camera],
    actor: Sequence[LandmarkTrack],
    offsets: Floats,
    inliers: list[int],
    outliers: list[int],
) -> Iterator[Finding]:
    """For each outlier view: its video fits another outlier's camera, or it just disagrees."""

    def fits(video: int, camera: int) -> bool:
        costs = [
            _pair_cost(
                actor[v], actor[video], offsets[video] - offsets[v], (cameras[v], cameras[camera])
            )
            for v in inliers
        ]
        return bool(costs) and max(costs) < 0.6 * _OPTIONS.max_epipolar_cost

    for view in outliers:
        name = cameras[view].name
        other = next((each for each in outliers if each != view and fits(view, each)), None)
        if other is not None:
            text = f"The video of {name} was filmed by {cameras[other].name}. Exchange the videos."
            yield Finding(name, "swapped", text)
        else:
            text = (
                f"{name} does not show the actor where the other cameras do. It was moved, its "
                "calibration or its video is another camera's, or it sees someone else."
            )
            yield Finding(name, "disagrees", text)


def _lags(
    cameras: Sequence[Camera], actor: Sequence[LandmarkTrack], rough_lags: Floats, fps: float
) -> Floats:
    """(C,) seconds by which each view is late; 0 unless that clearly lowers the error."""
    no_lags = np.zeros(len(cameras))
    starts = [no_lags] if np.abs(rough_lags).max() < 2 * actor[0].step else [no_lags, rough_lags]
    scenes = [fine_offsets(cameras, actor, at) for at in starts if len(shared_times(actor, at)) > 1]
    if not scenes:
        return no_lags
    errors = [np.nanmean(scene.reprojection_errors()) for scene in scenes]
    best = scenes[-1] if errors[-1] < _OPTIONS.max_error_ratio * errors[0] else scenes[0]
    lags = best.offsets - (np.median(best.offsets) if len(cameras) > 2 else best.offsets[0])
    lags[np.abs(lags) < max(_OPTIONS.min_lag_frames / fps, _OPTIONS.min_lag_seconds)] = 0
    if lags.any() and len(shared_times(actor, no_lags)) > 1:
        error_without_lags = np.nanmean(
            Reconstruction.of(best.cameras, actor, no_lags).reprojection_errors()
        )
        if (
            np.nanmean(Reconstruction.of(best.cameras, actor, best.offsets).reprojection_errors())
            > _OPTIONS.max_error_ratio * error_without_lags
        ):
            return no_lags
    return lags


def _out_of_sync(name: str, lag: float, fps: float) -> Finding:
    count = round(abs(lag) * fps)
    when, change = ("late", "raise") if lag > 0 else ("early", "lower")
    text = (
        f"{name} is out of sync: it shows things {count} frame{'s' * (count != 1)} {when}. "
        f"Find the sync, or {change} its offset by {abs(lag):.3f} s."
    )
    return Finding(name, "sync", text)


def _rotation_findings(scene: Reconstruction, reach: float) -> Iterator[Finding]:
    """A finding for each camera that has rotated since calibration, likeliest first."""
    rays, suspects = scene.rays(), list(range(len(scene.cameras)))
    while len(suspects) >= 2:
        error, enough_views = (
            likeliest_rotation_error(rays, suspects, reach),
            len(suspects) >= MIN_VIEWS,
        )
        if error.distance < BUMP_THRESHOLD * (1 if enough_views else _OPTIONS.few_views_factor):
            return
        camera = scene.cameras[error.view]
        suspects.remove(error.view)
        text = (
            f"{camera.name} disagrees with the other cameras by about "
            f"{error.angle * max(camera.focal):.0f} px, as if it had moved since calibration."
        )
        alternatives = [
            view
            for view in suspects
            if not enough_views or _explains_error(rays, view, error.view, reach)
        ]
        if alternatives:
            listed = " or ".join(scene.cameras[view].name for view in alternatives)
            text += f" It may be {listed} that moved instead."
        yield Finding(camera.name, "disagrees", f"{text} Track, and then refine the cameras.")
        rays = rotated_rays(rays, error.view, error.rotation)


def _explains_error(rays: Rays, alternative: int, view: int, reach: float) -> bool:
    """Whether rotating the `alternative` camera instead brings the view below the threshold.

    Near the pose network's own bias, the footage cannot tell such cameras apart.
    """
    error = likeliest_rotation_error(rays, [alternative], reach)
    rays = rotated_rays(rays, alternative, error.rotation)
    return likeliest_rotation_error(rays, [view], reach).distance < BUMP_THRESHOLD
