"""Square image patches, matched by normalised cross-correlation (NCC) under an affine warp.

A warp (2, 3) maps a patch's own offsets (u, v, 1) to a picture's pixels. Matching is invariant to
brightness and contrast.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Floats, Image, Ints
from ...jit import kernel

RADIUS = 7  # pixels from a patch's centre to its edge
_SIDE = 2 * RADIUS + 1
_MAX_ITERATIONS = 8  # of an alignment
_STEP_TOLERANCE = 0.03  # pixels; alignment stops at a smaller step
_WARP_DAMPING = 0.03  # relative, on the linear part: a plain corner looks the same at any scale
_SWEEP_STEP = 1.5  # pixels between the samples of a search path
_PEAK_RADIUS = 5.0  # pixels; matches closer than this are one peak


@dataclass(frozen=True, eq=False)
class ImagePatches:
    """N templates, each with the damped pseudoinverse of its Jacobian for alignment."""

    templates: Floats  # (N, side²) float32, with mean 0 and length 1
    pseudoinverses: Floats  # (N, 6, side²) float32: from intensity residuals to a warp update

    @classmethod
    def cut(cls, grey: Image, pixels: Ints) -> "ImagePatches":
        """The patches round pixels (N, 2), which are more than `RADIUS` from the border."""
        steps = np.arange(-RADIUS - 1, RADIUS + 2)
        padded = grey[pixels[:, 1, None, None] + steps[:, None], pixels[:, 0, None, None] + steps]
        padded = padded.astype(np.float32)
        inner = padded[:, 1:-1, 1:-1]
        gradients = (
            padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2],
            padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1],
        )
        templates, grad_x, grad_y = (each.reshape(-1, _SIDE**2) for each in (inner, *gradients))
        templates = templates - templates.mean(1, keepdims=True)
        norm = np.linalg.norm(templates, axis=1, keepdims=True) + 1e-3
        templates /= norm
        v, u = np.indices((_SIDE, _SIDE), np.float32).reshape(2, -1) - RADIUS
        jacobian = np.stack(
            [s * w / (2 * norm) for s in (grad_x, grad_y) for w in (u, v, 1)], axis=1
        )
        # Project out what a change of brightness or contrast would explain.
        jacobian -= (
            jacobian.mean(2, keepdims=True) + (jacobian @ templates[..., None]) * templates[:, None]
        )
        hessian = jacobian @ jacobian.swapaxes(1, 2)
        gradient_energy = (hessian[:, 2, 2] + hessian[:, 5, 5])[:, None, None] + 1e-6
        hessian += gradient_energy * np.diag(
            [_WARP_DAMPING * RADIUS**2, _WARP_DAMPING * RADIUS**2, 1e-3] * 2
        )
        return cls(templates, np.linalg.inv(hessian).astype(np.float32) @ jacobian)

    def take(self, kept: Ints) -> "ImagePatches":
        return ImagePatches(self.templates[kept], self.pseudoinverses[kept])

    def joined(self, other: "ImagePatches") -> "ImagePatches":
        return ImagePatches(
            np.vstack([self.templates, other.templates]),
            np.vstack([self.pseudoinverses, other.pseudoinverses]),
        )

    def align(self, grey: Image, guesses: Floats) -> tuple[Floats, Floats]:
        """The warps (N, 2, 3) refined from `guesses`, and their NCC (N,)."""
        warps = np.array(guesses, float, order="C")
        return warps, _align(self.templates, self.pseudoinverses, grey, warps)

    def sweep(self, grey: Image, paths: Floats) -> tuple[Floats, Floats]:
        """The best warp (N, 2, 3) along each patch's R search paths (N, R, K, 2, 3) of K warps.

        NaN warps in a path are skipped. Also returns the NCC (N, 2) of the best and second-best
        peak.
        """
        sparse = self.templates.reshape(-1, _SIDE, _SIDE)[:, ::2, ::2].reshape(len(paths), -1)
        sparse = sparse - sparse.mean(1, keepdims=True)
        sparse /= np.linalg.norm(sparse, axis=1, keepdims=True) + 1e-6
        return _sweep(sparse, grey, np.ascontiguousarray(paths, float))


def translation_warps(pixels: Floats) -> Floats:
    """Warps (N, 2, 3) that only translate to `pixels` (N, 2)."""
    return np.concatenate([np.tile(np.eye(2), (len(pixels), 1, 1)), pixels[..., None]], axis=2)


def transfer_warps(warps: Floats, homography: Floats) -> Floats:
    """Warps (N, 2, 3) transferred to another picture by a homography."""
    centres = warps[:, :, 2]
    ends = np.stack([centres + warps[:, :, 0], centres + warps[:, :, 1], centres], axis=1)
    moved = cv2.perspectiveTransform(ends, homography).swapaxes(1, 2)
    moved[:, :, :2] -= moved[:, :, 2:]
    return moved


@kernel
def _sample_patch(grey: Image, warp: Floats, stride: np.int64, out: Floats) -> bool:
    """Write the warped patch to `out`, with mean 0 and norm 1. False if it leaves the picture."""
    half_width = RADIUS * (abs(warp[0, 0]) + abs(warp[0, 1]))
    half_height = RADIUS * (abs(warp[1, 0]) + abs(warp[1, 1]))
    x0, y0 = warp[0, 2], warp[1, 2]
    if not (
        half_width < x0 < grey.shape[1] - 1.01 - half_width
        and half_height < y0 < grey.shape[0] - 1.01 - half_height
    ):
        return False
    n, total, squares = 0, 0.0, 0.0
    for v in range(-RADIUS, RADIUS + 1, stride):
        for u in range(-RADIUS, RADIUS + 1, stride):
            x, y = x0 + warp[0, 0] * u + warp[0, 1] * v, y0 + warp[1, 0] * u + warp[1, 1] * v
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
def _align(templates: Floats, pseudoinverses: Floats, grey: Image, warps: Floats) -> Floats:
    """Baker and Matthews' inverse compositional alignment. Updates `warps`, returns the NCC."""
    scores, sampled, step = np.zeros(len(templates)), np.empty(_SIDE**2, np.float32), np.empty(6)
    for n in range(len(templates)):
        warp = warps[n]
        for _ in range(_MAX_ITERATIONS):
            if not _sample_patch(grey, warp, np.int64(1), sampled):
                scores[n] = 0
                break
            scores[n] = _dot(templates[n], sampled)
            for k in range(6):
                step[k] = _dot(pseudoinverses[n, k], sampled) / max(scores[n], 0.5)
            for r in range(2):
                a, b = warp[r, 0], warp[r, 1]
                for c in range(3):
                    warp[r, c] -= a * step[c] + b * step[3 + c]
            if abs(step[2]) + abs(step[5]) < _STEP_TOLERANCE:
                break
    return scores


