"""The public API: `bpy.ops.rigtrace.*` (see docs/python-api.md)."""

import bpy

from . import actors, cameras, correcting, curves, export, pinning, setting_up, tracking

_MODULES = (cameras, setting_up, actors, tracking, correcting, pinning, curves, export)

register, unregister = bpy.utils.register_classes_factory(
    [cls for module in _MODULES for cls in module.CLASSES]
)
