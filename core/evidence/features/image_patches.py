"""Small squares of a picture, found again in others under an affine warp and any change of light.

A place (2, 3) takes a patch's own offsets (u, v, 1) to a picture's pixels.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Floats, Image, Ints
from ...jit import kernel

RADIUS = 7
_SIDE = 2 * RADIUS + 1
_STEPS = 8
_SETTLED = 0.03  # pixels
_STIFFNESS = 0.03  # a plain corner looks the same at any scale, so its warp has to be held
_SWEEP_STEP = 1.5  # pixels
_SAME_PEAK = 5.0  # pixels


@dataclass(frozen=True, eq=False)
class ImagePatches:
    greys: Floats  # (N, side²) float32, with mean 0 and length 1
    solvers: Floats  # (N, 6, side²) float32: from differences of greys to a change of place

    @classmethod
    def cut(cls, grey: Image, pixels: Ints) -> "ImagePatches":
        """Round pixels (N, 2), which are more than `RADIUS` from the border."""
        steps = np.arange(-RADIUS - 1, RADIUS + 2)
        wide = grey[pixels[:, 1, None, None] + steps[:, None], pixels[:, 0, None, None] + steps]
        wide = wide.astype(np.float32)
        inner = wide[:, 1:-1, 1:-1]
        slopes = (wide[:, 1:-1, 2:] - wide[:, 1:-1, :-2], wide[:, 2:, 1:-1] - wide[:, :-2, 1:-1])
        greys, across, down = (each.reshape(-1, _SIDE**2) for each in (inner, *slopes))
        greys = greys - greys.mean(1, keepdims=True)
        length = np.linalg.norm(greys, axis=1, keepdims=True) + 1e-3
        greys /= length
        v, u = np.indices((_SIDE, _SIDE), np.float32).reshape(2, -1) - RADIUS
        rows = np.stack([s * w / (2 * length) for s in (across, down) for w in (u, v, 1)], axis=1)
        # What a change of brightness or contrast would explain says nothing about the place.
        rows -= rows.mean(2, keepdims=True) + (rows @ greys[..., None]) * greys[:, None]
        normal = rows @ rows.swapaxes(1, 2)
        sharpness = (normal[:, 2, 2] + normal[:, 5, 5])[:, None, None] + 1e-6
        normal += sharpness * np.diag([_STIFFNESS * RADIUS**2, _STIFFNESS * RADIUS**2, 1e-3] * 2)
        return cls(greys, np.linalg.inv(normal).astype(np.float32) @ rows)

    def take(self, kept: Ints) -> "ImagePatches":
        return ImagePatches(self.greys[kept], self.solvers[kept])

    def joined(self, more: "ImagePatches") -> "ImagePatches":
        return ImagePatches(
            np.vstack([self.greys, more.greys]), np.vstack([self.solvers, more.solvers])
        )

    def align(self, grey: Image, guesses: Floats) -> tuple[Floats, Floats]:
        """The places (N, 2, 3) nearest the guesses, and the correlation (N,) there."""
        places = np.array(guesses, float, order="C")
        return places, _align(self.greys, self.solvers, grey, places)

    def sweep(self, grey: Image, routes: Floats) -> tuple[Floats, Floats]:
        """The best place along each patch's routes (N, R, K, 2, 3) of K places, NaN where none.

        Also the best correlation (N, 2) there, and anywhere else on the routes.
        """
        sparse = self.greys.reshape(-1, _SIDE, _SIDE)[:, ::2, ::2].reshape(len(routes), -1)
        sparse = sparse - sparse.mean(1, keepdims=True)
        sparse /= np.linalg.norm(sparse, axis=1, keepdims=True) + 1e-6
        return _sweep(sparse, grey, np.ascontiguousarray(routes, float))


def placed_at(pixels: Floats) -> Floats:
    """Unwarped places (N, 2, 3)."""
    return np.concatenate([np.tile(np.eye(2), (len(pixels), 1, 1)), pixels[..., None]], axis=2)


def carried(places: Floats, homography: Floats) -> Floats:
    """Places (N, 2, 3) in one picture as they are in another."""
    centres = places[:, :, 2]
    ends = np.stack([centres + places[:, :, 0], centres + places[:, :, 1], centres], axis=1)
    moved = cv2.perspectiveTransform(ends, homography).swapaxes(1, 2)
    moved[:, :, :2] -= moved[:, :, 2:]
    return moved


@kernel
def _sample(grey: Image, place: Floats, stride: np.int64, out: Floats) -> bool:
    """Write the greys under a place, with mean 0 and length 1. False if it leaves the picture."""
    wide = RADIUS * (abs(place[0, 0]) + abs(place[0, 1]))
    tall = RADIUS * (abs(place[1, 0]) + abs(place[1, 1]))
    x0, y0 = place[0, 2], place[1, 2]
    if not (wide < x0 < grey.shape[1] - 1.01 - wide and tall < y0 < grey.shape[0] - 1.01 - tall):
        return False
    n, total, squares = 0, 0.0, 0.0
    for v in range(-RADIUS, RADIUS + 1, stride):
        for u in range(-RADIUS, RADIUS + 1, stride):
            x, y = x0 + place[0, 0] * u + place[0, 1] * v, y0 + place[1, 0] * u + place[1, 1] * v
            j, i = np.uint32(x), np.uint32(y)
            right, below = j + np.uint32(1), i + np.uint32(1)
            top = grey[i, j] + (x - j) * (float(grey[i, right]) - grey[i, j])
            bottom = grey[below, j] + (x - j) * (float(grey[below, right]) - grey[below, j])
            value = top + (y - i) * (bottom - top)
            out[n], total, squares = value, total + value, squares + value * value
            n += 1
    mean, gain = np.float32(total / n), np.float32((abs(squares - total**2 / n) + 1e-3) ** -0.5)
    for k in range(n):
        out[k] = (out[k] - mean) * gain
    return True


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = np.float32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return float(total)


@kernel
def _align(greys: Floats, solvers: Floats, grey: Image, places: Floats) -> Floats:
    """Baker and Matthews' inverse compositional steps."""
    scores, seen, step = np.zeros(len(greys)), np.empty(_SIDE**2, np.float32), np.empty(6)
    for n in range(len(greys)):
        place = places[n]
        for _ in range(_STEPS):
            if not _sample(grey, place, np.int64(1), seen):
                scores[n] = 0
                break
            scores[n] = _dot(greys[n], seen)
            for k in range(6):
                step[k] = _dot(solvers[n, k], seen) / max(scores[n], 0.5)
            for r in range(2):
                a, b = place[r, 0], place[r, 1]
                for c in range(3):
                    place[r, c] -= a * step[c] + b * step[3 + c]
            if abs(step[2]) + abs(step[5]) < _SETTLED:
                break
    return scores


