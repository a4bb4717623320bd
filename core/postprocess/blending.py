"""Blends a forward and a backward track between two corrections into one motion."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..body.skeleton import Pose, Skeleton
from ..geometry import rotations

_CROSSFADE_FRAMES = 3  # on each side of the crossover
_EASE_FRAMES = 10  # over which a correction's offset fades out


def interpolate(a: Pose, b: Pose, factor: float) -> Pose:
    """`a` at factor 0 and `b` at 1, with slerp for the rotations."""
    return apply_delta(a, a, b, factor)


def find_crossover(
    skeleton: Skeleton, forward: Sequence[Pose], backward: Sequence[Pose], costs: Floats
) -> int:
    """The index at which to switch from `forward` to `backward`, both in ascending frame order.

    `costs` (2, F) is each track's fit error, in metres. The choice minimises the distance between
    the two tracks over the crossfade, plus the cost of all the frames that are kept.
    """
    joint_distances = [
        np.linalg.norm(skeleton.joints(a) - skeleton.joints(b), axis=-1).max()
        for a, b in zip(forward, backward, strict=True)
    ]
    width = 2 * _CROSSFADE_FRAMES + 1
    gaps = np.convolve(
        np.pad(joint_distances, _CROSSFADE_FRAMES, "edge"), np.full(width, 1 / width), "valid"
    )
    cost_difference = costs[0] - costs[1]
    cumulative_cost = np.cumsum(cost_difference) - cost_difference / 2
    return int(np.argmin((gaps + cumulative_cost)[1:-1])) + 1


def blend_tracks(
    forward: Sequence[Pose], backward: Sequence[Pose], crossover: int, first: Pose, last: Pose
) -> list[Pose]:
    """Crossfade the tracks around `crossover`, then ease the ends to `first` and `last`."""
    end = len(forward) - 1
    low, high = max(crossover - _CROSSFADE_FRAMES, 0), min(crossover + _CROSSFADE_FRAMES, end)
    blended = [
        interpolate(a, b, smoothstep_falloff(high - index, high - low))
        for index, (a, b) in enumerate(zip(forward, backward, strict=True))
    ]
    length = min(_EASE_FRAMES, end)
    joined = []
    for index, pose in enumerate(blended):
        eased = apply_delta(pose, blended[0], first, smoothstep_falloff(index, length))
        joined.append(
            apply_delta(eased, blended[-1], last, smoothstep_falloff(end - index, length))
        )
    return joined


def apply_delta(pose: Pose, origin: Pose, target: Pose, factor: float) -> Pose:
    """`pose`, moved by `factor` times the difference from `origin` to `target`."""
    rotation = rotations.from_vector(factor * rotations.between(origin.rotations, target.rotations))
    translation = factor * (target.translations - origin.translations)
    return Pose(
        rotations.multiply(pose.rotations, rotation), pose.translations + translation, pose.scales
    )


def smoothstep_falloff(distances: Any, length: float) -> Any:
    """1 − smoothstep: from 1 at distance 0 to 0 at `length`. Takes a number or an array."""
    x = np.clip(distances / length, 0, 1)
    return 1 - x * x * (3 - 2 * x)
