"""Where and when the pose network looks for an actor.

A crop need only be roughly right. So each frame aims the next one's crops before it is solved
itself, and a spare core runs the network meanwhile.
"""

from functools import partial

import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...body.kinematics import Skin
from ...evidence.frames.frame_reader import Exposure
from ...evidence.network.landmark_network import Sighting
from ...evidence.people.actor_detections import Detections, agreed
from ...evidence.people.multi_view import Photo, look_at
from ...thread_pool import gather
from .cue import Moment

_AIM = "aim"  # in the actor's memory: the landmarks that the next frame's crops are cut round
_TRUNK = landmarks.SHOULDERS + landmarks.HIPS
# In reaches, by how much an aim may have missed:
_TRUNK_MISS, _EXTENT_MISS = 0.06, 0.08


class Lookout:
    def __init__(self, moment: Moment, markers: Skin) -> None:
        self._moment, self._expected = moment, moment.predicted.points(markers)
        before = moment.past.posed.points(markers) if moment.past else self._expected
        travel = (self._expected - before)[_TRUNK].mean(0)
        self._next_aim = (self._expected + travel).astype(np.float32)

    def detect(self) -> Detections | None:
        """None if no view sees the actor where it is expected."""
        moment, aim = self._moment, self._moment.memory.get(_AIM)
        if aim is None or not _frames_alike(aim, self._expected):
            aim = self._expected
        exposures = self._in_turn(moment.frame, everyone=moment.past is None)
        looks = [each.begin(aim.tobytes(), partial(_look, aim)) for each in exposures]
        for each in self._in_turn(moment.frame + moment.job.step):
            each.begin_on_next(self._next_aim.tobytes(), partial(_look, self._next_aim))
        seen = [
            (each.camera, one) for each, one in zip(exposures, gather(looks), strict=True) if one
        ]
        return agreed(seen, self._expected)

    def remember(self) -> None:
        self._moment.memory[_AIM] = self._next_aim

    def _in_turn(self, frame: int, everyone: bool = False) -> list[Exposure]:
        """At a high frame rate the views take turns, two or more at once; flow does the rest."""
        moment, stride = self._moment, abs(self._moment.job.step)
        filmed = [shot.exposure for shot in moment.shots if shot.exposure.picture is not None]
        share = moment.job.settings.effort.looks_a_second * stride / moment.job.fps
        count = max(round(share * len(filmed)), 2)
        if everyone or count >= len(filmed) or len(moment.company) > 1:
            return filmed
        return [filmed[(frame // stride * count + k) % len(filmed)] for k in range(count)]


def _look(aim: Floats, exposure: Exposure) -> Sighting | None:
    if exposure.picture is None:
        return None
    return look_at(Photo(exposure.camera, exposure.picture), aim.astype(float))


def _frames_alike(aim: Floats, expected: Floats) -> bool:
    """Whether the two sets of landmarks (33, 3) give much the same crop from any side."""
    reach, both = landmarks.reach(expected), np.array([aim, expected])
    trunk = np.linalg.norm((aim - expected)[_TRUNK].reshape(2, 2, 3).mean(1), axis=1).max()
    extents = np.linalg.norm(both - both[:, landmarks.HIPS].mean(1, keepdims=True), axis=2).max(1)
    return bool(trunk < _TRUNK_MISS * reach and np.ptp(extents) < _EXTENT_MISS * reach)
