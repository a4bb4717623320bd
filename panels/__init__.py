"""The 3D viewport's sidebar, in the order of the work. Panels only draw."""

import bpy

from . import actors, cameras, export, review, track

register, unregister = bpy.utils.register_classes_factory(
    [cls for module in (cameras, actors, track, review, export) for cls in module.CLASSES]
)
