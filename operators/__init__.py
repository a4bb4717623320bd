"""`bpy.ops.rigtrace.*`: the buttons, and the public Python API (see docs/python-api.md)."""

import bpy

from . import actors, cameras, correcting, export, pinning, tracking

register, unregister = bpy.utils.register_classes_factory(
    [
        cls
        for module in (cameras, actors, tracking, correcting, pinning, export)
        for cls in module.CLASSES
    ]
)
