"""Shared helpers for Blender data: lookup, bulk array access, temporary copies and selection."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import bpy
import numpy as np
from bpy.types import Object, Scene

from ...core.arrays import Floats
from ...core.errors import RigtraceError


def find_object(name: str) -> Object:
    """Look an object up by name, local ones first. References do not survive undo, but names do."""
    found = bpy.data.objects.get((name, None)) or bpy.data.objects.get(name)
    if found is None:
        raise RigtraceError(f"The object '{name}' has been deleted or renamed.")
    return found


def read_array(items: Any, attribute: str, width: int = 1, dtype: Any = np.float32) -> Floats:
    """One attribute of a whole collection: (N, width), or (N,) for a width of 1."""
    values = np.empty(len(items) * width, dtype)
    items.foreach_get(attribute, values)
    return values.reshape(-1, width) if width > 1 else values


def write_array(items: Any, attribute: str, values: Floats, dtype: Any = np.float32) -> None:
    """Set one attribute of a whole collection."""
    items.foreach_set(attribute, np.ascontiguousarray(values, dtype).ravel())


def transform_points(matrix: Floats, points: Floats) -> Floats:
    """Apply a (4, 4) affine matrix to (N, 3) points."""
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def format_names(names: Iterable[str], max_names: int = 6) -> str:
    """Names for a message: 'a', 'b' and 3 more."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - max_names} more" if len(quoted) > max_names else ""
    return ", ".join(quoted[:max_names]) + rest


@contextmanager
def scratch_copy(original: Object, animated: bool = False) -> Iterator[tuple[Object, Scene]]:
    """A copy of an object, sharing its data, alone in a scene: to evaluate without side effects."""
    scene = bpy.data.scenes.new("Rigtrace scratch")
    copy = original.copy()
    try:
        copy.hide_viewport = False
        if copy.animation_data and not animated:
            copy.animation_data.use_nla = copy.animation_data.use_tweak_mode = False
            copy.animation_data.action = None
        scene.collection.objects.link(copy)
        yield copy, scene
    finally:
        bpy.data.objects.remove(copy)
        bpy.data.scenes.remove(scene)


def evaluated(obj: Object, scene: Scene) -> Object:
    """The object as the scene's dependency graph evaluates it now."""
    layer = scene.view_layers[0]
    layer.update()
    return obj.evaluated_get(layer.depsgraph)


@contextmanager
def selected(active: Object, *others: Object) -> Iterator[None]:
    """Select just these objects, in Object Mode, for an operator. Then put everything back."""
    layer = bpy.context.view_layer
    layer.update()
    objects = (active, *others)
    for obj in objects:
        if layer.objects.get(obj.name) != obj:
            raise RigtraceError(f"'{obj.name}' is not in the view layer. Enable its collection.")
    previous, selection = layer.objects.active, list(layer.objects.selected)
    mode = previous.mode if previous else "OBJECT"
    hidden = [(obj.hide_get(), obj.hide_viewport) for obj in objects]
    if mode != "OBJECT":
        bpy.ops.object.mode_set(mode="OBJECT")
    for obj in selection:
        obj.select_set(False)
    for obj in objects:
        obj.hide_viewport = False
        obj.hide_set(False)
        obj.select_set(True)
    layer.objects.active = active
    try:
        yield
    finally:
        if active.mode != "OBJECT":
            bpy.ops.object.mode_set(mode="OBJECT")
        for obj, (in_layer, everywhere) in zip(objects, hidden, strict=True):
            obj.select_set(False)
            obj.hide_set(in_layer)
            obj.hide_viewport = everywhere
        for obj in selection:
            obj.select_set(True)
        layer.objects.active = previous
        if mode != "OBJECT":
            bpy.ops.object.mode_set(mode=mode)
