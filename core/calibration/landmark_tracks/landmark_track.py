"""A landmark track: one person's 2D landmarks in one video, over time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...body import landmarks

# The landmarks that are used. The rest, on the face and fingers, only repeat their neighbours.
USED = np.array(
    [
        0,
        *landmarks.pair("ear"),
        *landmarks.LIMB_JOINTS,
        *landmarks.pair("heel"),
        *landmarks.pair("toe"),
    ]
)
# (L,) the index in `USED` of each one's counterpart on the other side.
MIRROR = np.array([list(USED).index(other) for other in landmarks.MIRROR[USED]])
UPPER_BODY: Bools = np.less(USED, landmarks.HIPS[0])  # the network flips each half by itself

_SMOOTH_SECONDS = 0.035  # samples further apart than this are smoothed less
_FLIP_COST = 0.6  # reaches of jump that cost as much as a second with left and right swapped


def pair(part: str) -> list[int]:
    """The indices in `USED` of the left and the right landmark of that name."""
    return [list(USED).index(index) for index in landmarks.pair(part)]


_REACH_CHAIN: Ints = np.array([pair(part) for part in ("ankle", "knee", "hip", "shoulder")])


def reaches(points: Floats) -> Floats:
    """(...): `landmarks.reach` of used landmarks (..., L, 2 or 3)."""
    return np.linalg.norm(np.diff(points[..., _REACH_CHAIN, :], axis=-3), axis=-1).sum(-2).mean(-1)


@dataclass(frozen=True, eq=False)
class LandmarkTrack:
    """One person's landmarks at F samples of one video."""

    times: Floats  # (F,) seconds into the footage, evenly spaced
    pixels: Floats  # (F, L, 2), of the `USED` landmarks
    weights: Floats  # (F, L) from 0 to 1; all 0 where the person was not seen

    @cached_property
    def detected(self) -> Bools:
        """(F,) whether the person was detected in each sample."""
        return self.weights.any(axis=1)

    @cached_property
    def size(self) -> float:
        """The person's median reach, in pixels."""
        return float(np.median(reaches(self.pixels[self.detected]))) if self.detected.any() else 0.0

    @property
    def prominence(self) -> float:
        """High for someone near the camera, in full view, for long."""
        return float(self.size * self.weights.mean())

    @property
    def step(self) -> float:
        """Seconds between samples."""
        return float(self.times[1] - self.times[0]) if len(self.times) > 1 else 1.0

    def samples(self, rows: slice) -> "LandmarkTrack":
        return LandmarkTrack(self.times[rows], self.pixels[rows], self.weights[rows])

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Interpolated pixels (..., L, 2) and weights (..., L); weight 0 outside the track."""
        indices = np.round((times - self.times[0]) / self.step, 10)
        last = len(self.times) - 1
        early, late = (np.clip(f(indices), 0, last).astype(int) for f in (np.floor, np.ceil))
        fraction = np.clip(indices - early, 0, 1)[..., None, None]
        pixels = (1 - fraction) * self.pixels[early] + fraction * self.pixels[late]
        inside = ((indices >= 0) & (indices <= last))[..., None]
        return pixels, np.minimum(self.weights[early], self.weights[late]) * inside

    def smoothed(self) -> "LandmarkTrack":
        """Without the network's brief flips of left and right, and lightly smoothed."""
        pixels, weights = self.pixels.copy(), self.weights.copy()
        for half in (UPPER_BODY, ~UPPER_BODY):
            flips = np.ix_(self._flips(half), half)
            pixels[flips], weights[flips] = (a[:, MIRROR][flips] for a in (pixels, weights))
        # Interpolation averages out noise, which would bias time offsets towards half samples.
        interior = np.flatnonzero(self.detected[:-2] & self.detected[1:-1] & self.detected[2:]) + 1
        fraction = 0.25 * min(1.0, (_SMOOTH_SECONDS / self.step) ** 2)
        pixels[interior] += fraction * (
            pixels[interior - 1] + pixels[interior + 1] - 2 * pixels[interior]
        )
        return replace(self, pixels=pixels, weights=weights)

    def _flips(self, half: Bools) -> Bools:
        """(F,) the likeliest flips, by Viterbi: each costs a little, and so does each jump."""
        left_right = (self.pixels - self.pixels[:, MIRROR])[:, half] / (self.size + 1e-9)
        linked = self.detected[:-1] & self.detected[1:]
        keep_costs, switch_costs = (
            linked * np.linalg.norm(left_right[1:] - sign * left_right[:-1], axis=-1).mean(axis=1)
            for sign in (1, -1)
        )
        state_costs = np.array([0, _FLIP_COST * self.step])
        costs, backpointers = state_costs, []
        for same, other in zip(keep_costs, switch_costs, strict=True):
            path_costs = costs + np.array([[same, other], [other, same]])
            backpointers.append(path_costs.argmin(axis=1))
            costs = path_costs.min(axis=1) + state_costs
        states = [int(costs.argmin())]
        for source in reversed(backpointers):
            states.append(source[states[-1]])
        return np.array(states[::-1], bool)
