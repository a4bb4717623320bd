"""Rigtrace: markerless performance capture for Blender.

The worker imports this package without Blender, so `bpy` is only imported on registering.
"""

import atexit


def register() -> None:
    import bpy

    from . import operators, panels
    from .addon import cli, lifecycle

    lifecycle.register()
    operators.register()
    panels.register()
    if bpy.app.binary_path:  # the bpy module crashes on exit if a CLI command is registered
        cli.register()
    else:  # the bpy module hangs on exit while classes are registered
        atexit.register(unregister)


def unregister() -> None:
    from . import operators, panels
    from .addon import cli, lifecycle

    atexit.unregister(unregister)
    if lifecycle.is_registered():
        cli.unregister()
        panels.unregister()
        operators.unregister()
        lifecycle.unregister()