@kernel
def _sweep(greys: Floats, grey: Image, routes: Floats) -> tuple[Floats, Floats]:
    best, scores = np.zeros((len(greys), 2, 3)), np.zeros((len(greys), 2))
    seen, place = np.empty(greys.shape[1], np.float32), np.empty((2, 3))
    for n in range(len(greys)):
        for route in routes[n]:
            for k in range(len(route) - 1):
                a, b = route[k], route[k + 1]
                length = abs(b[0, 2] - a[0, 2]) + abs(b[1, 2] - a[1, 2])
                count = int(length / _SWEEP_STEP) + 1 if length < grey.shape[1] else 0
                for i in range(count):
                    for r in range(2):
                        for c in range(3):
                            place[r, c] = a[r, c] + (b[r, c] - a[r, c]) * i / count
                    if not _sample(grey, place, np.int64(2), seen):
                        continue
                    score = _dot(greys[n], seen)
                    apart = abs(place[0, 2] - best[n, 0, 2]) + abs(place[1, 2] - best[n, 1, 2])
                    if apart > _SAME_PEAK:
                        scores[n, 1] = max(scores[n, 1], min(score, scores[n, 0]))
                    if score > scores[n, 0]:
                        scores[n, 0] = score
                        for r in range(2):
                            for c in range(3):
                                best[n, r, c] = place[r, c]
    return best, scores
