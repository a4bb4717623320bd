"""Steadies a captured surface where it is stored: in each frame's shape key, or in the weights.

The mesh's register says how each frame was steadied, with a signature of the outcome. A frame that
has been tracked again or sculpted since no longer matches, and is taken as it is.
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

_NOTHING = 1e-4  # a weight that is not worth a key
_SAME = 1e-11  # of a signature

_Entry = tuple[int, int, float, float]  # the start and stop of its run, stiffness and signature


class _Shapes:
    """The frames' own shape keys."""

    label = "steadied_shapes"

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
        """They are written as they come."""


class _Weights:
    """The compact set's weights."""

    label = "steadied_weights"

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
            self._table[(np.abs(self._table) < _NOTHING) & self._changed[:, None]] = 0
            for curve, column in zip(self._curves, self._table[self._changed].T, strict=True):
                compact_shapes.set_weights(curve, self._times[self._changed], column)


def steady_shapes(obj: Object, frames: set[int], stiffness: float) -> None:
    if obj.data.shape_keys is None or not shape_keys.captured_names(obj.data.shape_keys):
        return
    shape_keys.own_mesh(obj)
    keys = obj.data.shape_keys
    register = shape_keys.register_of(keys)
    for series in (_Shapes(keys), _Weights(keys)):
        entries = _entries(keys, series)
        _put_back(series, entries, frames)
        runs = _runs(frames & series.frames) if stiffness else []
        for run in runs:
            surface_smoothing.steady(series, run, stiffness)
        series.save()
        rows = [(frame, *entry) for frame, entry in entries.items() if frame not in frames]
        rows += [(f, r.start, r.stop, stiffness, _signature(series[f])) for r in runs for f in r]
        register.pop(series.label, None)
        if rows:
            register[series.label] = np.ravel(rows).tolist()
    obj.data.update_tag()


def stiffnesses(obj: Object) -> dict[int, float]:
    """By frame, how the surfaces were steadied that have not changed since."""
    keys = obj.data.shape_keys
    if keys is None or not shape_keys.captured_names(keys):
        return {}
    return {
        frame: stiffness
        for series in (_Shapes(keys), _Weights(keys))
        for (_, stiffness), frames in _intact(series, _entries(keys, series)).items()
        for frame in frames
    }


def _entries(keys: Key, series: _Shapes | _Weights) -> dict[int, _Entry]:
    rows = np.reshape(shape_keys.register_of(keys).get(series.label, ()), (-1, 5)).tolist()
    return {int(row[0]): (int(row[1]), int(row[2]), row[3], row[4]) for row in rows}


def _intact(
    series: _Shapes | _Weights, entries: dict[int, _Entry]
) -> dict[tuple[range, float], set[int]]:
    """The frames that still match their signatures, by run and stiffness."""
    intact = defaultdict(set)
    for frame in series.frames & entries.keys():
        start, stop, stiffness, signature = entries[frame]
        if abs(_signature(series[frame]) - signature) <= _SAME * signature:
            intact[range(start, stop), stiffness].add(frame)
    return intact


def _put_back(series: _Shapes | _Weights, entries: dict[int, _Entry], frames: set[int]) -> None:
    for (run, stiffness), own in _intact(series, entries).items():
        reach = range(-surface_smoothing.REACH, surface_smoothing.REACH + 1)
        ready = [f for f in own & frames if all(f + k in own or f + k not in run for k in reach)]
        surface_smoothing.unsteady(series, sorted(ready), run, stiffness)


def _runs(frames: Iterable[int]) -> list[range]:
    """Of at least three frames in a row."""
    groups = groupby(enumerate(sorted(frames)), lambda pair: pair[1] - pair[0])
    runs = ([frame for _, frame in group] for _, group in groups)
    return [range(run[0], run[-1] + 1) for run in runs if len(run) > 2]


def _signature(values: Floats) -> float:
    """The same whatever zero weights are added."""
    return float(np.square(values, dtype=float).sum())
