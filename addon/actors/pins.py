"""Pins: the artist's constraints that a joint projects to a given pixel of a camera."""

from collections.abc import Sequence
from typing import Any

from bpy.types import Scene

from ...core.errors import RigtraceError
from ..cameras import views
from ..scene.properties import editable_setup


def set_pin(scene: Scene, actor: Any, bone: str, camera: str, pixel: Sequence[float]) -> None:
    """Pin a joint in the current frame, replacing its earlier pin in that view."""
    editable_setup(scene)
    view = views.view_named(scene, camera) if camera else views.active_view(scene)
    if view not in views.used_views(scene):
        raise RigtraceError(f"'{camera}' is not one of the cameras that are tracked with.")
    if bone not in actor.armature.pose.bones:
        raise RigtraceError(f"'{actor.armature.name}' has no bone named '{bone}'.")
    same = (pin for pin in pins_at(actor, scene.frame_current) if pin.bone == bone)
    pin = next((pin for pin in same if pin.camera == view.camera), None) or actor.pins.add()
    pin.frame, pin.bone, pin.camera, pin.pixel = scene.frame_current, bone, view.camera, pixel


def pins_at(actor: Any, frame: int) -> list[Any]:
    return [pin for pin in actor.pins if pin.frame == frame]


def clear_pins(actor: Any, frame: int) -> None:
    for index, pin in reversed(list(enumerate(actor.pins))):
        if pin.frame == frame:
            actor.pins.remove(index)
