"""Tracks the people in one video with the pose network. It needs no calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Floats, Image
from ...body import landmarks
from ...evidence.frames.footage import Footage
from ...evidence.frames.footage_cache import cached
from ...evidence.network import person_detector
from ...evidence.network.landmark_network import Detection2D, detect_landmarks
from ...evidence.network.network_crop import NetworkCrop
from .landmark_track import USED, LandmarkTrack


@dataclass(frozen=True)
class PersonTrackingOptions:
    """When to search for people, and which of them to keep."""

    max_people: int = 3  # tracked at once
    min_size: float = 0.6  # of the largest person in view; anyone smaller is far behind
    search_seconds: float = 1.0  # between searches for new people
    missing_search_seconds: float = 0.25  # the same, while someone is missing
    recrop_distance: float = 0.08  # of a crop's side: a person who moved further is detected again
    max_speed: float = 0.8  # crop sides a second
    max_absence: float = 2.0  # seconds, after which a person starts a new track
    min_samples: int = 3  # in a track
    full_clarity: float = 0.5  # of a detection; below it, its weights fall steeply


_OPTIONS = PersonTrackingOptions()


@dataclass(eq=False)
class _TrackedPerson:
    last: Detection2D
    sample: int  # of `last`
    detections: dict[int, np.ndarray] = field(default_factory=dict)  # (33, 3) x, y, weight

    def add(self, sample: int, detection: Detection2D) -> None:
        self.last, self.sample = detection, sample
        # The network is confident of furniture too, but its heat-maps are faint there.
        share = min(detection.clarity / _OPTIONS.full_clarity, 1.0) ** 4
        self.detections[sample] = np.column_stack([detection.pixels, share * detection.confidences])


def track_people(footage: Footage, frames: Sequence[int], fps: float) -> list[LandmarkTrack]:
    """Tracks of the nearest few people at these evenly spaced frames, the most prominent first."""
    times = (np.array(frames) - 1) / fps

    def measure() -> dict[str, Floats]:
        tracks = _track_people(footage, frames, times)
        return {name: np.array([vars(t)[name] for t in tracks]) for name in ("pixels", "weights")}

    found = cached(footage.view, ("people", list(frames), fps), measure)
    return [LandmarkTrack(times, *each) for each in zip(found["pixels"], found["weights"])]


def _track_people(footage: Footage, frames: Sequence[int], times: Floats) -> list[LandmarkTrack]:
    people: list[_TrackedPerson] = []
    last_search, expected_count = -np.inf, 0
    for sample, frame in enumerate(frames):
        if (picture := footage.picture(frame)) is None:
            continue
        present = _advance([p for p in people if p.sample == sample - 1], picture, sample)
        wait = (
            _OPTIONS.search_seconds
            if len(present) >= max(expected_count, 1)
            else _OPTIONS.missing_search_seconds
        )
        if len(present) < _OPTIONS.max_people and times[sample] - last_search >= wait:
            last_search = times[sample]
            for detection in _detect_new_people(
                picture, footage.mask(frame), [p.last for p in present]
            ):
                person = _reidentify(people, detection, times, sample)
                if person is None:
                    people.append(person := _TrackedPerson(detection, sample))
                person.add(sample, detection)
                present.append(person)
            expected_count = len(present)
    tracks = []
    for person in (
        p for p in people if len(p.detections) >= min(_OPTIONS.min_samples, len(frames))
    ):
        rows = np.zeros((len(frames), landmarks.COUNT, 3))
        rows[list(person.detections)] = list(person.detections.values())
        tracks.append(LandmarkTrack(times, rows[:, USED, :2], rows[:, USED, 2]))
    return sorted(tracks, key=lambda track: -track.prominence)[: _OPTIONS.max_people]


def _advance(people: list[_TrackedPerson], picture: Image, sample: int) -> list[_TrackedPerson]:
    """The people who are detected again. Of two tracks that have merged, the older stays."""
    present: list[_TrackedPerson] = []
    for person in people:
        detection = detect_landmarks(picture, _expected_crop(person))
        moved = np.linalg.norm(detection.next_crop.centre - detection.crop.centre)
        if (
            detection.presence > person_detector.MIN_PRESENCE
            and moved > _OPTIONS.recrop_distance * detection.crop.side
        ):
            detection = detect_landmarks(picture, detection.next_crop)
        if detection.presence > person_detector.MIN_PRESENCE and not any(
            person_detector.same_person(detection, other.last) for other in present
        ):
            person.add(sample, detection)
            present.append(person)
    return present


def _expected_crop(person: _TrackedPerson) -> NetworkCrop:
    """The next crop, moved on by most of the hips' last displacement."""
    crop, earlier = person.last.next_crop, person.detections.get(person.sample - 1)
    if earlier is None:
        return crop
    step = (person.last.pixels - earlier[:, :2])[landmarks.HIPS].mean(axis=0)
    return replace(crop, centre=crop.centre + 0.7 * step)


def _detect_new_people(
    picture: Image, mask: Image | None, known: list[Detection2D]
) -> list[Detection2D]:
    """Detections of people other than the `known` ones, the largest first."""
    size = (picture.shape[1], picture.shape[0])
    found = known
    for effort in range(2):
        regions = (
            person_detector.search_rois(size, effort)
            if mask is None
            else person_detector.mask_search_rois(mask, effort)
        )
        if found := person_detector.detect_people(picture, regions, known):
            break
    largest = max((detection.crop.side for detection in found), default=0.0)
    new = [s for s in found[len(known) :] if s.crop.side > _OPTIONS.min_size * largest]
    return sorted(new, key=lambda detection: -detection.crop.side)[
        : _OPTIONS.max_people - len(known)
    ]


def _reidentify(
    people: list[_TrackedPerson], detection: Detection2D, times: np.ndarray, sample: int
) -> _TrackedPerson | None:
    """The missing person whose last position and size best fit the detection, if any does."""

    def mismatch(person: _TrackedPerson) -> float:
        absence, old, new = times[sample] - times[person.sample], person.last.crop, detection.crop
        if not 0 < absence < _OPTIONS.max_absence:
            return np.inf
        distance = np.linalg.norm(new.centre - old.centre) / (
            old.side * (0.15 + _OPTIONS.max_speed * absence)
        )
        return float(max(distance, abs(np.log(new.side / old.side)) / 0.4))

    best = min(people, key=mismatch, default=None)
    return best if best is not None and mismatch(best) < 1 else None
