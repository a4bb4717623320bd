"""Time offsets from the actor's motion: the lags that minimise the views' epipolar cost."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ...geometry.camera import Camera
from ...geometry.camera_update import ROTATION
from ..landmark_tracks.epipolar_pairing import epipolar_costs, windowed_epipolar_costs
from ..landmark_tracks.landmark_bundle import (
    FIXED_SIGMA,
    TIME_OFFSET,
    UNKNOWNS,
    Reconstruction,
    adjust,
)
from ..landmark_tracks.landmark_track import LandmarkTrack, reaches
from ..landmark_tracks.limb_lengths import LimbLengths


@dataclass(frozen=True)
class MotionSyncOptions:
    """Thresholds of the search for offsets."""

    min_overlap: float = 0.35  # of the shorter track
    overlap_power: float = 0.25  # of that share, in a lag's gain
    moving_overlap_power: float = 0.5  # if a camera moves: short windows tell strides apart less
    neighbours: int = 3  # views on each side with which a view is compared
    min_prominence: float = 0.5  # of the most prominent track's, for a track to be compared
    min_gain: float = 0.15  # for an offset to be accepted
    ambiguous_ratio: float = 0.85  # of the best gain, from which a second peak makes it ambiguous
    rotation_sigma: float = 0.03  # radians by which a calibrated camera may be off


_OPTIONS = MotionSyncOptions()


@dataclass(frozen=True, eq=False)
class AgreementCurve:
    """How well two views agree, as a function of the seconds by which the second is ahead."""

    lags: Floats  # (S,) seconds
    gains: Floats  # (S,) log(typical epipolar cost / the cost at this lag)

    def __call__(self, lags: Floats | float) -> Floats:
        return np.interp(lags, self.lags, self.gains, left=0, right=0)


def rough_offsets(
    tracks: Sequence[Sequence[LandmarkTrack]],
    names: Sequence[str],
    cameras: Sequence[Camera] | None,
    moving: Collection[str] = (),
) -> tuple[Floats, list[str]]:
    """Offsets (C,) in seconds, to a sample or two, and the views whose offset is ambiguous.

    `cameras` are the calibrated ones, if all are fixed. `moving` names the views that are not.
    """
    count, curves = len(tracks), {}
    for i, j in combinations(range(count), 2):
        if min(j - i, count - j + i) <= _OPTIONS.neighbours:
            moves = names[i] in moving or names[j] in moving
            pair = (cameras[i], cameras[j]) if cameras else None
            curves[i, j] = curve = _agreement_curve(tracks[i], tracks[j], pair, moves)
            curves[j, i] = AgreementCurve(-curve.lags[::-1], curve.gains[::-1])
    step = min(own[0].step for own in tracks)
    longest = max(own[0].times[-1] for own in tracks)
    grid = step * np.arange(-round(2 * longest / step), round(2 * longest / step) + 1)

    def gains(view: int, offsets: dict[int, float]) -> Floats:
        votes = [curves[i, view](grid - at) for i, at in offsets.items() if (i, view) in curves]
        return np.mean(votes, axis=0) if votes else np.zeros(len(grid))

    def greedy_offsets(root: int) -> dict[int, float]:
        offsets = {root: 0.0}
        while waiting := [view for view in range(count) if view not in offsets]:
            view = max(waiting, key=lambda view: gains(view, offsets).max())
            offsets[view] = grid[gains(view, offsets).argmax()]
        for view in 2 * list(offsets):
            offsets[view] = grid[gains(view, offsets).argmax()]
        return offsets

    def total_gain(offsets: dict[int, float]) -> float:
        return sum(float(curve(offsets[j] - offsets[i])) for (i, j), curve in curves.items())

    best, ambiguous = max(map(greedy_offsets, range(count)), key=total_gain), []
    for view, name in enumerate(names):
        own = gains(view, best)
        if own.max() < _OPTIONS.min_gain:
            raise RigtraceError(
                f"The actor's motion in {name} matches the other views at no offset. The videos "
                "must share at least half of their time, and the actor must move in it."
            )
        if _count_peaks(own) > 1:
            ambiguous.append(name)
    return np.array([best[view] for view in range(count)]), ambiguous


def fine_offsets(
    cameras: Sequence[Camera], tracks: Sequence[LandmarkTrack], offsets: Floats
) -> Reconstruction:
    """The scene with bundle-adjusted offsets. Cameras may rotate, lest a bump pass for a lag."""
    scene, default_lengths = Reconstruction.of(cameras, tracks, offsets), LimbLengths.of()
    scale = float(np.median(reaches(scene.points))) / default_lengths.reach
    sigmas = np.full((len(cameras), UNKNOWNS), FIXED_SIGMA)
    sigmas[:, ROTATION], sigmas[1:, TIME_OFFSET] = _OPTIONS.rotation_sigma, 1.0
    for _ in range(2):
        scene = adjust(scene.unflipped(), default_lengths.scaled(scale), sigmas, 8)[0]
    return scene


def _agreement_curve(
    tracks_a: Sequence[LandmarkTrack],
    tracks_b: Sequence[LandmarkTrack],
    cameras: tuple[Camera, Camera] | None,
    moves: bool,
) -> AgreementCurve:
    """At each lag, the gain of the best pair of tracks. A still bystander gains nothing."""
    (a, *_), (b, *_) = tracks_a, tracks_b
    step = min(a.step, b.step)
    lags = np.arange(b.times[0] - a.times[-1], b.times[-1] - a.times[0] + step / 2, step)
    best = np.zeros(len(lags))
    power = _OPTIONS.moving_overlap_power if moves else _OPTIONS.overlap_power
    for a, b in product(*(_prominent_tracks(own) for own in (tracks_a, tracks_b))):
        # The calibration tells one stride from the next; doing without tolerates a bump.
        for pair in (None, cameras) if cameras else (None,):
            costs, overlap = (
                windowed_epipolar_costs(a, b, lags) if moves else epipolar_costs(a, b, lags, pair)
            )
            duration = min(track.detected.sum() * track.step for track in (a, b))
            valid = np.isfinite(costs) & (overlap >= _OPTIONS.min_overlap * duration)
            if valid.any():
                gains = np.log((np.quantile(costs[valid], 0.7) + 0.05) / (costs[valid] + 0.05))
                shares = np.minimum(overlap[valid] / duration, 1)
                best[valid] = np.maximum(best[valid], gains * shares**power)
    return AgreementCurve(lags, best)


def _prominent_tracks(tracks: Sequence[LandmarkTrack]) -> list[LandmarkTrack]:
    return [
        track
        for track in tracks
        if track.prominence >= _OPTIONS.min_prominence * tracks[0].prominence
    ]


def _count_peaks(gains: Floats) -> int:
    """The number of separate peaks that are nearly as high as the highest, itself included."""
    peak_labels = np.cumsum(gains < 0.6 * gains.max())
    return len(set(peak_labels[gains >= _OPTIONS.ambiguous_ratio * gains.max()]))
