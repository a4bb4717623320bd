"""An actor's build: the distances between landmarks that stay the same in every pose."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...body import humanoid, landmarks
from ...body.body import Body
from ...body.default_body import default_body
from ...body.skeleton import Pose
from .landmark_track import USED, pair

# Between two parts on each side, with how much it varies in metres on an adult.
_ALONG = {
    ("ankle", "knee"): 0.015,
    ("knee", "hip"): 0.02,
    ("hip", "shoulder"): 0.03,
    ("shoulder", "elbow"): 0.02,
    ("elbow", "wrist"): 0.015,
    ("ankle", "toe"): 0.02,
    ("heel", "toe"): 0.02,
}
_ACROSS = {"shoulder": 0.025, "hip": 0.02, "ear": 0.02}
REACH_PER_HEIGHT = 0.73  # as the network places the joints, on a person in shoes
REACH = slice(3)  # the lengths that add up to `landmarks.reach`

ENDS: Ints = np.array(
    [ends for a, b in _ALONG for ends in zip(pair(a), pair(b))] + [pair(part) for part in _ACROSS]
)
# (S,) the length that each pair of ends has: left and right share one.
KINDS: Ints = np.r_[np.arange(len(_ALONG)).repeat(2), len(_ALONG) + np.arange(len(_ACROSS))]
_SLACKS = np.array([*_ALONG.values(), *_ACROSS.values()])


@dataclass(frozen=True, eq=False)
class LimbLengths:
    lengths: Floats  # (B,) metres

    @classmethod
    def of(cls, body: Body | None = None, height: float | None = None) -> "LimbLengths":
        """That of a human rig or else a usual one, scaled to `height` metres if that is given."""
        if body is None:
            usual = cls.of(default_body())
            return usual.scaled(REACH_PER_HEIGHT * height / usual.reach) if height else usual
        lengths = np.bincount(KINDS, spans(used_landmarks(body))) / np.bincount(KINDS)
        return cls(lengths * (height / stature(body) if height else 1))

    def scaled(self, factor: float) -> "LimbLengths":
        return LimbLengths(factor * self.lengths)

    @property
    def reach(self) -> float:
        return float(self.lengths[REACH].sum())

    @property
    def slacks(self) -> Floats:
        """(B,) metres."""
        return _SLACKS * self.reach / landmarks.ADULT_REACH


def spans(points: Floats) -> Floats:
    """(..., S) the distances between `ENDS`, for used landmarks (..., L, 3)."""
    return np.linalg.norm(points[..., ENDS[:, 0], :] - points[..., ENDS[:, 1], :], axis=-1)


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
