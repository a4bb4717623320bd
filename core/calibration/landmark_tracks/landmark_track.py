"""A trail: one person's landmarks in one video, over time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...body import landmarks

# The landmarks that are used: the face's and the fingers' others only repeat their neighbours.
USED = np.array(
    [
        0,
        *landmarks.pair("ear"),
        *landmarks.LIMB_JOINTS,
        *landmarks.pair("heel"),
        *landmarks.pair("toe"),
    ]
)
MIRROR = np.array([list(USED).index(other) for other in landmarks.MIRROR[USED]])
UPPER: Bools = np.less(USED, landmarks.HIPS[0])  # the network flips each half by itself

_SMOOTH_SECONDS = 0.035
_FLIP_COST = 0.6  # reaches of jumping, for a second of the network having left for right


def pair(part: str) -> list[int]:
    """The places in `USED` of the left and the right landmark of that name."""
    return [list(USED).index(index) for index in landmarks.pair(part)]


CHAIN: Ints = np.array([pair(part) for part in ("ankle", "knee", "hip", "shoulder")])


def reaches(points: Floats) -> Floats:
    """(...): `landmarks.reach` of used landmarks (..., L, 2 or 3)."""
    return np.linalg.norm(np.diff(points[..., CHAIN, :], axis=-3), axis=-1).sum(-2).mean(-1)


@dataclass(frozen=True, eq=False)
class LandmarkTrack:
    times: Floats  # (F,) seconds into the footage, evenly spaced
    pixels: Floats  # (F, L, 2), of the `USED` landmarks
    weights: Floats  # (F, L) from 0 to 1; all 0 where the person was not seen

    @cached_property
    def seen(self) -> Bools:
        """(F,)."""
        return self.weights.any(axis=1)

    @cached_property
    def size(self) -> float:
        """The person's usual reach, in pixels."""
        return float(np.median(reaches(self.pixels[self.seen]))) if self.seen.any() else 0.0

    @property
    def prominence(self) -> float:
        """High for someone near the camera, in full view, for long."""
        return float(self.size * self.weights.mean())

    @property
    def step(self) -> float:
        """Seconds between samples."""
        return float(self.times[1] - self.times[0]) if len(self.times) > 1 else 1.0

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Pixels (..., L, 2) and weights (..., L) at times (...), weightless beyond the trail."""
        places = np.round((times - self.times[0]) / self.step, 10)
        last = len(self.times) - 1
        early, late = (np.clip(f(places), 0, last).astype(int) for f in (np.floor, np.ceil))
        share = np.clip(places - early, 0, 1)[..., None, None]
        pixels = (1 - share) * self.pixels[early] + share * self.pixels[late]
        inside = ((places >= 0) & (places <= last))[..., None]
        return pixels, np.minimum(self.weights[early], self.weights[late]) * inside

    def steadied(self) -> "LandmarkTrack":
        """Without the network's brief flips of left and right, and lightly smoothed."""
        pixels, weights = self.pixels.copy(), self.weights.copy()
        for half in (UPPER, ~UPPER):
            flips = np.ix_(self._flips(half), half)
            pixels[flips], weights[flips] = (a[:, MIRROR][flips] for a in (pixels, weights))
        # Between two noisy samples lies a less noisy one, which would draw offsets to halves.
        whole = np.flatnonzero(self.seen[:-2] & self.seen[1:-1] & self.seen[2:]) + 1
        share = 0.25 * min(1.0, (_SMOOTH_SECONDS / self.step) ** 2)
        pixels[whole] += share * (pixels[whole - 1] + pixels[whole + 1] - 2 * pixels[whole])
        return replace(self, pixels=pixels, weights=weights)

    def _flips(self, half: Bools) -> Bools:
        """(F,) the likeliest flips, by Viterbi: each costs a little, and so does each jump."""
        spans = (self.pixels - self.pixels[:, MIRROR])[:, half] / (self.size + 1e-9)
        linked = self.seen[:-1] & self.seen[1:]
        keep, change = (
            linked * np.linalg.norm(spans[1:] - sign * spans[:-1], axis=-1).mean(axis=1)
            for sign in (1, -1)
        )
        own = np.array([0, _FLIP_COST * self.step])
        costs, sources = own, []
        for same, other in zip(keep, change, strict=True):
            ways = costs + np.array([[same, other], [other, same]])
            sources.append(ways.argmin(axis=1))
            costs = ways.min(axis=1) + own
        states = [int(costs.argmin())]
        for source in reversed(sources):
            states.append(source[states[-1]])
        return np.array(states[::-1], bool)
