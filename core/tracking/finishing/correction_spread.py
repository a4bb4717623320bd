"""The first guess of a local solve: a correction, carried into the frames beside it."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import BodyModel
from ...body.skeleton import Pose
from ...evidence.silhouettes.contours import SPACING
from ...postprocess.blending import apply_delta, interpolate, smoothstep_falloff
from ...terms.contour_term import ContourTerm
from ...thread_pool import parallel_map

_SHARES = np.linspace(0, 1, 5)  # of the correction, that a frame may take
_MATCH_DISTANCE = 0.04  # metres on an adult, at which a point of an outline counts as unmatched
_MATCH_LENGTH = 0.1  # metres of unmatched outline that cost 1
_FADE_COST = 1.0  # of a frame whose share is 1 off a plain fade
_CHANGE_COST = 2.0  # of a change of 1 in the share, from one frame to the next


def uncorrected_pose(poses: Sequence[Pose], corrected: Bools, row: int) -> Pose:
    """The pose in `row` as its neighbours imply it, without those that are `corrected` (F,)."""
    others = np.flatnonzero(~corrected)
    if len(others) < 2:
        return poses[others[0] if len(others) else row]
    after = int(np.clip(np.searchsorted(others, row), 1, len(others) - 1))
    first, last = others[after - 1], others[after]
    return interpolate(poses[first], poses[last], np.clip((row - first) / (last - first), -1, 2))


def correction_shares(
    model: BodyModel,
    poses: Sequence[Pose],
    contours: Sequence[Sequence[ContourTerm]],
    row: int,
    uncorrected: Pose,
    reach: int,
) -> Floats:
    """(F,) how much of the change from `uncorrected` to `poses[row]` each frame should take.

    It is chosen over time, to fit each frame's contours. Where they do not tell, it fades out over
    `reach` frames.
    """

    def frame_costs(each: int) -> list[float]:
        if each == row or not contours[each]:
            return [0.0] * len(_SHARES)
        candidates = (apply_delta(poses[each], uncorrected, poses[row], s) for s in _SHARES)
        return [_mismatch(model, pose, contours[each]) for pose in candidates]

    fade = smoothstep_falloff(np.abs(np.arange(len(poses)) - row), reach)
    totals = np.array(parallel_map(frame_costs, range(len(poses))))
    totals += _FADE_COST * np.abs(_SHARES - fade[:, None])
    totals[row, :-1] = np.inf
    changes = _CHANGE_COST * (_SHARES[:, None] - _SHARES) ** 2
    for each in range(1, len(poses)):
        totals[each] += (totals[each - 1] + changes).min(1)
    states = totals.argmin(1)
    for each in reversed(range(len(poses) - 1)):
        states[each] = (totals[each] + changes[states[each + 1]]).argmin()
    return _SHARES[states]


def _mismatch(model: BodyModel, pose: Pose, terms: Sequence[ContourTerm]) -> float:
    """The length of outline that matches no contour, and the other way round, in all views."""
    points, total = model.kinematics.posed(pose).points(model.proxy.skin), 0.0
    for term in terms:
        matches, pixel = term.match(points), term.roi.pixel / model.unit
        squares = (matches.distances * pixel / _MATCH_DISTANCE) ** 2
        unmatched = term.contour.weight[matches.points] @ (squares / (1 + squares))
        total += float(unmatched) * SPACING * pixel / _MATCH_LENGTH
    return total
