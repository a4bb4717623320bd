"""A map of the set and the cameras in it, grown key frame by key frame.

The first frame's poses and the points that two cameras share fix the scale. Where they share none,
the floor does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Floats, Ints
from ...evidence.features.background_tracks import FEWEST, BackgroundTracks, TrackedPoints
from ...evidence.features.epipolar_matching import match_across
from ...geometry.camera import Camera
from ...thread_pool import parallel_map
from . import background_bundle
from .background_bundle import CameraPoses, Observations, Points, extend

_RECENT = 5  # key frames that are adjusted as each is added
_MOST_STATIONS = 80  # that are adjusted together before the oldest are written
_OVERLAP = 0.3  # of those, which are adjusted again with the next
_STRAY = 4.0  # robust scales by which a point misses before it is taken to move
_UNHELD = 4.0  # pixels by which half of a camera's points may miss
_STILL = 0.15  # pixels
_NEAREST, _FARTHEST = 0.3, 12.0  # times the actors' distance
_UNKNOWN_DEPTHS, _KNOWN_DEPTHS = 24, np.linspace(0.85, 1.15, 4)
_LEVEL = 0.03  # of a camera's height, within which a point is on the floor
_PARTNERS = 2  # cameras in which each one's corners are looked for
_WIDEST = np.cos(np.radians(100))  # between cameras that see the same side of anything


@dataclass(eq=False)
class MappedCamera:
    """A view that takes part in the survey."""

    tracks: BackgroundTracks
    moves: bool  # or else it is known, and lends the others one picture
    distance: float  # metres to the actors
    station: int = -1  # its latest
    unwritten: dict[int, tuple[TrackedPoints, int]] = field(
        default_factory=dict
    )  # with a station near
    path: dict[int, Floats] = field(default_factory=dict)
    resting: tuple[TrackedPoints, Floats] | None = None  # when it last moved, and its pose then


class IncrementalMapper:
    def __init__(self, mapped_cameras: Sequence[MappedCamera], floor: float) -> None:
        self.mapped_cameras, self._floor, self._has_floor = mapped_cameras, floor, True
        self._stations = CameraPoses(np.zeros((0, 3, 3)), np.zeros((0, 3)), np.zeros(0))
        self._points = Points(*(np.zeros((0, *shape)) for shape in ((3,), (3, 3), (3,), (), ())))
        none = Observations(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 2)))
        self._lasting = none  # each point's first sight, and those from other cameras
        self._keys: list[tuple[int, Observations]] = []  # the other sights, of the open key frames
        self._strays: Ints = np.zeros(0, int)  # points that move; followed, to keep their place

    def begin(self, cameras: Sequence[Camera], actors: Floats) -> None:
        """With each rover's known camera, and world points (M, 3) on the actors in frame 1."""
        for mapped, camera in zip(self.mapped_cameras, cameras, strict=True):
            mapped.station = self._add_station(
                mapped, camera.camera_from_world[:3, :3], camera.position
            )
        moving = [mapped for mapped in self.mapped_cameras if mapped.moves]
        self._add_points(moving, actors, search=True)
        self._link(moving, known=False)
        if len(linked := np.flatnonzero(np.bincount(self._lasting.points) > 1)):
            self._triangulate(linked)
        for mapped in moving:
            tracks = mapped.tracks
            mapped.path[tracks.frame] = self._stations.matrix(mapped.station)
            mapped.resting = (
                TrackedPoints(tracks.points, tracks.ideal(tracks.places[:, :, 2])),
                mapped.path[tracks.frame],
            )

    def advance(self, frames: Sequence[int], thorough: bool) -> None:
        """Follow the frames, the last of which is a key frame. `thorough` looks across cameras."""
        moving = [mapped for mapped in self.mapped_cameras if mapped.moves]
        seen = parallel_map(lambda mapped: [mapped.tracks.advance(f) for f in frames], moving)
        held, parts = [], []
        for mapped, marks in zip(moving, seen, strict=True):
            mapped.unwritten |= {f: (m, mapped.station) for f, m in zip(frames, marks) if m}
            if marks[-1] and (observations := self._locate(mapped, marks[-1])):
                held.append(mapped)
                parts.append(observations)
        if not held:
            return
        self._keys.append((frames[-1], _joined(parts)))
        self._adjust(self._keys[-_RECENT:], 3)
        for observations in parts:
            self._find_strays(observations)
        self._add_points(held, np.zeros((0, 3)), thorough)
        if thorough:
            self._link(held, known=True)
        if len(self._keys) >= max(_MOST_STATIONS // len(moving), 2 * _RECENT):
            self._close(max(_RECENT, round(_OVERLAP * len(self._keys))))

    def finish(self) -> None:
        self._close(0)

    def _triangulate(self, linked: Ints) -> None:
        """Place the points that two cameras share, and see whether they bear the floor out."""
        points = self._points
        supposed, points.on_floor[linked] = points.on_floor[linked], 0
        background_bundle.adjust(self._stations, points, self._lasting, np.zeros(0, int), 10)
        ratios = points.values[linked, 2][supposed > 0] / supposed[supposed > 0]
        beneath = (ratios < 1 - _LEVEL).sum()
        if len(ratios) >= 2 * FEWEST and (np.abs(ratios - 1) < _LEVEL).sum() <= beneath:
            self._has_floor, points.on_floor[:] = False, 0

    def _add_station(self, mapped: MappedCamera, turn: Floats, position: Floats) -> int:
        focal = np.array([max(mapped.tracks.camera.focal)])
        return int(extend(self._stations, turn[None], position[None], focal)[0])

    def _camera(self, mapped: MappedCamera) -> Camera:
        return replace(
            mapped.tracks.camera, camera_from_world=self._stations.matrix(mapped.station)
        )

    def _sights(self, station: int, marks: TrackedPoints) -> Observations:
        observations = Observations(np.full(len(marks.points), station), marks.points, marks.ideal)
        return observations.take(~np.isin(marks.points, self._strays))

    def _distances(self, stations: CameraPoses, observations: Observations) -> Floats:
        return np.linalg.norm(
            background_bundle.misses(stations, self._points, observations), axis=1
        )

    def _locate(self, mapped: MappedCamera, marks: TrackedPoints) -> Observations | None:
        stations, last = self._stations, mapped.station
        station = self._add_station(mapped, stations.turns[last], stations.positions[last])
        observations = self._sights(station, marks)
        if len(observations.points) < FEWEST:
            return None
        background_bundle.resect(stations, self._points, observations, 10)
        mapped.station = station
        return observations

    def _adjust(self, keys: Sequence[tuple[int, Observations]], iterations: int) -> None:
        recent = _joined([observations for _, observations in keys])
        free = np.unique(recent.stations)
        observations = _joined(
            [recent, self._lasting.take(np.isin(self._lasting.points, recent.points))]
        )
        observations = observations.take(~np.isin(observations.points, self._strays))
        if len(observations.points):
            background_bundle.adjust(self._stations, self._points, observations, free, iterations)

    def _find_strays(self, observations: Observations) -> None:
        distances = self._distances(self._stations, observations)
        strays = observations.points[distances > _STRAY * background_bundle.robust_scale(distances)]
        self._strays = np.union1d(self._strays, strays)

    def _add_points(
        self, mapped_cameras: Sequence[MappedCamera], actors: Floats, search: bool
    ) -> None:
        def find(mapped: MappedCamera) -> Floats:
            camera = self._camera(mapped)
            ahead = actors[camera.to_camera(actors)[:, 2] > 0]
            return mapped.tracks.find(camera.project(ahead), search)

        for mapped, pixels in zip(mapped_cameras, parallel_map(find, mapped_cameras), strict=True):
            ideal, count = mapped.tracks.ideal(pixels), len(pixels)
            frame = self._stations.turns[mapped.station].T
            origin = self._stations.positions[mapped.station]
            falls, height = -(ideal @ frame[2, :2] + frame[2, 2]), origin[2] - self._floor
            on_floor = falls / height if height > 0.02 * mapped.distance else np.zeros(count)
            on_floor[on_floor * _FARTHEST * mapped.distance < 1] = 0
            usual = np.maximum(on_floor, 0.5 / mapped.distance)
            points = extend(
                self._points,
                np.column_stack([ideal, usual]),
                np.tile(frame, (count, 1, 1)),
                np.tile(origin, (count, 1)),
                usual,
                on_floor * self._has_floor,
            )
            extend(self._lasting, np.full(count, mapped.station), points, ideal)
            mapped.tracks.add(pixels, points)

    def _link(self, held: Sequence[MappedCamera], known: bool) -> None:
        """Look for corners in the other cameras: near their depth if that is `known`."""
        cameras = {
            mapped: self._camera(mapped)
            for mapped in self.mapped_cameras
            if mapped in held or not mapped.moves
        }
        linked = np.flatnonzero(np.bincount(self._lasting.points) > _PARTNERS + 1)

        def match(pair: tuple[MappedCamera, MappedCamera]) -> tuple[Ints, Ints, Floats]:
            (source, target), tracks = pair, pair[0].tracks
            own = np.flatnonzero(~np.isin(tracks.points, np.union1d(linked, self._strays)))
            points = tracks.points[own]
            if known:
                nearness = self._nearness(points, cameras[source].position) * _KNOWN_DEPTHS
            else:
                nearness = np.linspace(1 / _FARTHEST, 1 / _NEAREST, _UNKNOWN_DEPTHS)
                nearness = np.tile(nearness / source.distance, (len(own), 1))
            found, pixels = match_across(
                cameras[source],
                tracks.patches.take(own),
                tracks.places[own],
                nearness,
                cameras[target],
                target.tracks.grey,
            )
            x, y = np.clip(pixels, 0, np.subtract(cameras[target].size, 1)).astype(int).T
            clear = target.tracks.off_limits[y, x] == 0
            stations = np.full(clear.sum(), target.station)
            return stations, points[found[clear]], target.tracks.ideal(pixels[clear])

        pairs = [(mapped, other) for mapped in held for other in _partners(mapped, cameras)]
        for columns in parallel_map(match, pairs):
            extend(self._lasting, *columns)

    def _nearness(self, which: Ints, position: Floats) -> Floats:
        """(N, 1): the inverse distances of points from a position."""
        points = self._points
        scaled = points.directions(which) + points.values[which, 2:] * (
            points.origins[which] - position
        )
        return points.values[which, 2:] / np.linalg.norm(scaled, axis=1, keepdims=True)

    def _close(self, kept: int) -> None:
        """Adjust all open key frames, then write and forget all but the last `kept`."""
        if self._keys:
            self._adjust(self._keys, 8)
        last = self._keys[-kept - 1][0] if kept else np.inf
        for mapped in self.mapped_cameras:
            self._write(mapped, [frame for frame in mapped.unwritten if frame <= last])
        self._keys = self._keys[len(self._keys) - kept :]
        alive = [mapped.tracks.points for mapped in self.mapped_cameras]
        in_use = np.concatenate(alive + [observations.points for _, observations in self._keys])
        self._lasting = self._lasting.take(np.isin(self._lasting.points, in_use))

    def _write(self, mapped: MappedCamera, frames: Sequence[int]) -> None:
        for frame in frames:
            marks, near = mapped.unwritten.pop(frame)
            if mapped.resting and _is_still(mapped.resting[0], marks, self._stations.focals[near]):
                mapped.path[frame] = mapped.resting[1]
                continue
            own = CameraPoses(*(column[[near]] for column in vars(self._stations).values()))
            observations = self._sights(0, marks)
            if len(observations.points) < FEWEST:
                continue
            background_bundle.resect(own, self._points, observations, 10)
            if np.median(self._distances(own, observations)) < _UNHELD:
                mapped.path[frame] = own.matrix(0)
                mapped.resting = marks, mapped.path[frame]


def _joined(parts: Sequence[Observations]) -> Observations:
    return Observations(*(np.concatenate(c) for c in zip(*(vars(part).values() for part in parts))))


def _partners(mapped: MappedCamera, cameras: dict[MappedCamera, Camera]) -> list[MappedCamera]:
    """The others that look most nearly the same way."""
    forward = cameras[mapped].camera_from_world[2, :3]
    cosines = {
        other: forward @ camera.camera_from_world[2, :3] for other, camera in cameras.items()
    }
    others = [other for other in cameras if other is not mapped and cosines[other] > _WIDEST]
    return sorted(others, key=lambda other: -cosines[other])[:_PARTNERS]


def _is_still(then: TrackedPoints, now: TrackedPoints, focal: float) -> bool:
    """A tripod that was knocked stands exactly still before and after."""
    _, old, new = np.intersect1d(then.points, now.points, assume_unique=True, return_indices=True)
    shifts = np.linalg.norm(now.ideal[new] - then.ideal[old], axis=1) * focal
    return len(shifts) >= FEWEST and bool(np.median(shifts) < _STILL)
