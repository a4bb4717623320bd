"""Associates people across frames, and picks as actors those whom most cameras see throughout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...arrays import Floats
from ...body import landmarks
from ...thread_pool import parallel_map
from ..frames.footage import Footage
from .multi_view import ViewImage, find_people, prominence
from .person import ACTOR_SHARE, MAX_SPEED, Person

_MAX_COLOUR_CHANGE = 45.0  # grey levels, between two observations of the same clothes
_MAX_SIZE_CHANGE = 0.15  # the log ratio of two observations of one person's size
_CLOTHES = (("shoulder", "hip"), ("shoulder", "elbow"), ("hip", "knee"), ("knee", "ankle"))


@dataclass(eq=False)
class PersonTrack:
    """One person at some frames of a take."""

    frames: dict[int, Person]  # in the order of the search; the first frame is always there
    colours: Floats  # (4, 3) of the trunk, arms, thighs and shins

    @property
    def first(self) -> Person:
        return next(iter(self.frames.values()))


def read_view_images(footage: Sequence[Footage], frame: int) -> list[ViewImage]:
    """The views that have a picture at this frame."""

    def read(one: Footage) -> ViewImage | None:
        camera, picture = one.view.camera_at(frame), one.picture(frame)
        return (
            ViewImage(camera, picture, one.mask(frame)) if camera and picture is not None else None
        )

    return [view_image for view_image in parallel_map(read, footage) if view_image is not None]


def evenly_spaced_frames(frames: Sequence[int], count: int) -> list[int]:
    """At most `count` of the frames, evenly spaced from the first."""
    indices = np.linspace(0, len(frames) - 1, min(count, len(frames)))
    return [frames[round(index)] for index in indices]


def find_actors(
    footage: Sequence[Footage], frames: Sequence[int], fps: float, count: int | None
) -> list[PersonTrack]:
    """At most `count` people of `frames[0]`, followed through the rest; the best seen first.

    With no count, all who are seen nearly as well as the best.
    """
    *_, tracks = associate_people(footage, frames, fps, count)
    return _ranked(tracks, 0.0)[:count] if count else _ranked(tracks, ACTOR_SHARE)


def associate_people(
    footage: Sequence[Footage], frames: Sequence[int], fps: float, count: int | None
) -> Iterator[list[PersonTrack]]:
    """Yields the tracks of everyone in `frames[0]`, bystanders too, after each frame."""
    view_images = read_view_images(footage, frames[0])
    people = find_people(view_images, count or 1)
    tracks = [PersonTrack({frames[0]: person}, _colours(view_images, person)) for person in people]
    wanted = count or len(_ranked(tracks, ACTOR_SHARE))
    yield tracks
    for frame in frames[1:] if tracks else ():
        view_images = read_view_images(footage, frame)
        expected = [list(track.frames.values())[-1].points for track in tracks]
        _match(
            tracks, frame, fps, view_images, find_people(view_images, wanted, expected, hardest=1)
        )
        yield tracks


def _ranked(tracks: list[PersonTrack], min_fraction: float) -> list[PersonTrack]:
    """The tracks by prominence summed over the frames, down to `min_fraction` of the best."""
    scores = np.zeros(len(tracks))
    for frame in sorted({frame for track in tracks for frame in track.frames}):
        present = [index for index, track in enumerate(tracks) if frame in track.frames]
        scores[present] += prominence([tracks[index].frames[frame] for index in present])
    order = np.argsort(-scores, kind="stable")
    return [tracks[index] for index in order if scores[index] >= min_fraction * scores.max()]


def _match(
    tracks: list[PersonTrack],
    frame: int,
    fps: float,
    view_images: Sequence[ViewImage],
    people: list[Person],
) -> None:
    """Extends the tracks by Hungarian assignment on colour, size and distance moved."""
    changes = np.zeros((len(tracks), len(people), 3))
    for column, person in enumerate(people):
        colours = _colours(view_images, person)
        for row, track in enumerate(tracks):
            last_frame, last = list(track.frames.items())[-1]
            size = landmarks.reach(person.points) / landmarks.reach(track.first.points)
            changes[row, column] = (
                np.abs(colours - track.colours).mean() / _MAX_COLOUR_CHANGE,
                abs(np.log(size)) / _MAX_SIZE_CHANGE,
                np.linalg.norm(person.centre - last.centre)
                / (0.3 + MAX_SPEED * abs(frame - last_frame) / fps),
            )
    costs = np.minimum((changes**2).sum(axis=-1), 3)
    for row, column in zip(*linear_sum_assignment(costs), strict=True):
        if changes[row, column].max() < 1:
            tracks[row].frames[frame] = people[column]


def _colours(view_images: Sequence[ViewImage], person: Person) -> Floats:
    """(4, 3) the median colour of each part in `_CLOTHES`, over the views."""
    ends = person.points[[[landmarks.pair(part) for part in pair] for pair in _CLOTHES]]
    ends[0] = (ends[0] + ends[0].mean(axis=1, keepdims=True)) / 2  # in from the trunk's sides
    steps = np.linspace(0.25, 0.75, 5)[:, None, None, None]
    positions = ends[:, 0] + steps * (ends[:, 1] - ends[:, 0])
    samples = []
    for view_image in view_images:
        if view_image.camera.name in person.detections_2d:
            pixels = np.clip(
                view_image.camera.project(positions), 0, np.subtract(view_image.camera.size, 1)
            )
            x, y = np.moveaxis(pixels.astype(int), -1, 0)
            samples.append(view_image.picture[y, x])
    return np.median(samples, axis=(0, 1, 3))
