"""Rigtrace: markerless performance capture for Blender.

The worker imports this package without Blender, so `bpy` is only imported on registering.
"""


def register() -> None:
    from . import operators, panels
    from .addon import lifecycle

    lifecycle.register()
    operators.register()
    panels.register()


def unregister() -> None:
    from . import operators, panels
    from .addon import lifecycle

    panels.unregister()
    operators.unregister()
    lifecycle.unregister()
