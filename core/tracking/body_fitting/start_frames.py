"""Chooses the frame that each person is tracked from, out of the frames that were searched."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...evidence.people.association import PersonTrack


@dataclass(frozen=True)
class StartFrameOptions:
    """Fractions are of the best frame's score."""

    first_fraction: float = 0.7  # that keeps the first frame: decoding backwards is slow
    early_fraction: float = 0.9  # that makes an earlier frame as good as the best
    usable_fraction: float = 0.4  # from which a person starts with the others, and is fitted
    separation: float = 0.35  # reaches between two centres, below which the network merges people


_OPTIONS = StartFrameOptions()


def _sighting_scores(tracks: Sequence[PersonTrack], frames: Sequence[int]) -> Floats:
    """(N, F) how well each person is seen in each frame, from 0 to 1 in its best."""
    scores = np.zeros((len(tracks), len(frames)))
    for row, track in enumerate(tracks):
        for frame, person in track.frames.items():
            confidence = person.confidences[landmarks.LIMB_JOINTS].mean()
            apart = _separation(tracks, track, frame)
            scores[row, frames.index(frame)] = person.support * confidence * apart**2 + 1e-9
    return scores / scores.max(1, keepdims=True)


def are_ever_apart(tracks: Sequence[PersonTrack]) -> bool:
    """Whether each person is clear of the others in some frame."""
    return all(any(_separation(tracks, t, frame) == 1 for frame in t.frames) for t in tracks)


def usable_frames(
    tracks: Sequence[PersonTrack], frames: Sequence[int], keep_first: bool
) -> list[list[int]]:
    """For each person, the frames that show it well enough; first the one to start from.

    People start together where they can, so that each is allowed for in tracking the others.
    With `keep_first`, anyone who is in the first frame starts there.
    """
    scores = _sighting_scores(tracks, frames)
    shared, chosen = _earliest_good(scores.sum(0)), []
    for own in scores:
        usable = own >= _OPTIONS.usable_fraction
        start = shared if usable[shared] else _earliest_good(own)
        start = 0 if keep_first and own[0] else start
        chosen.append(
            [frames[start], *(frames[at] for at in np.flatnonzero(usable) if at != start)]
        )
    return chosen


def _earliest_good(scores: Floats) -> int:
    if scores[0] >= _OPTIONS.first_fraction * scores.max():
        return 0
    return int(np.argmax(scores >= _OPTIONS.early_fraction * scores.max()))


def _separation(tracks: Sequence[PersonTrack], track: PersonTrack, frame: int) -> float:
    """From 0, for a person who coincides with another, to 1 for one who is clear of all."""
    others = (each.frames[frame] for each in tracks if each is not track and frame in each.frames)
    gaps = (np.linalg.norm(each.centre - track.frames[frame].centre) for each in others)
    return min(float(min(gaps, default=np.inf)) / (_OPTIONS.separation * track.reach), 1.0)
