"""A map of the set and the cameras in it, grown key frame by key frame.

The first frame's poses and the points that two cameras share fix the scale. Where they share none,
the floor does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Floats, Ints
from ...evidence.features.background_tracks import FEWEST, BackgroundTracks, Marks
from ...evidence.features.epipolar_matching import match_across
from ...geometry.camera import Camera
from ...thread_pool import in_parallel
from . import background_bundle
from .background_bundle import Points, Sights, Stations, extend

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
class Rover:
    """A view that takes part in the survey."""

    tracks: BackgroundTracks
    moves: bool  # or else it is known, and lends the others one picture
    distance: float  # metres to the actors
    station: int = -1  # its latest
    unwritten: dict[int, tuple[Marks, int]] = field(default_factory=dict)  # with a station near
    path: dict[int, Floats] = field(default_factory=dict)
    resting: tuple[Marks, Floats] | None = None  # when it last moved, and its pose then


class Survey:
    def __init__(self, rovers: Sequence[Rover], floor: float) -> None:
        self.rovers, self._floor, self._has_floor = rovers, floor, True
        self._stations = Stations(np.zeros((0, 3, 3)), np.zeros((0, 3)), np.zeros(0))
        self._points = Points(*(np.zeros((0, *shape)) for shape in ((3,), (3, 3), (3,), (), ())))
        none = Sights(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 2)))
        self._lasting = none  # each point's first sight, and those from other cameras
        self._keys: list[tuple[int, Sights]] = []  # the other sights, of the open key frames
        self._strays: Ints = np.zeros(0, int)  # points that move; followed, to keep their place

    def begin(self, cameras: Sequence[Camera], actors: Floats) -> None:
        """With each rover's known camera, and world points (M, 3) on the actors in frame 1."""
        for rover, camera in zip(self.rovers, cameras, strict=True):
            rover.station = self._add_station(
                rover, camera.camera_from_world[:3, :3], camera.position
            )
        moving = [rover for rover in self.rovers if rover.moves]
        self._add_points(moving, actors, search=True)
        self._link(moving, known=False)
        if len(linked := np.flatnonzero(np.bincount(self._lasting.points) > 1)):
            self._triangulate(linked)
        for rover in moving:
            tracks = rover.tracks
            rover.path[tracks.frame] = self._stations.matrix(rover.station)
            rover.resting = (
                Marks(tracks.points, tracks.ideal(tracks.places[:, :, 2])),
                rover.path[tracks.frame],
            )

    def advance(self, frames: Sequence[int], thorough: bool) -> None:
        """Follow the frames, the last of which is a key frame. `thorough` looks across cameras."""
        moving = [rover for rover in self.rovers if rover.moves]
        seen = in_parallel(lambda rover: [rover.tracks.advance(f) for f in frames], moving)
        held, parts = [], []
        for rover, marks in zip(moving, seen, strict=True):
            rover.unwritten |= {f: (m, rover.station) for f, m in zip(frames, marks) if m}
            if marks[-1] and (sights := self._locate(rover, marks[-1])):
                held.append(rover)
                parts.append(sights)
        if not held:
            return
        self._keys.append((frames[-1], _joined(parts)))
        self._adjust(self._keys[-_RECENT:], 3)
        for sights in parts:
            self._find_strays(sights)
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

    def _add_station(self, rover: Rover, turn: Floats, position: Floats) -> int:
        focal = np.array([max(rover.tracks.camera.focal)])
        return int(extend(self._stations, turn[None], position[None], focal)[0])

    def _camera(self, rover: Rover) -> Camera:
        return replace(rover.tracks.camera, camera_from_world=self._stations.matrix(rover.station))

    def _sights(self, station: int, marks: Marks) -> Sights:
        sights = Sights(np.full(len(marks.points), station), marks.points, marks.ideal)
        return sights.take(~np.isin(marks.points, self._strays))

    def _distances(self, stations: Stations, sights: Sights) -> Floats:
        return np.linalg.norm(background_bundle.misses(stations, self._points, sights), axis=1)

    def _locate(self, rover: Rover, marks: Marks) -> Sights | None:
        stations, last = self._stations, rover.station
        station = self._add_station(rover, stations.turns[last], stations.positions[last])
        sights = self._sights(station, marks)
        if len(sights.points) < FEWEST:
            return None
        background_bundle.resect(stations, self._points, sights, 10)
        rover.station = station
        return sights

    def _adjust(self, keys: Sequence[tuple[int, Sights]], iterations: int) -> None:
        recent = _joined([sights for _, sights in keys])
        free = np.unique(recent.stations)
        sights = _joined([recent, self._lasting.take(np.isin(self._lasting.points, recent.points))])
        sights = sights.take(~np.isin(sights.points, self._strays))
        if len(sights.points):
            background_bundle.adjust(self._stations, self._points, sights, free, iterations)

    def _find_strays(self, sights: Sights) -> None:
        distances = self._distances(self._stations, sights)
        strays = sights.points[distances > _STRAY * background_bundle.robust_scale(distances)]
        self._strays = np.union1d(self._strays, strays)

    def _add_points(self, rovers: Sequence[Rover], actors: Floats, search: bool) -> None:
        def find(rover: Rover) -> Floats:
            camera = self._camera(rover)
            ahead = actors[camera.to_camera(actors)[:, 2] > 0]
            return rover.tracks.find(camera.project(ahead), search)

        for rover, pixels in zip(rovers, in_parallel(find, rovers), strict=True):
            ideal, count = rover.tracks.ideal(pixels), len(pixels)
            frame = self._stations.turns[rover.station].T
            origin = self._stations.positions[rover.station]
            falls, height = -(ideal @ frame[2, :2] + frame[2, 2]), origin[2] - self._floor
            on_floor = falls / height if height > 0.02 * rover.distance else np.zeros(count)
            on_floor[on_floor * _FARTHEST * rover.distance < 1] = 0
            usual = np.maximum(on_floor, 0.5 / rover.distance)
            points = extend(
                self._points,
                np.column_stack([ideal, usual]),
                np.tile(frame, (count, 1, 1)),
                np.tile(origin, (count, 1)),
                usual,
                on_floor * self._has_floor,
            )
            extend(self._lasting, np.full(count, rover.station), points, ideal)
            rover.tracks.add(pixels, points)

    def _link(self, held: Sequence[Rover], known: bool) -> None:
        """Look for corners in the other cameras: near their depth if that is `known`."""
        cameras = {
            rover: self._camera(rover) for rover in self.rovers if rover in held or not rover.moves
        }
        linked = np.flatnonzero(np.bincount(self._lasting.points) > _PARTNERS + 1)

        def match(pair: tuple[Rover, Rover]) -> tuple[Ints, Ints, Floats]:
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

        pairs = [(rover, other) for rover in held for other in _partners(rover, cameras)]
        for columns in in_parallel(match, pairs):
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
        for rover in self.rovers:
            self._write(rover, [frame for frame in rover.unwritten if frame <= last])
        self._keys = self._keys[len(self._keys) - kept :]
        alive = [rover.tracks.points for rover in self.rovers]
        in_use = np.concatenate(alive + [sights.points for _, sights in self._keys])
        self._lasting = self._lasting.take(np.isin(self._lasting.points, in_use))

    def _write(self, rover: Rover, frames: Sequence[int]) -> None:
        for frame in frames:
            marks, near = rover.unwritten.pop(frame)
            if rover.resting and _is_still(rover.resting[0], marks, self._stations.focals[near]):
                rover.path[frame] = rover.resting[1]
                continue
            own = Stations(*(column[[near]] for column in vars(self._stations).values()))
            sights = self._sights(0, marks)
            if len(sights.points) < FEWEST:
                continue
            background_bundle.resect(own, self._points, sights, 10)
            if np.median(self._distances(own, sights)) < _UNHELD:
                rover.path[frame] = own.matrix(0)
                rover.resting = marks, rover.path[frame]


def _joined(parts: Sequence[Sights]) -> Sights:
    return Sights(*(np.concatenate(c) for c in zip(*(vars(part).values() for part in parts))))


def _partners(rover: Rover, cameras: dict[Rover, Camera]) -> list[Rover]:
    """The others that look most nearly the same way."""
    forward = cameras[rover].camera_from_world[2, :3]
    cosines = {
        other: forward @ camera.camera_from_world[2, :3] for other, camera in cameras.items()
    }
    others = [other for other in cameras if other is not rover and cosines[other] > _WIDEST]
    return sorted(others, key=lambda other: -cosines[other])[:_PARTNERS]


def _is_still(then: Marks, now: Marks, focal: float) -> bool:
    """A tripod that was knocked stands exactly still before and after."""
    _, old, new = np.intersect1d(then.points, now.points, assume_unique=True, return_indices=True)
    shifts = np.linalg.norm(now.ideal[new] - then.ideal[old], axis=1) * focal
    return len(shifts) >= FEWEST and bool(np.median(shifts) < _STILL)
