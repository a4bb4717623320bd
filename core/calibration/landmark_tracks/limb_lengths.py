"""An actor's limb lengths: the distances between landmarks that stay the same in every pose."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...body import humanoid, landmarks
from ...body.body import Body
from ...body.default_body import default_body
from ...body.skeleton import Pose
from .landmark_track import USED, pair

# How much each distance varies, in metres on an adult: along each side, and from left to right.
_LIMB_SIGMAS = {
    ("ankle", "knee"): 0.015,
    ("knee", "hip"): 0.02,
    ("hip", "shoulder"): 0.03,
    ("shoulder", "elbow"): 0.02,
    ("elbow", "wrist"): 0.015,
    ("ankle", "toe"): 0.02,
    ("heel", "toe"): 0.02,
}
_WIDTH_SIGMAS = {"shoulder": 0.025, "hip": 0.02, "ear": 0.02}
REACH_PER_HEIGHT = 0.73  # as the network places the joints, on a person in shoes
REACH_LENGTHS = slice(3)  # the lengths that add up to `landmarks.reach`

# (S, 2) the indices in `USED` of each limb's two ends.
LIMB_ENDS: Ints = np.array(
    [ends for a, b in _LIMB_SIGMAS for ends in zip(pair(a), pair(b))]
    + [pair(part) for part in _WIDTH_SIGMAS]
)
# (S,) each limb's index in `LimbLengths.lengths`: left and right share one.
LENGTH_INDEX: Ints = np.r_[
    np.arange(len(_LIMB_SIGMAS)).repeat(2), len(_LIMB_SIGMAS) + np.arange(len(_WIDTH_SIGMAS))
]
_SIGMAS = np.array([*_LIMB_SIGMAS.values(), *_WIDTH_SIGMAS.values()])


@dataclass(frozen=True, eq=False)
class LimbLengths:
    """B distances between landmarks, the same on the left and the right."""

    lengths: Floats  # (B,) metres

    @classmethod
    def of(cls, body: Body | None = None, height: float | None = None) -> "LimbLengths":
        """Those of a human rig or else the default body, scaled to `height` metres if given."""
        if body is None:
            default = cls.of(default_body())
            return default.scaled(REACH_PER_HEIGHT * height / default.reach) if height else default
        lengths = np.bincount(LENGTH_INDEX, limb_distances(used_landmarks(body))) / np.bincount(
            LENGTH_INDEX
        )
        return cls(lengths * (height / stature(body) if height else 1))

    def scaled(self, factor: float) -> "LimbLengths":
        return LimbLengths(factor * self.lengths)

    @property
    def reach(self) -> float:
        """`landmarks.reach`, in metres."""
        return float(self.lengths[REACH_LENGTHS].sum())

    @property
    def sigmas(self) -> Floats:
        """(B,) metres by which each measured length varies."""
        return _SIGMAS * self.reach / landmarks.ADULT_REACH


def limb_distances(points: Floats) -> Floats:
    """(..., S) the distances between `LIMB_ENDS`, for used landmarks (..., L, 3)."""
    return np.linalg.norm(
        points[..., LIMB_ENDS[:, 0], :] - points[..., LIMB_ENDS[:, 1], :], axis=-1
    )


def used_landmarks(body: Body, pose: Pose | None = None) -> Floats:
    """(L, 3) in the world, on a human rig; at rest if there is no pose."""
    skeleton, roles = body.skeleton, humanoid.recognise(body.skeleton)
    assert roles is not None
    return landmarks.attach(body, roles).points(skeleton, pose or Pose.rest(len(skeleton)))[USED]


def stature(body: Body) -> float:
    """Metres from sole to crown, of a human rig at rest."""
    skeleton, roles = body.skeleton, humanoid.recognise(body.skeleton)
    assert roles is not None
    up = humanoid.rest_axes(skeleton, roles)[2]
    return float(np.ptp(body.vertices @ skeleton.world_from_armature[:3, :3].T @ up))
