"""One motion from a forward and a backward track between two corrections."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..body.skeleton import Pose, Skeleton
from ..geometry import rotations

_CROSSFADE = 3  # frames on each side of the crossing
_EASE = 10  # frames over which a correction's offset fades


def mix(a: Pose, b: Pose, share: float) -> Pose:
    """`a` at share 0 and `b` at 1, by the shorter way round."""
    return _shift(a, a, b, share)


def crossing(
    skeleton: Skeleton, forward: Sequence[Pose], backward: Sequence[Pose], costs: Floats
) -> int:
    """The index at which to change from `forward` to `backward`, both in rising frame order.

    `costs` (2, F) is how badly each fits the footage, in metres. The choice minimises the gap
    between the two tracks over the fade, plus the cost of all the frames that are kept.
    """
    apart = [
        np.linalg.norm(skeleton.joints(a) - skeleton.joints(b), axis=-1).max()
        for a, b in zip(forward, backward, strict=True)
    ]
    width = 2 * _CROSSFADE + 1
    gaps = np.convolve(np.pad(apart, _CROSSFADE, "edge"), np.full(width, 1 / width), "valid")
    advantage = costs[0] - costs[1]
    kept = np.cumsum(advantage) - advantage / 2
    return int(np.argmin((gaps + kept)[1:-1])) + 1


def join(
    forward: Sequence[Pose], backward: Sequence[Pose], cross: int, first: Pose, last: Pose
) -> list[Pose]:
    """Fade from one track to the other round `cross`, then bend the ends to `first` and `last`."""
    end = len(forward) - 1
    low, high = max(cross - _CROSSFADE, 0), min(cross + _CROSSFADE, end)
    free = [
        mix(a, b, fade(high - index, high - low))
        for index, (a, b) in enumerate(zip(forward, backward, strict=True))
    ]
    reach = min(_EASE, end)
    joined = []
    for index, pose in enumerate(free):
        eased = _shift(pose, free[0], first, fade(index, reach))
        joined.append(_shift(eased, free[-1], last, fade(end - index, reach)))
    return joined


def _shift(pose: Pose, origin: Pose, target: Pose, share: float) -> Pose:
    """`pose`, moved by a share of the step from `origin` to `target`."""
    turn = rotations.from_vector(share * rotations.between(origin.rotations, target.rotations))
    step = share * (target.translations - origin.translations)
    return Pose(rotations.multiply(pose.rotations, turn), pose.translations + step, pose.scales)


def fade(distances: Any, reach: float) -> Any:
    """From 1 at distance 0 to 0 at `reach`, level at both ends. Of a number or an array."""
    x = np.clip(distances / reach, 0, 1)
    return 1 - x * x * (3 - 2 * x)
