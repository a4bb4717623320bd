"""Differences between Blender's versions, told apart by feature and never by number."""

from typing import Any

import addon_utils
import bpy
from bpy.types import ID, FCurve, Object, Scene


def curves(owner: ID | None) -> list[FCurve]:
    """The F-curves that the active action of an object or a shape key block plays on it."""
    holder = _existing_curve_holder(owner)
    return list(holder.fcurves) if holder else []


def curve_holder(owner: ID) -> Any:
    """The action or channel bag with `owner`'s `fcurves` and `groups`, created if missing.

    It is safe to write to: an action that is linked, or whose curves also play on something else,
    is copied first.
    """
    animation = owner.animation_data or owner.animation_data_create()
    if animation.action is None:
        animation.action = bpy.data.actions.new(f"{getattr(owner, 'user', owner).name} capture")
    elif animation.action.library or _is_shared(owner):
        slot = getattr(animation, "action_slot", None)
        animation.action = animation.action.copy()
        if slot:
            animation.action_slot = animation.action.slots[slot.identifier]
    action = animation.action
    if not _has_slots(animation):
        return action
    if animation.action_slot is None:
        animation.action_slot = action.slots.new(owner.id_type, owner.name)
    layer = action.layers[0] if action.layers else action.layers.new("Layer")
    strip = layer.strips[0] if layer.strips else layer.strips.new(type="KEYFRAME")
    return strip.channelbag(animation.action_slot, ensure=True)


def new_curve(holder: Any, path: str, index: int, group: str) -> FCurve:
    """Add a curve to a `curve_holder`. The group is set afterwards, as its keyword varies."""
    curve = holder.fcurves.new(path, index=index)
    curve.group = holder.groups.get(group) or holder.groups.new(group)
    return curve


def supported(operator: Any, **options: Any) -> dict[str, Any]:
    """Those of the options that this Blender's operator has."""
    available = operator.get_rna_type().properties.keys()
    return {name: value for name, value in options.items() if name in available}


def enable(add_on: str) -> None:
    """Turn on one of Blender's importers or exporters, if the user's settings leave it off."""
    if not addon_utils.check(add_on)[1]:
        addon_utils.enable(add_on, default_set=True)


def _has_slots(animation: Any) -> bool:
    return hasattr(animation, "action_slot")


def _existing_curve_holder(owner: ID | None) -> Any:
    animation = owner.animation_data if owner else None
    if animation is None or animation.action is None:
        return None
    if not _has_slots(animation):
        return animation.action
    layers = animation.action.layers
    if animation.action_slot is None or not layers or not layers[0].strips:
        return None
    return layers[0].strips[0].channelbag(animation.action_slot)


def _is_shared(owner: ID) -> bool:
    animation = owner.animation_data
    if animation.action.users - animation.action.use_fake_user <= 1:
        return False
    peers = bpy.data.objects if isinstance(owner, bpy.types.Object) else bpy.data.shape_keys
    return any(
        peer_animation.action == animation.action
        and (not _has_slots(animation) or peer_animation.action_slot == animation.action_slot)
        for peer in peers
        if peer != owner and (peer_animation := peer.animation_data)
    )


def in_scene(scene: Scene, candidate: Object | None) -> bool:
    """Whether the object is in the scene. A deleted one exists while a property points to it."""
    return candidate is not None and scene.objects.get(candidate.name) == candidate
