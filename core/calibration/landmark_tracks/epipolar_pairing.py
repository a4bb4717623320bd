"""How well two views' trails fit one person, by epipolar geometry, with or without cameras."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...arrays import Floats
from ...geometry import rotations
from ...geometry.camera import Camera
from .landmark_track import MIRROR, UPPER, LandmarkTrack

NOISE = 0.02  # reaches: a landmark's usual distance from its epipolar line
_SAMPLES = 32  # of the time that two trails share
_FEWEST_SAMPLES = 4
_ROUNDS = 4
_BATCH = 64
_WORST = 0.25  # reaches; a landmark further off costs no more

Pair = tuple[Camera, Camera] | None  # None where the cameras are unknown


def epipolar_costs(
    a: LandmarkTrack, b: LandmarkTrack, shifts: Floats, cameras: Pair
) -> tuple[Floats, Floats]:
    """For each of the seconds (S,) by which b's clock is ahead of a's: a cost, and the time shared.

    The cost is the mean of log(1 + (d / NOISE)²) over the landmarks, with d Sampson's distance in
    reaches; NaN where the trails hardly meet. Unknown cameras get the geometry that fits best.
    """
    (a, to_a), (b, to_b) = (
        _levelled(a, cameras and cameras[0]),
        _levelled(b, cameras and cameras[1]),
    )
    known = None if cameras is None else to_b.T @ _essential(*cameras) @ to_a
    parts = [_costs(a, b, shifts[at : at + _BATCH], known) for at in range(0, len(shifts), _BATCH)]
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def match_actor(
    tracks: Sequence[Sequence[LandmarkTrack]], offsets: Floats, cameras: Sequence[Camera] | None
) -> list[LandmarkTrack | None]:
    """In each view, the trail of the one person who is most prominent in all of them together."""
    views = [view for view, own in enumerate(tracks) if own]
    merits = {}
    for i, j in combinations(views, 2):
        shift, pair = offsets[[j]] - offsets[i], (cameras[i], cameras[j]) if cameras else None
        table = np.zeros((len(tracks[i]), len(tracks[j])))
        for (m, n), _ in np.ndenumerate(table):
            a, b = tracks[i][m], tracks[j][n]
            cost = np.nan_to_num(epipolar_costs(a, b, shift, pair)[0][0], nan=np.inf)
            share = a.prominence * b.prominence / tracks[i][0].prominence / tracks[j][0].prominence
            table[m, n] = share * (np.exp(-cost) + 0.02)
        merits[i, j], merits[j, i] = table, table.T

    def grown(view: int, track: int) -> tuple[float, dict[int, int]]:
        chosen = {view: track}
        for each in 2 * [other for other in views if other != view]:
            votes = [merits[each, other][:, chosen[other]] for other in chosen if other != each]
            chosen[each] = int(np.sum(votes, axis=0).argmax())
        return sum(merits[i, j][chosen[i], chosen[j]] for i, j in combinations(views, 2)), chosen

    tries = [grown(view, track) for view in views for track in range(len(tracks[view]))]
    best = max(tries, key=lambda each: each[0])[1] if tries else {}
    return [own[best[view]] if own else None for view, own in enumerate(tracks)]


def _levelled(track: LandmarkTrack, camera: Camera | None) -> tuple[LandmarkTrack, Floats]:
    """The trail undistorted, centred and in reaches, and the map (3, 3) back to the plane z = 1."""
    points = track.pixels
    if camera is not None:
        points = camera.lens.undistort((points - camera.centre) / camera.focal)
    middle = points[track.seen].mean(axis=(0, 1))
    size = track.size / (max(camera.focal) if camera else 1)
    back = np.array([[size, 0, middle[0]], [0, size, middle[1]], [0, 0, 1]])
    return LandmarkTrack(track.times, (points - middle) / size, track.weights), back


def _essential(a: Camera, b: Camera) -> Floats:
    relative = b.camera_from_world @ np.linalg.inv(a.camera_from_world)
    return rotations.cross_matrix(relative[:3, 3]) @ relative[:3, :3]


def _costs(
    a: LandmarkTrack, b: LandmarkTrack, shifts: Floats, known: Floats | None
) -> tuple[Floats, Floats]:
    places = np.rint((a.times + shifts[:, None] - b.times[0]) / b.step).astype(int)
    shared = a.seen & (places >= 0) & (places < len(b.times)) & b.seen[places % len(b.times)]
    counts = shared.sum(axis=1)
    ranks = (np.linspace(0, 1, _SAMPLES) * np.maximum(counts[:, None] - 1, 0)).round().astype(int)
    samples = np.take_along_axis(np.argsort(~shared, axis=1, kind="stable"), ranks, axis=1)
    other, other_weights = b.at(a.times[samples] + shifts[:, None])
    x, y = (np.insert(p, 2, 1, axis=-1).astype(np.float32) for p in (a.pixels[samples], other))
    # Along the first axis: b as it is, and with left for right.
    ys = np.stack([y, y[:, :, MIRROR]])
    trust = a.weights[samples] * np.stack([other_weights, other_weights[..., MIRROR]]) + 1e-9
    y, weights = ys[0], trust[0]
    for _ in range(_ROUNDS if known is None else 1):
        matrix = _fundamental(x, y, weights) if known is None else known
        squares = np.minimum(
            _sampson(matrix.astype(np.float32), x, ys) / NOISE**2, (_WORST / NOISE) ** 2
        )
        losses = np.log1p(squares)
        flipped = np.empty(losses.shape[1:], bool)
        for half in (UPPER, ~UPPER):
            means = np.average(losses[..., half], axis=-1, weights=trust[..., half])
            flipped[..., half] = (means[1] < 0.6 * means[0])[..., None]
        y = np.where(flipped[..., None], ys[1], ys[0])
        weights, loss = (np.where(flipped, v[1], v[0]) for v in (trust / (1 + squares), losses))
    costs = np.average(loss, axis=(1, 2), weights=np.where(flipped, trust[1], trust[0]))
    return np.where(counts >= _FEWEST_SAMPLES, costs, np.nan), counts * a.step


def _fundamental(x: Floats, y: Floats, weights: Floats) -> Floats:
    """(S, 3, 3) minimising Σ w·(yᵀ·F·x)² for points (S, F, L, 3), with F's last row and column
    of unit length: they are all of F for a distant person, and then the residual is a distance.
    """
    rows = (y[..., :, None] * x[..., None, :]).reshape(len(x), -1, 9).astype(float)
    normal = rows.swapaxes(1, 2) @ (rows * weights.reshape(len(x), -1, 1))
    affine, rest = [2, 5, 6, 7], [0, 1, 3, 4, 8]
    # Perspective is mild, and left free it would explain away any mismatch.
    damping = np.diag([1e-3, 1e-3, 1e-3, 1e-3, 1e-9]) * normal[:, 8, 8, None, None]
    ties = normal[:, rest][:, :, affine]
    follow = np.linalg.solve(normal[:, rest][:, :, rest] + damping, ties)
    reduced = normal[:, affine][:, :, affine] - ties.swapaxes(1, 2) @ follow
    matrix = np.empty((len(x), 9))
    matrix[:, affine] = np.linalg.eigh(reduced)[1][..., 0]
    matrix[:, rest] = -(follow @ matrix[:, affine, None])[..., 0]
    return matrix.reshape(-1, 3, 3)


def _sampson(matrix: Floats, x: Floats, y: Floats) -> Floats:
    """Squared distances (..., S, F, L) for matrices (S, 3, 3), or one for all."""
    matrix = matrix.reshape(-1, 1, 3, 3)
    forth, back = x @ matrix.swapaxes(-1, -2), y @ matrix
    slopes = forth[..., 0] ** 2 + forth[..., 1] ** 2 + back[..., 0] ** 2 + back[..., 1] ** 2
    return np.einsum("...i,...i->...", y, forth) ** 2 / (slopes + 1e-20)
