"""A compact set of shape keys, whose animated weights stand in for a shape key a frame.

Frames are always written as shape keys of their own, and folded into the set a block at a time.
The set's own shape keys are all that is known of it, so it can grow after any reopening.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from bpy.types import FCurve, Key, Object

from ...core.arrays import Floats
from ...core.postprocess import shape_compression
from . import shape_keys
from .data_access import read_array, write_array
from .fcurves import Curves, key_points, set_keys

BLOCK = 128  # frames
_AT_ONCE = 32  # known shapes in memory
# A block uses the oldest shapes, which are the broadest, and the newest. So neither folding nor
# playing a frame gets slower as the take goes on.
_OLDEST, _NEWEST = 160, 64
_SLIDER = 10.0  # the largest weight that Blender allows


def fold(obj: Object, tolerance: float, everything: bool) -> None:
    """`tolerance` is in metres, and means what it does in `compression`."""
    frames = sorted(shape_keys.frame_names(obj.data.shape_keys))
    count = len(frames) if everything else len(frames) // BLOCK * BLOCK
    for start in range(0, count, BLOCK):
        shape_keys.own_mesh(obj)
        _fold(obj, frames[start : start + BLOCK], tolerance)
    if count:
        _remove_unused(obj)


def release(obj: Object, frames: Iterable[int]) -> None:
    """Take the set's weights off these frames."""
    times = sorted(frames)
    in_use = [
        name
        for name, curve in shape_keys.compact_curves(obj.data.shape_keys).items()
        if curve is None or any(map(curve.evaluate, times))  # reading whole curves is slow
    ]
    if not in_use:
        return
    shape_keys.own_mesh(obj)
    curves = shape_keys.compact_curves(obj.data.shape_keys)
    for name in in_use:
        if curve := curves[name]:
            set_weights(curve, np.array(times, float), np.zeros(len(times)))
        else:  # its action is gone, so it would stay on through every frame
            obj.data.shape_keys.key_blocks[name].value = 0


def weights(curve: FCurve, frames: Floats) -> Floats:
    points = key_points(curve)
    return np.interp(frames, *points.T) if len(points) else np.zeros(len(frames))


def set_weights(curve: FCurve, frames: Floats, values: Floats) -> None:
    """On rising whole frames. Only what changes is keyed, so a stretch of zeros takes no keys."""
    around = np.unique(frames + np.array([[-1], [0], [1]]))
    old = weights(curve, around)
    new = old.copy()
    new[np.searchsorted(around, frames)] = values
    if (keyed := np.convolve(new != old, [1, 1, 1], "same") > 0).any():
        set_keys(curve, around[keyed], new[keyed])


def _fold(obj: Object, frames: Sequence[int], tolerance: float) -> None:
    keys, times = obj.data.shape_keys, np.array(frames, float)
    basis = read_array(keys.reference_key.points, "co", 3).ravel()
    tolerance /= float(np.linalg.norm(np.array(obj.matrix_world)[:3, :3], 2))  # to the mesh's units
    names = shape_keys.frame_names(keys)
    offsets = _offsets(keys, [names[frame] for frame in frames], basis)
    curves = {name: curve for name, curve in shape_keys.compact_curves(keys).items() if curve}
    usable = [name for name in curves if not keys.key_blocks[name].mute]
    usable = usable[:_OLDEST] + usable[_OLDEST:][-_NEWEST:]

    def known() -> Iterator[Floats]:
        for start in range(0, len(usable), _AT_ONCE):
            yield _offsets(keys, usable[start : start + _AT_ONCE], basis)

    for name, row in zip(
        usable, shape_compression.fit_known(offsets, known(), tolerance), strict=True
    ):
        set_weights(curves[name], times, row)
    holder, register = Curves(keys), shape_keys.register_of(keys)
    shapes, rows = shape_compression.fit_new(offsets, tolerance)
    for number, (shape, row) in enumerate(zip(shapes, rows, strict=True), len(curves) + 1):
        block = obj.shape_key_add(name=f"Rigtrace shape {number:03d}", from_mix=False)
        block.slider_min, block.slider_max, block.value = -_SLIDER, _SLIDER, 0
        write_array(block.points, "co", basis + shape)
        register["compact"][block.name] = 1
        curve = holder.ensure(block.path_from_id("value"), 0, shape_keys.COMPACT_GROUP)
        set_weights(curve, times, row)
    shape_keys.clear_shapes(obj, set(frames))


def _offsets(keys: Key, names: Sequence[str], basis: Floats) -> Floats:
    """(N, 3·C)."""
    offsets = np.empty((len(names), len(basis)), np.float32)
    for row, name in zip(offsets, names, strict=True):
        keys.key_blocks[name].points.foreach_get("co", row)
    offsets -= basis
    return offsets


def _remove_unused(obj: Object) -> None:
    """Shapes whose frames have all been tracked again."""
    unused = [
        name
        for name, curve in shape_keys.compact_curves(obj.data.shape_keys).items()
        if not (curve and key_points(curve)[:, 1].any())
    ]
    shape_keys.remove_shapes(obj, unused)
