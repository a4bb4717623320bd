"""What Review draws over the 3D viewport and the Timeline."""

from typing import Any

from bpy.types import SpaceDopeSheetEditor, SpaceView3D

_handles: list[tuple[Any, Any]] = []


def register() -> None:
    from . import curve, viewport

    for space, draw in (
        (SpaceView3D, viewport.draw),
        (SpaceView3D, curve.draw_in_viewport),
        (SpaceDopeSheetEditor, curve.draw_in_timeline),
    ):
        _handles.append((space, space.draw_handler_add(draw, (), "WINDOW", "POST_PIXEL")))


def unregister() -> None:
    while _handles:
        space, handle = _handles.pop()
        space.draw_handler_remove(handle, "WINDOW")
