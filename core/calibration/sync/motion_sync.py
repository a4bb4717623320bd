"""Offsets from the actor's motion: the shifts in time at which the views agree on one body."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ...geometry.camera import Camera
from ...geometry.camera_update import ROTATION
from ..landmark_tracks.epipolar_pairing import epipolar_costs
from ..landmark_tracks.landmark_bundle import CLOCK, FIXED, UNKNOWNS, Reconstruction, adjust
from ..landmark_tracks.landmark_track import LandmarkTrack, reaches
from ..landmark_tracks.limb_lengths import LimbLengths

_LEAST_SHARED = 0.35  # of the shorter trail
_NEIGHBOURS = 3  # on each side, among many views
_CONTENDER = 0.5  # of the most prominent trail
_CLEAR = 0.15  # the gain from which an offset stands out
_RIVAL = 0.85  # of the best offset's gain
_KNOCK = 0.03  # radians by which a calibrated camera may be off


@dataclass(frozen=True, eq=False)
class AgreementCurve:
    """How much better than usual two views agree, by the seconds that the second is ahead."""

    shifts: Floats
    gains: Floats  # the logarithm of the usual cost over this one

    def __call__(self, shifts: Floats | float) -> Floats:
        return np.interp(shifts, self.shifts, self.gains, left=0, right=0)


def rough_offsets(
    tracks: Sequence[Sequence[LandmarkTrack]],
    names: Sequence[str],
    cameras: Sequence[Camera] | None,
) -> tuple[Floats, list[str]]:
    """Offsets (C,) to a sample or two, and the views for which another is nearly as good."""
    count, curves = len(tracks), {}
    for i, j in combinations(range(count), 2):
        if min(j - i, count - j + i) <= _NEIGHBOURS:
            curves[i, j] = curve = _curve(
                tracks[i], tracks[j], (cameras[i], cameras[j]) if cameras else None
            )
            curves[j, i] = AgreementCurve(-curve.shifts[::-1], curve.gains[::-1])
    step = min(own[0].step for own in tracks)
    longest = max(own[0].times[-1] for own in tracks)
    grid = step * np.arange(-round(2 * longest / step), round(2 * longest / step) + 1)

    def gains(view: int, offsets: dict[int, float]) -> Floats:
        votes = [curves[i, view](grid - at) for i, at in offsets.items() if (i, view) in curves]
        return np.mean(votes, axis=0) if votes else np.zeros(len(grid))

    def grown(root: int) -> dict[int, float]:
        offsets = {root: 0.0}
        while waiting := [view for view in range(count) if view not in offsets]:
            view = max(waiting, key=lambda view: gains(view, offsets).max())
            offsets[view] = grid[gains(view, offsets).argmax()]
        for view in 2 * list(offsets):
            offsets[view] = grid[gains(view, offsets).argmax()]
        return offsets

    def worth(offsets: dict[int, float]) -> float:
        return sum(float(curve(offsets[j] - offsets[i])) for (i, j), curve in curves.items())

    best, unsure = max(map(grown, range(count)), key=worth), []
    for view, name in enumerate(names):
        own = gains(view, best)
        if own.max() < _CLEAR:
            raise RigtraceError(
                f"The actor's motion in {name} matches the other views at no offset. The videos "
                "must share at least half of their time, and the actor must move in it."
            )
        if _count_peaks(own) > 1:
            unsure.append(name)
    return np.array([best[view] for view in range(count)]), unsure


def fine_offsets(
    cameras: Sequence[Camera], tracks: Sequence[LandmarkTrack], offsets: Floats
) -> Reconstruction:
    """The scene with its clocks adjusted. Cameras may turn, so that a knock is no delay."""
    scene, usual = Reconstruction.of(cameras, tracks, offsets), LimbLengths.of()
    scale = float(np.median(reaches(scene.points))) / usual.reach
    spreads = np.full((len(cameras), UNKNOWNS), FIXED)
    spreads[:, ROTATION], spreads[1:, CLOCK] = _KNOCK, 1.0
    for _ in range(2):
        scene = adjust(scene.unflipped(), usual.scaled(scale), spreads, 8)[0]
    return scene


def _curve(
    ours: Sequence[LandmarkTrack],
    theirs: Sequence[LandmarkTrack],
    cameras: tuple[Camera, Camera] | None,
) -> AgreementCurve:
    """That of whichever two people agree best. A bystander who keeps still gains nothing."""
    (a, *_), (b, *_) = ours, theirs
    step = min(a.step, b.step)
    shifts = np.arange(b.times[0] - a.times[-1], b.times[-1] - a.times[0] + step / 2, step)
    best = np.zeros(len(shifts))
    for a, b in product(*(_contenders(own) for own in (ours, theirs))):
        # The calibration tells one stride from the next; doing without it forgives a knock.
        for known in (None, cameras) if cameras else (None,):
            costs, shared = epipolar_costs(a, b, shifts, known)
            most = min(track.seen.sum() * track.step for track in (a, b))
            valid = np.isfinite(costs) & (shared >= _LEAST_SHARED * most)
            if valid.any():
                gains = np.log((np.quantile(costs[valid], 0.7) + 0.05) / (costs[valid] + 0.05))
                best[valid] = np.maximum(
                    best[valid], gains * np.minimum(shared[valid] / most, 1) ** 0.25
                )
    return AgreementCurve(shifts, best)


def _contenders(tracks: Sequence[LandmarkTrack]) -> list[LandmarkTrack]:
    return [track for track in tracks if track.prominence >= _CONTENDER * tracks[0].prominence]


def _count_peaks(gains: Floats) -> int:
    """Those that rival the highest, with a valley between them."""
    hills = np.cumsum(gains < 0.6 * gains.max())
    return len(set(hills[gains >= _RIVAL * gains.max()]))
