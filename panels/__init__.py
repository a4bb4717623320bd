"""The 3D viewport's sidebar, in the order of the work. Panels only draw."""

import bpy

from . import actors, cameras, curves, export, review, setting_up, track

_MODULES = (cameras, setting_up, actors, track, review, curves, export)
_register, _unregister = bpy.utils.register_classes_factory(
    [cls for module in _MODULES for cls in module.CLASSES]
)


def register() -> None:
    _register()
    bpy.types.TOPBAR_MT_file_export.append(export.draw_in_menu)


def unregister() -> None:
    bpy.types.TOPBAR_MT_file_export.remove(export.draw_in_menu)
    _unregister()
