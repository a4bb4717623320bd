"""Follows the people in one video with the pose network. It needs no calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Image
from ...body import landmarks
from ...evidence.frames.footage import Footage
from ...evidence.network import person_detector
from ...evidence.network.landmark_network import Detection2D, detect_landmarks
from ...evidence.network.network_crop import NetworkCrop
from .landmark_track import USED, LandmarkTrack

_MOST_PEOPLE = 3
_SMALLEST = 0.6  # of the largest person in view; anyone smaller is far behind
_SEARCH_SECONDS, _EAGER_SECONDS = 1.0, 0.25  # between searches; and while someone is missing
_RECROP = 0.08  # of a crop's side: a person who moved further is looked at again
_SPEED = 0.8  # crop sides a second
_LONGEST_ABSENCE = 2.0  # seconds
_FEWEST_SAMPLES = 3


@dataclass(eq=False)
class _Walker:
    last: Detection2D
    sample: int  # of `last`
    found: dict[int, np.ndarray] = field(default_factory=dict)  # (33, 3) x, y and confidence

    def note(self, sample: int, detection_2d: Detection2D) -> None:
        self.last, self.sample = detection_2d, sample
        self.found[sample] = np.column_stack([detection_2d.pixels, detection_2d.confidences])


def follow(footage: Footage, frames: Sequence[int], fps: float) -> list[LandmarkTrack]:
    """The nearest few people at these evenly spaced frames, the most prominent first."""
    times = (np.array(frames) - 1) / fps
    walkers: list[_Walker] = []
    searched, before = -np.inf, 0
    for sample, frame in enumerate(frames):
        if (picture := footage.picture(frame)) is None:
            continue
        present = _advance([w for w in walkers if w.sample == sample - 1], picture, sample)
        wait = _SEARCH_SECONDS if len(present) >= max(before, 1) else _EAGER_SECONDS
        if len(present) < _MOST_PEOPLE and times[sample] - searched >= wait:
            searched = times[sample]
            for detection_2d in _newcomers(picture, footage.mask(frame), [w.last for w in present]):
                walker = _returning(walkers, detection_2d, times, sample)
                if walker is None:
                    walkers.append(walker := _Walker(detection_2d, sample))
                walker.note(sample, detection_2d)
                present.append(walker)
            before = len(present)
    tracks = []
    for walker in (w for w in walkers if len(w.found) >= min(_FEWEST_SAMPLES, len(frames))):
        rows = np.zeros((len(frames), landmarks.COUNT, 3))
        rows[list(walker.found)] = list(walker.found.values())
        tracks.append(LandmarkTrack(times, rows[:, USED, :2], rows[:, USED, 2]))
    return sorted(tracks, key=lambda track: -track.prominence)[:_MOST_PEOPLE]


def _advance(walkers: list[_Walker], picture: Image, sample: int) -> list[_Walker]:
    """Those who are still there. Of two who have run together, the older stays."""
    present: list[_Walker] = []
    for walker in walkers:
        detection_2d = detect_landmarks(picture, _expected_crop(walker))
        moved = np.linalg.norm(detection_2d.next_crop.centre - detection_2d.crop.centre)
        if (
            detection_2d.presence > person_detector.PRESENT
            and moved > _RECROP * detection_2d.crop.side
        ):
            detection_2d = detect_landmarks(picture, detection_2d.next_crop)
        if detection_2d.presence > person_detector.PRESENT and not any(
            person_detector.same_person(detection_2d, other.last) for other in present
        ):
            walker.note(sample, detection_2d)
            present.append(walker)
    return present


def _expected_crop(walker: _Walker) -> NetworkCrop:
    crop, earlier = walker.last.next_crop, walker.found.get(walker.sample - 1)
    if earlier is None:
        return crop
    step = (walker.last.pixels - earlier[:, :2])[landmarks.HIPS].mean(axis=0)
    return replace(crop, centre=crop.centre + 0.7 * step)


def _newcomers(picture: Image, mask: Image | None, known: list[Detection2D]) -> list[Detection2D]:
    size = (picture.shape[1], picture.shape[0])
    found = known
    for effort in range(2):
        places = (
            person_detector.windows(size, effort)
            if mask is None
            else person_detector.mask_windows(mask, effort)
        )
        if found := person_detector.detect_people(picture, places, known):
            break
    largest = max((detection_2d.crop.side for detection_2d in found), default=0.0)
    new = [s for s in found[len(known) :] if s.crop.side > _SMALLEST * largest]
    return sorted(new, key=lambda detection_2d: -detection_2d.crop.side)[
        : _MOST_PEOPLE - len(known)
    ]


def _returning(
    walkers: list[_Walker], detection_2d: Detection2D, times: np.ndarray, sample: int
) -> _Walker | None:
    """Whoever went missing that could have got here."""

    def surprise(walker: _Walker) -> float:
        away, old, new = times[sample] - times[walker.sample], walker.last.crop, detection_2d.crop
        if not 0 < away < _LONGEST_ABSENCE:
            return np.inf
        way = np.linalg.norm(new.centre - old.centre) / (old.side * (0.15 + _SPEED * away))
        return float(max(way, abs(np.log(new.side / old.side)) / 0.4))

    best = min(walkers, key=surprise, default=None)
    return best if best is not None and surprise(best) < 1 else None
