"""Opening a .blend that holds a Rigtrace set-up."""

from pathlib import Path

import bpy

from ...core.errors import RigtraceError
from . import output_files


def open_setup_file(path: Path) -> None:
    """Open the .blend, check that it has Rigtrace cameras, and leave Edit Mode."""
    if path.suffix.lower() != ".blend":
        raise RigtraceError(f"{path}: a take is a folder, or a .blend that holds a set-up.")
    try:
        bpy.ops.wm.open_mainfile(filepath=str(path), use_scripts=False)
    except RuntimeError as error:
        cause = output_files.blender_error_message(error)
        raise RigtraceError(f"{path}: Blender cannot open it ({cause}).") from error
    if not bpy.context.scene.rigtrace.views:
        raise RigtraceError(
            f"{path}: its scene has no Rigtrace cameras. To use it as the rig, name a take folder "
            "and pass this file with --template."
        )
    if bpy.context.mode.startswith("EDIT"):
        bpy.ops.object.mode_set(mode="OBJECT")
