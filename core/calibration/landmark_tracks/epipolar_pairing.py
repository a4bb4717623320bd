"""Matches landmark tracks between views by epipolar geometry, with or without known cameras."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...arrays import Floats
from ...geometry import rotations
from ...geometry.camera import Camera
from ...solvers.robust_loss import cauchy_loss, cauchy_weights
from .landmark_track import MIRROR, UPPER_BODY, LandmarkTrack


@dataclass(frozen=True)
class EpipolarCostOptions:
    """Sampling and robust loss of the epipolar cost."""

    sigma: float = 0.02  # reaches, of a landmark's distance from its epipolar line
    max_distance: float = 0.25  # reaches; a landmark further off costs no more
    samples: int = 32  # of the time that two tracks share
    min_samples: int = 4  # that two tracks must share
    iterations: int = 4  # of IRLS on the fundamental matrix
    batch_size: int = 64  # lags that are evaluated at once
    window: float = 0.5  # seconds for which one fundamental matrix holds, if a camera moves
    max_windows: int = 12  # spread over a track


_OPTIONS = EpipolarCostOptions()


CameraPair = tuple[Camera, Camera] | None  # None where the cameras are unknown


def epipolar_costs(
    a: LandmarkTrack, b: LandmarkTrack, lags: Floats, cameras: CameraPair
) -> tuple[Floats, Floats]:
    """The costs (S,) and the overlaps (S,) in seconds, at lags (S,) by which b's clock is ahead.

    The cost is the mean of log(1 + (d / σ)²) over the landmarks, with d the Sampson distance in
    reaches; NaN where the tracks hardly overlap. For unknown cameras a fundamental matrix is fitted
    at each lag.
    """
    (a, to_a), (b, to_b) = (
        _normalised(a, cameras and cameras[0]),
        _normalised(b, cameras and cameras[1]),
    )
    essential = None if cameras is None else to_b.T @ _essential(*cameras) @ to_a
    parts = [
        _costs(a, b, lags[at : at + _OPTIONS.batch_size], essential)
        for at in range(0, len(lags), _OPTIONS.batch_size)
    ]
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def windowed_epipolar_costs(
    a: LandmarkTrack, b: LandmarkTrack, lags: Floats
) -> tuple[Floats, Floats]:
    """As `epipolar_costs` for unknown cameras that move: the mean over short windows of `a`.

    One matrix for the whole overlap would favour the lags at which that is short.
    """
    length = max(round(_OPTIONS.window / a.step), _OPTIONS.min_samples + 1)
    seen = np.flatnonzero(a.detected)
    count = min(max(len(seen) // length, 1), _OPTIONS.max_windows)
    starts = seen[np.linspace(0, max(len(seen) - length, 0), count).round().astype(int)]
    windows = [a.samples(slice(start, start + length)) for start in starts]
    costs, overlaps = np.swapaxes([epipolar_costs(w, b, lags, None) for w in windows], 0, 1)
    weights = overlaps * np.isfinite(costs)
    total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    coverage = sum(window.detected.sum() for window in windows) / len(seen)
    return np.nansum(costs * weights, axis=0) / total, overlaps.sum(axis=0) / coverage


def match_actor(
    tracks: Sequence[Sequence[LandmarkTrack]], offsets: Floats, cameras: Sequence[Camera] | None
) -> list[LandmarkTrack | None]:
    """In each view, the track of the one person who is most prominent in all of them together."""
    views = [view for view, own in enumerate(tracks) if own]
    scores = {}
    for i, j in combinations(views, 2):
        lag, pair = offsets[[j]] - offsets[i], (cameras[i], cameras[j]) if cameras else None
        table = np.zeros((len(tracks[i]), len(tracks[j])))
        for (m, n), _ in np.ndenumerate(table):
            a, b = tracks[i][m], tracks[j][n]
            cost = np.nan_to_num(epipolar_costs(a, b, lag, pair)[0][0], nan=np.inf)
            share = a.prominence * b.prominence / tracks[i][0].prominence / tracks[j][0].prominence
            table[m, n] = share * (np.exp(-cost) + 0.02)
        scores[i, j], scores[j, i] = table, table.T

    def greedy_choice(view: int, track: int) -> tuple[float, dict[int, int]]:
        chosen = {view: track}
        for each in 2 * [other for other in views if other != view]:
            votes = [scores[each, other][:, chosen[other]] for other in chosen if other != each]
            chosen[each] = int(np.sum(votes, axis=0).argmax())
        return sum(scores[i, j][chosen[i], chosen[j]] for i, j in combinations(views, 2)), chosen

    candidates = [
        greedy_choice(view, track) for view in views for track in range(len(tracks[view]))
    ]
    best = max(candidates, key=lambda each: each[0])[1] if candidates else {}
    return [own[best[view]] if own else None for view, own in enumerate(tracks)]


def _normalised(track: LandmarkTrack, camera: Camera | None) -> tuple[LandmarkTrack, Floats]:
    """The track undistorted, centred and in reaches, and the map (3, 3) back to the plane z = 1."""
    points = track.pixels
    if camera is not None:
        points = camera.lens.undistort((points - camera.centre) / camera.focal)
    centroid = points[track.detected].mean(axis=(0, 1))
    size = track.size / (max(camera.focal) if camera else 1)
    denormalise = np.array([[size, 0, centroid[0]], [0, size, centroid[1]], [0, 0, 1]])
    return LandmarkTrack(track.times, (points - centroid) / size, track.weights), denormalise


def _essential(a: Camera, b: Camera) -> Floats:
    relative = b.camera_from_world @ np.linalg.inv(a.camera_from_world)
    return rotations.cross_matrix(relative[:3, 3]) @ relative[:3, :3]


def _costs(
    a: LandmarkTrack, b: LandmarkTrack, lags: Floats, essential: Floats | None
) -> tuple[Floats, Floats]:
    """`epipolar_costs` for one batch of lags, on normalised tracks."""
    indices = np.rint((a.times + lags[:, None] - b.times[0]) / b.step).astype(int)
    shared = (
        a.detected & (indices >= 0) & (indices < len(b.times)) & b.detected[indices % len(b.times)]
    )
    counts = shared.sum(axis=1)
    spread = np.linspace(0, 1, min(_OPTIONS.samples, len(a.times)))
    ranks = (spread * np.maximum(counts[:, None] - 1, 0)).round().astype(int)
    samples = np.take_along_axis(np.argsort(~shared, axis=1, kind="stable"), ranks, axis=1)
    other, other_weights = b.at(a.times[samples] + lags[:, None])
    x, y = (np.insert(p, 2, 1, axis=-1).astype(np.float32) for p in (a.pixels[samples], other))
    # Along the first axis: b as it is, and with left and right swapped.
    ys = np.stack([y, y[:, :, MIRROR]])
    confidences = a.weights[samples] * np.stack([other_weights, other_weights[..., MIRROR]]) + 1e-9
    y, weights = ys[0], confidences[0]
    for _ in range(_OPTIONS.iterations if essential is None else 1):
        matrix = _fundamental(x, y, weights) if essential is None else essential
        squares = np.minimum(
            _sampson(matrix.astype(np.float32), x, ys) / _OPTIONS.sigma**2,
            (_OPTIONS.max_distance / _OPTIONS.sigma) ** 2,
        )
        losses = cauchy_loss(squares)
        flipped = np.empty(losses.shape[1:], bool)
        for half in (UPPER_BODY, ~UPPER_BODY):
            means = np.average(losses[..., half], axis=-1, weights=confidences[..., half])
            flipped[..., half] = (means[1] < 0.6 * means[0])[..., None]
        y = np.where(flipped[..., None], ys[1], ys[0])
        weights, loss = (
            np.where(flipped, v[1], v[0]) for v in (cauchy_weights(squares, confidences), losses)
        )
    costs = np.average(loss, axis=(1, 2), weights=np.where(flipped, confidences[1], confidences[0]))
    return np.where(counts >= _OPTIONS.min_samples, costs, np.nan), counts * a.step


def _fundamental(x: Floats, y: Floats, weights: Floats) -> Floats:
    """(S, 3, 3) minimising Σ w·(yᵀ·F·x)² for points (S, F, L, 3), with F's last row and column
    of unit length: they are all of F for a distant person, and then the residual is a distance.
    """
    rows = (y[..., :, None] * x[..., None, :]).reshape(len(x), -1, 9).astype(float)
    normal = rows.swapaxes(1, 2) @ (rows * weights.reshape(len(x), -1, 1))
    affine, rest = [2, 5, 6, 7], [0, 1, 3, 4, 8]
    # Perspective is mild, and left free it would explain away any mismatch.
    damping = np.diag([1e-3, 1e-3, 1e-3, 1e-3, 1e-9]) * normal[:, 8, 8, None, None]
    coupling = normal[:, rest][:, :, affine]
    eliminated = np.linalg.solve(normal[:, rest][:, :, rest] + damping, coupling)
    reduced = normal[:, affine][:, :, affine] - coupling.swapaxes(1, 2) @ eliminated
    matrix = np.empty((len(x), 9))
    matrix[:, affine] = np.linalg.eigh(reduced)[1][..., 0]
    matrix[:, rest] = -(eliminated @ matrix[:, affine, None])[..., 0]
    return matrix.reshape(-1, 3, 3)


def _sampson(matrix: Floats, x: Floats, y: Floats) -> Floats:
    """Squared Sampson distances (..., S, F, L) for matrices (S, 3, 3), or one for all."""
    matrix = matrix.reshape(-1, 1, 3, 3)
    lines_in_b, lines_in_a = x @ matrix.swapaxes(-1, -2), y @ matrix
    squared_gradient = (
        lines_in_b[..., 0] ** 2
        + lines_in_b[..., 1] ** 2
        + lines_in_a[..., 0] ** 2
        + lines_in_a[..., 1] ** 2
    )
    return np.einsum("...i,...i->...", y, lines_in_b) ** 2 / (squared_gradient + 1e-20)
