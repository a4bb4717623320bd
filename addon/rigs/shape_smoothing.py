"""Reversible temporal smoothing of captured surfaces, in per-frame shape keys or compact weights.

The mesh's registry records how each frame was smoothed, with a checksum of the result. A frame that
has since been tracked again or sculpted no longer matches, and counts as unsmoothed.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby

import numpy as np
from bpy.types import Key, Object

from ...core.arrays import Floats
from ...core.postprocess import surface_smoothing
from . import compact_shapes, shape_keys
from .data_access import read_array, write_array

_MIN_WEIGHT = 1e-4  # smaller smoothed weights are set to zero, to save keys
_CHECKSUM_TOLERANCE = 1e-11  # relative

_Entry = tuple[int, int, float, float]  # the start and stop of its run, stiffness and checksum


class _ShapeSeries:
    """The per-frame shape keys: (C, 3) vertices by frame."""

    registry_key = "steadied_shapes"

    def __init__(self, keys: Key) -> None:
        self._blocks = {
            f: keys.key_blocks[name] for f, name in shape_keys.frame_names(keys).items()
        }
        self.frames = set(self._blocks)

    def __getitem__(self, frame: int) -> Floats:
        return read_array(self._blocks[frame].points, "co", 3)

    def __setitem__(self, frame: int, values: Floats) -> None:
        write_array(self._blocks[frame].points, "co", values)

    def save(self) -> None:
        """Nothing to do: assignments are written at once."""


class _WeightSeries:
    """The compact set's weights: (K,) by frame."""

    registry_key = "steadied_weights"

    def __init__(self, keys: Key) -> None:
        self._curves = [curve for curve in shape_keys.compact_curves(keys).values() if curve]
        ends = [end for curve in self._curves for end in curve.range()] or [0]
        self._times = np.arange(round(min(ends)), round(max(ends)) + 1)
        self._table = np.zeros((len(self._times), len(self._curves)), np.float32)
        for column, curve in enumerate(self._curves):
            self._table[:, column] = compact_shapes.weights(curve, self._times)
        self._changed = np.zeros(len(self._times), bool)
        self.frames = set(self._times[self._table.any(1)].tolist())

    def __getitem__(self, frame: int) -> Floats:
        return self._table[frame - self._times[0]]

    def __setitem__(self, frame: int, values: Floats) -> None:
        self._table[frame - self._times[0]] = values
        self._changed[frame - self._times[0]] = True

    def save(self) -> None:
        if self._changed.any():
            self._table[(np.abs(self._table) < _MIN_WEIGHT) & self._changed[:, None]] = 0
            for curve, column in zip(self._curves, self._table[self._changed].T, strict=True):
                compact_shapes.set_weights(curve, self._times[self._changed], column)


def smooth_shapes(obj: Object, frames: set[int], stiffness: float) -> None:
    """Undo any earlier smoothing of the frames, then smooth them unless `stiffness` is 0."""
    if obj.data.shape_keys is None or not shape_keys.captured_names(obj.data.shape_keys):
        return
    shape_keys.make_single_user(obj)
    keys = obj.data.shape_keys
    registry = shape_keys.ensure_registry(keys)
    for series in (_ShapeSeries(keys), _WeightSeries(keys)):
        entries = _entries(keys, series)
        _unsmooth(series, entries, frames)
        runs = _consecutive_runs(frames & series.frames) if stiffness else []
        for run in runs:
            surface_smoothing.smooth_in_place(series, run, stiffness)
        series.save()
        rows = [(frame, *entry) for frame, entry in entries.items() if frame not in frames]
        rows += [(f, r.start, r.stop, stiffness, _checksum(series[f])) for r in runs for f in r]
        registry.pop(series.registry_key, None)
        if rows:
            registry[series.registry_key] = np.ravel(rows).tolist()
    obj.data.update_tag()


def stiffnesses(obj: Object) -> dict[int, float]:
    """The stiffness of each smoothed frame that has not changed since."""
    keys = obj.data.shape_keys
    if keys is None or not shape_keys.captured_names(keys):
        return {}
    return {
        frame: stiffness
        for series in (_ShapeSeries(keys), _WeightSeries(keys))
        for (_, stiffness), frames in _unchanged_frames(series, _entries(keys, series)).items()
        for frame in frames
    }


def _entries(keys: Key, series: _ShapeSeries | _WeightSeries) -> dict[int, _Entry]:
    rows = np.reshape(
        shape_keys.ensure_registry(keys).get(series.registry_key, ()), (-1, 5)
    ).tolist()
    return {int(row[0]): (int(row[1]), int(row[2]), row[3], row[4]) for row in rows}


def _unchanged_frames(
    series: _ShapeSeries | _WeightSeries, entries: dict[int, _Entry]
) -> dict[tuple[range, float], set[int]]:
    """The frames that still match their checksums, by run and stiffness."""
    unchanged = defaultdict(set)
    for frame in series.frames & entries.keys():
        start, stop, stiffness, checksum = entries[frame]
        if abs(_checksum(series[frame]) - checksum) <= _CHECKSUM_TOLERANCE * checksum:
            unchanged[range(start, stop), stiffness].add(frame)
    return unchanged


def _unsmooth(
    series: _ShapeSeries | _WeightSeries, entries: dict[int, _Entry], frames: set[int]
) -> None:
    """Undo the smoothing of those `frames` whose neighbourhood in their run is unchanged."""
    for (run, stiffness), unchanged in _unchanged_frames(series, entries).items():
        neighbourhood = range(-surface_smoothing.FILTER_RADIUS, surface_smoothing.FILTER_RADIUS + 1)
        ready = [
            f
            for f in unchanged & frames
            if all(f + k in unchanged or f + k not in run for k in neighbourhood)
        ]
        surface_smoothing.restore_in_place(series, sorted(ready), run, stiffness)


def _consecutive_runs(frames: Iterable[int]) -> list[range]:
    """The runs of at least three consecutive frames."""
    groups = groupby(enumerate(sorted(frames)), lambda pair: pair[1] - pair[0])
    runs = ([frame for _, frame in group] for _, group in groups)
    return [range(run[0], run[-1] + 1) for run in runs if len(run) > 2]


def _checksum(values: Floats) -> float:
    """The sum of squares, which appending zero weights does not change."""
    return float(np.square(values, dtype=float).sum())