@kernel
def _sweep(templates: Floats, grey: Image, paths: Floats) -> tuple[Floats, Floats]:
    best, scores = np.zeros((len(templates), 2, 3)), np.zeros((len(templates), 2))
    sampled, warp = np.empty(templates.shape[1], np.float32), np.empty((2, 3))
    for n in range(len(templates)):
        for path in paths[n]:
            for k in range(len(path) - 1):
                a, b = path[k], path[k + 1]
                length = abs(b[0, 2] - a[0, 2]) + abs(b[1, 2] - a[1, 2])
                count = int(length / _SWEEP_STEP) + 1 if length < grey.shape[1] else 0
                for i in range(count):
                    for r in range(2):
                        for c in range(3):
                            warp[r, c] = a[r, c] + (b[r, c] - a[r, c]) * i / count
                    if not _sample_patch(grey, warp, np.int64(2), sampled):
                        continue
                    score = _dot(templates[n], sampled)
                    distance = abs(warp[0, 2] - best[n, 0, 2]) + abs(warp[1, 2] - best[n, 1, 2])
                    if distance > _PEAK_RADIUS:
                        scores[n, 1] = max(scores[n, 1], min(score, scores[n, 0]))
                    if score > scores[n, 0]:
                        scores[n, 0] = score
                        for r in range(2):
                            for c in range(3):
                                best[n, r, c] = warp[r, c]
    return best, scores
