"""What is wrong with calibrated cameras, from the trails of the people whom they see."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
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
from .rotation_check import FEWEST_VIEWS, KNOCKED, RotationError, likeliest_rotation_error

_STRANGERS = 2.3  # the epipolar cost from which two views do not show the same thing
_LATE_FRAMES, _LATE_SECONDS = 0.8, 0.022  # the network's own bias stays below the greater
_BETTER = 0.93  # of the misses without a delay
_REACHES = (0.3, 2.5)  # metres
_UNSURE = 1.5  # times KNOCKED, where too few cameras vote


def diagnose(
    cameras: Sequence[Camera],
    tracks: Sequence[Sequence[LandmarkTrack]],
    fps: float,
    shows: Callable[[int, Reconstruction], bool] = lambda view, scene: False,
) -> Iterator[Finding | Notice]:
    """Every view has a trail. Each kind of fault is allowed for before the next is looked for.

    A view whose trail is astray is cleared if it `shows` someone where the others' scene has them.
    """
    names, offsets = [camera.name for camera in cameras], np.zeros(len(cameras))
    with suppress(RigtraceError):  # an actor who keeps still says nothing of the clocks
        offsets = rough_offsets(tracks, names, cameras)[0]
        offsets -= np.sort(offsets)[(len(offsets) - 1) // 2]
    actor = [track for track in match_actor(tracks, offsets, cameras) if track]
    sound = _agreeing(cameras, actor, offsets)
    strays, cleared = [view for view in range(len(cameras)) if view not in sound], []
    if len(shared_times([actor[view] for view in sound], offsets[sound]) if sound[1:] else ()) < 2:
        yield from _strays(cameras, actor, offsets, sound, strays)
        return
    if strays:
        others = Reconstruction.of(
            [cameras[v] for v in sound], [actor[v] for v in sound], offsets[sound]
        )
        cleared = [view for view in strays if shows(view, others)]
    if cleared and len(strays) > len(sound):  # an animal, or a crowd
        yield Notice("No one person could be followed, so the cameras were not compared.", True)
        return
    yield from _strays(cameras, actor, offsets, sound, [v for v in strays if v not in cleared])
    if cleared:
        listed = ", ".join(names[view] for view in cleared)
        yield Notice(f"In {listed}, the actor could not be followed for a close check.")
    cameras, actor = [cameras[view] for view in sound], [actor[view] for view in sound]
    lags = _lags(cameras, actor, offsets[sound], fps)
    for view in np.flatnonzero(lags):
        yield _out_of_sync(cameras[view].name, lags[view], fps)
    scene = Reconstruction.of(cameras, actor, lags)
    reach = float(np.median(reaches(scene.points)))
    if not _REACHES[0] < reach < _REACHES[1]:
        height = reach / REACH_PER_HEIGHT
        text = f"The actor comes out about {height:.3g} m tall. Check the calibration's unit."
        yield Finding(cameras[0].name, "scale", text)
    yield from _knocks(scene, reach)


def _cost(
    a: LandmarkTrack, b: LandmarkTrack, shift: float, cameras: tuple[Camera, Camera]
) -> float:
    """At that shift or at none, in case the shift is what is wrong; 0 if they never meet."""
    costs = epipolar_costs(a, b, np.array([shift, 0.0]), cameras)[0]
    return float(np.nanmin(costs)) if np.isfinite(costs).any() else 0.0


def _agreeing(
    cameras: Sequence[Camera], actor: Sequence[LandmarkTrack], offsets: Floats
) -> list[int]:
    """The views that remain once the worst have been left out one by one."""
    costs = np.zeros((len(cameras), len(cameras)))
    for i, j in combinations(range(len(cameras)), 2):
        pair = cameras[i], cameras[j]
        costs[i, j] = costs[j, i] = _cost(actor[i], actor[j], offsets[j] - offsets[i], pair)
    sound = list(range(len(cameras)))
    while (own := costs[np.ix_(sound, sound)]).max() > _STRANGERS:
        if len(sound) == 2:
            return []
        del sound[int(np.lexsort((own.sum(axis=1), (own > _STRANGERS).sum(axis=1)))[-1])]
    return sound


def _strays(
    cameras: Sequence[Camera],
    actor: Sequence[LandmarkTrack],
    offsets: Floats,
    sound: list[int],
    strays: list[int],
) -> Iterator[Finding]:
    def fits(video: int, camera: int) -> bool:
        costs = [
            _cost(
                actor[v], actor[video], offsets[video] - offsets[v], (cameras[v], cameras[camera])
            )
            for v in sound
        ]
        return bool(costs) and max(costs) < 0.6 * _STRANGERS

    for view in strays:
        name = cameras[view].name
        other = next((each for each in strays if each != view and fits(view, each)), None)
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
    cameras: Sequence[Camera], actor: Sequence[LandmarkTrack], rough: Floats, fps: float
) -> Floats:
    """(C,) seconds by which each view is late; 0 unless that explains its trail clearly better."""
    none = np.zeros(len(cameras))
    starts = [none] if np.abs(rough).max() < 2 * actor[0].step else [none, rough]
    scenes = [fine_offsets(cameras, actor, at) for at in starts if len(shared_times(actor, at)) > 1]
    if not scenes:
        return none
    misses = [np.nanmean(scene.distances()) for scene in scenes]
    best = scenes[-1] if misses[-1] < _BETTER * misses[0] else scenes[0]
    lags = best.offsets - (np.median(best.offsets) if len(cameras) > 2 else best.offsets[0])
    lags[np.abs(lags) < max(_LATE_FRAMES / fps, _LATE_SECONDS)] = 0
    if lags.any() and len(shared_times(actor, none)) > 1:
        without = np.nanmean(Reconstruction.of(best.cameras, actor, none).distances())
        if (
            np.nanmean(Reconstruction.of(best.cameras, actor, best.offsets).distances())
            > _BETTER * without
        ):
            return none
    return lags


def _out_of_sync(name: str, lag: float, fps: float) -> Finding:
    count = round(abs(lag) * fps)
    when, change = ("late", "raise") if lag > 0 else ("early", "lower")
    text = (
        f"{name} is out of sync: it shows things {count} frame{'s' * (count != 1)} {when}. "
        f"Find the sync, or {change} its offset by {abs(lag):.3f} s."
    )
    return Finding(name, "sync", text)


def _knocks(scene: Reconstruction, reach: float) -> Iterator[Finding]:
    rays, suspects = scene.rays(), list(range(len(scene.cameras)))
    while len(suspects) >= 2:
        knock, sure = likeliest_rotation_error(rays, suspects, reach), len(suspects) >= FEWEST_VIEWS
        if knock.distance < KNOCKED * (1 if sure else _UNSURE):
            return
        camera = scene.cameras[knock.view]
        suspects.remove(knock.view)
        text = (
            f"{camera.name} disagrees with the other cameras by about "
            f"{knock.angle * max(camera.focal):.0f} px, as if it had moved since calibration."
        )
        rivals = [view for view in suspects if not sure or _clears(rays, view, knock.view, reach)]
        if rivals:
            listed = " or ".join(scene.cameras[view].name for view in rivals)
            text += f" It may be {listed} that moved instead."
        yield Finding(camera.name, "disagrees", f"{text} Track, and then refine the cameras.")
        rays = _undone(rays, knock)


def _clears(rays: Rays, rival: int, view: int, reach: float) -> bool:
    """Whether the view no longer looks knocked once the rival is turned in its place.

    Near the network's own bias, the footage cannot tell such cameras apart.
    """
    rays = _undone(rays, likeliest_rotation_error(rays, [rival], reach))
    return likeliest_rotation_error(rays, [view], reach).distance < KNOCKED


def _undone(rays: Rays, knock: RotationError) -> Rays:
    directions = rays.directions.copy()
    directions[knock.view] = directions[knock.view] @ knock.turn.T
    return replace(rays, directions=directions)
