"""The faults that a take's cameras may have. Each function proposes mends, right or wrong."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import cv2
import numpy as np

from ...arrays import Bools, Floats
from ...errors import RigtraceError
from ...formats.calibration.conventions import AXES, detect_up, in_blender_world
from ...formats.camera_rescaling import rotated_camera
from ...geometry import rotations
from ...geometry.camera import Camera
from ...geometry.camera_update import ROTATION, TRANSLATION, pose_matrix, with_pose
from ...job.records import Finding
from ..landmark_tracks.landmark_bundle import (
    FIXED_SIGMA,
    UNKNOWNS,
    Reconstruction,
    adjust,
    shared_times,
)
from ..landmark_tracks.landmark_track import MIRROR
from ..landmark_tracks.limb_lengths import REACH_PER_HEIGHT
from ..sync.motion_sync import fine_offsets, rough_offsets
from .agreement import SIGMA, Agreement, ViewTracks, compare, default_lengths
from .rough_calibration import fit_to_rays
from .time_map import TimeLosses, TimeMap

_MIN_LAG_FRAMES = 0.8  # the pose network's own bias stays below the greater of this
_MIN_LAG_SECONDS = 0.022  # and this
_MAX_LAG_ERROR = 0.93  # of the reprojection error with the lags to that without
_MIN_DRIFT = 2.0  # frames over the footage that is compared
_RATES = (24, 25, 30, 48, 50, 60, 100, 120, 240)
_SPEEDS = (  # with their margins: whole factors, then the ratios of any usual rates
    ([factor**power for factor in (2.0, 3.0, 4.0, 8.0) for power in (1, -1)], 1.0),
    (sorted({a / b for a in _RATES for b in _RATES if a != b}), 1.04),
)
_MIN_SECONDS = 0.7  # of footage after dropped frames, to tell that they were
_FOCAL_FACTORS, _FINE_FACTORS = 2 ** np.linspace(-2, 2, 13), 2 ** np.linspace(-0.2, 0.2, 11)
_HALF_TURN = np.radians(170)  # at least, of a flipped board

Views = Sequence[ViewTracks]


@dataclass(frozen=True, eq=False)
class Mend:
    """Views as they would be without a fault."""

    changed: dict[int, ViewTracks]
    findings: tuple[Finding, ...]
    # The factor by which it must lower the loss. The more a mend can explain away, the higher.
    margin: float
    samples: Bools | bool = True  # (F,) those that it changes

    def applied(self, views: Views) -> list[ViewTracks]:
        return [self.changed.get(index, each) for index, each in enumerate(views)]

    def comparable(self, views: Views) -> tuple[list[ViewTracks], list[ViewTracks]]:
        """The views before and after, in only those samples that it changes and keeps.

        Otherwise it would gain by sliding a stretch of bad detections out of the take.
        """
        before, after = list(views), self.applied(views)
        for index, mended in self.changed.items():
            shown = mended.weights.any(axis=(0, 2)) & self.samples
            for each in (before, after):
                tracks = each[index].tracks
                masked = (
                    replace(track, weights=track.weights * shown[:, None]) for track in tracks
                )
                each[index] = replace(each[index], tracks=tuple(masked))
        return before, after


def _of_one(index: int, mended: ViewTracks, kind: str, fault: str, margin: float) -> Mend:
    name = mended.camera.name
    return Mend({index: mended}, (Finding(name, kind, f"{name} {fault}."),), margin)


def _of_all(views: Views, cameras: Sequence[Camera], kind: str, text: str, margin: float) -> Mend:
    changed = {index: views[index].with_camera(camera) for index, camera in enumerate(cameras)}
    return Mend(changed, (Finding(cameras[0].name, kind, text),), margin)


def flipped_pictures(views: Views, index: int) -> Iterator[Mend]:
    each = views[index]
    width = each.camera.size[0]
    tracks = tuple(
        replace(
            track,
            pixels=(track.pixels * (-1, 1) + (width - 1, 0))[:, MIRROR],
            weights=track.weights[:, MIRROR],
        )
        for track in each.tracks
    )
    unmirrored = ViewTracks(replace(each.view, mirrored=not each.view.mirrored), tracks)
    yield _of_one(index, unmirrored, "mirrored", "is mirrored, as by a phone's front camera", 1.25)
    turned = each.with_camera(rotated_camera(each.camera, 2))
    yield _of_one(index, turned, "upside down", "is upside down against its calibration", 1.25)


def exchanged_videos(views: Views, suspects: Sequence[int]) -> Iterator[Mend]:
    def filmed_by(camera: Camera, other: ViewTracks) -> ViewTracks:
        scale = np.divide(camera.size, other.camera.size)
        tracks = tuple(replace(t, pixels=(t.pixels + 0.5) * scale - 0.5) for t in other.tracks)
        return ViewTracks(replace(other.view, camera=camera), tracks)

    for i, j in combinations(sorted(suspects), 2):
        a, b = views[i], views[j]
        text = f"The videos of {a.camera.name} and {b.camera.name} are exchanged."
        findings = (Finding(a.camera.name, "swapped", text),)
        yield Mend({i: filmed_by(a.camera, b), j: filmed_by(b.camera, a)}, findings, 1.25)


def pose_conventions(cameras: Sequence[Camera]) -> Iterator[tuple[list[Camera], str]]:
    """The cameras as they are if the file has another convention, and what to say of it.

    The up axis was guessed from the misread poses, so each is undone in turn.
    """
    for axes in AXES.values():
        in_file = [camera.camera_from_world[:3, :3] @ np.array(axes) for camera in cameras]
        for inverted, fault in ((True, "are camera-to-world"), (False, "hold the position in t")):
            posed = [
                with_pose(
                    camera, rotation.T if inverted else rotation, camera.camera_from_world[:3, 3]
                )
                for camera, rotation in zip(cameras, in_file)
            ]
            up = detect_up(posed, "Z")
            text = f"The calibration's poses {fault}, where world-to-camera is expected."
            yield [in_blender_world(camera, 1.0, up) for camera in posed], text


def misread_poses(views: Views) -> Iterator[Mend]:
    for cameras, text in pose_conventions([each.camera for each in views]):
        yield _of_all(views, cameras, "poses", text, 1.4)


def wrong_focal_lengths(views: Views, chosen: Sequence[int]) -> Mend:
    """Of one camera or of all, as when they were calibrated at another size of picture."""

    def zoomed(factor: float) -> Mend:
        changed = {}
        for index in chosen:
            camera = views[index].camera
            focal = factor * camera.focal[0], factor * camera.focal[1]
            changed[index] = views[index].with_camera(replace(camera, focal=focal))
        return Mend(changed, (), 1.35)

    def best(factors: Floats) -> float:
        return float(min(factors, key=lambda factor: compare(zoomed(factor).applied(views)).misfit))

    factor, name = best(best(_FOCAL_FACTORS) * _FINE_FACTORS), views[chosen[0]].camera.name
    fault = f"{max(factor, 1 / factor):.2g} times too {'short' if factor > 1 else 'long'}"
    text = f"The focal length of {name} is {fault}."
    if chosen[1:]:
        height, kind = compare(views).reach / REACH_PER_HEIGHT, "giant" if factor > 1 else "dwarf"
        text = f"Each camera's focal length is {fault}, which makes a {kind} of {height:.2g} m."
    return replace(zoomed(factor), findings=(Finding(name, "focal", text),))


def rough_calibration(views: Views, now: Agreement) -> Iterator[Mend]:
    """Any of the cameras may be turned by a little."""
    if now.scene and (found := fit_to_rays([v.view for v in views], now.scene.rays(), now.reach)):
        changed = {i: replace(views[i], view=view) for i, view in enumerate(found.views)}
        yield Mend(changed, (Finding(found.camera, "disagrees", found.fault),), 1.5)


def wrong_pose(views: Views, index: int) -> Iterator[Mend]:
    """Finds the camera afresh, from the person as two others or more see them."""
    own, others = views[index], [each for number, each in enumerate(views) if number != index]
    if not others[1:] or (scene := compare(others).scene) is None:
        return
    camera, (pixels, weights) = own.camera, own.tracks[0].at(scene.times)
    seen = (weights > 0.5) & (np.sort(scene.observations()[1], axis=0)[-2] > 0.5)
    if seen.sum() < len(MIRROR):
        return
    ideal = camera.lens.undistort((pixels[seen] - camera.centre) / camera.focal)
    found, vector, shift, _ = cv2.solvePnPRansac(
        *(scene.points[seen], ideal, np.eye(3), np.zeros(4)),
        reprojectionError=4 * SIGMA * own.angular_size,
    )
    if not found:
        return
    rotation = rotations.to_matrix(rotations.from_vector(vector.ravel()))
    cameras = [each.camera for each in views]
    cameras[index] = replace(
        camera, camera_from_world=pose_matrix(rotation, -shift.ravel() @ rotation)
    )
    placed = [each.with_camera(one) for each, one in zip(views, cameras)]
    if (agreement := compare(placed)).scene is None:
        return
    sigmas = np.full((len(views), UNKNOWNS), FIXED_SIGMA)
    sigmas[index, ROTATION], sigmas[index, TRANSLATION] = 0.1, agreement.reach
    lengths = default_lengths().scaled(agreement.reach / default_lengths().reach)
    posed = adjust(agreement.scene, lengths, sigmas, 8)[0].cameras[index]
    change = posed.camera_from_world[:3, :3] @ camera.camera_from_world[:3, :3].T
    if np.trace(change) < 1 + 2 * np.cos(_HALF_TURN):
        kind, fault = "board", "was calibrated from a flipped board: its world is half a turn off"
    else:
        kind, fault = "disagrees", "is not where its calibration says, as if it had moved since"
    yield _of_one(index, own.with_camera(posed), kind, fault, 1.6)


def wrong_clock(views: Views, index: int, fps: float) -> Iterator[Mend]:
    """Another speed, a drift, or dropped frames."""
    own, losses = views[index], TimeLosses(views, index, fps)
    if not losses.is_known:
        return
    times, drifting = own.tracks[0].times, losses.drifting()
    duration = np.ptp(times)
    for speeds, margin in _SPEEDS:
        paced = losses.at_speeds(speeds)
        mended = paced.applied(own, fps)
        fault = (
            f"runs at another speed than the rest: {1 / paced.speed:.3g} times as fast, as if "
            f"filmed at {mended.view.capture_fps:.4g} fps"
        )
        # Of two views that differ by much, the slow one is likelier at fault: slow motion is usual.
        yield _of_one(index, mended, "speed", fault, margin if paced.speed > 0.7 else margin + 0.1)
    if (drift := abs(drifting.speed - 1) * duration * fps) >= _MIN_DRIFT:
        fault = f"has a clock that drifts, by {drift:.0f} frames in {duration:.0f} s"
        yield _of_one(index, drifting.applied(own, fps), "drift", fault, 1.05)
    for found in losses.interrupted():
        moved = np.abs(found(times) - times) > _MIN_LAG_FRAMES / fps
        later = found(times) >= found.gaps[-1][0]
        if (later & (found(times) <= times[-1])).mean() * duration >= _MIN_SECONDS:
            listed = ", ".join(
                f"{round(length * fps)} near frame {round((start - found.lag) * fps) + 1}"
                for start, length in found.gaps
            )
            fault, margin = f"has frames dropped midway: {listed}", 1.01 + 0.015 * len(found.gaps)
            mend = _of_one(index, found.applied(own, fps), "dropped", fault, margin)
            yield replace(mend, samples=moved)


def out_of_sync(views: Views, fps: float) -> Iterator[Mend]:
    cameras, tracks = [each.camera for each in views], [each.tracks for each in views]
    rough = np.zeros(len(views))
    with suppress(RigtraceError):  # an actor who keeps still gives no time offsets
        rough = rough_offsets(tracks, [camera.name for camera in cameras], cameras)[0]
        rough -= np.sort(rough)[(len(rough) - 1) // 2]
    shifted = [TimeMap(lag=lag).applied(each, fps) for each, lag in zip(views, rough)]
    is_near = np.abs(rough).max() < 2 * tracks[0][0].step
    for start, near in [(0 * rough, views), *([] if is_near else [(rough, shifted)])]:
        if (scene := compare(near).scene) is None:
            continue
        fine = fine_offsets(cameras, scene.tracks, scene.offsets)
        lags = start + fine.offsets
        lags -= np.median(lags) if len(views) > 2 else lags[0]
        lags[np.abs(lags) < max(_MIN_LAG_FRAMES / fps, _MIN_LAG_SECONDS)] = 0
        # The cameras may turn in both, lest a bump pass for a lag.
        errors = [
            np.nanmean(Reconstruction.of(fine.cameras, scene.tracks, at).reprojection_errors())
            if len(shared_times(scene.tracks, at)) > 1
            else np.inf
            for at in (fine.offsets, -start)
        ]
        if lags.any() and errors[0] < _MAX_LAG_ERROR * errors[1]:
            late = np.flatnonzero(lags).tolist()
            changed = {i: TimeMap(lag=float(lags[i])).applied(views[i], fps) for i in late}
            yield Mend(changed, tuple(_lag_finding(cameras[i], lags[i], fps) for i in late), 1.0)


def _lag_finding(camera: Camera, lag: float, fps: float) -> Finding:
    count, when = round(abs(lag) * fps), "late" if lag > 0 else "early"
    text = (
        f"{camera.name} is out of sync: it shows things {count} frame{'s' * (count != 1)} {when} "
        f"({abs(lag):.3f} s)."
    )
    return Finding(camera.name, "sync", text)
