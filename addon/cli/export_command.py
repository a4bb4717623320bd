"""`rigtrace export`: a tracked .blend's motion, joints or cameras, for other programs."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...core.errors import RigtraceError
from .silence import silenced


def add_command(commands: Any, span: Callable[[str], tuple[int, int]]) -> None:
    """Add `export`. `span` parses a frame range."""
    about = "Write a tracked .blend's motion, joint positions or cameras for other programs."
    add = commands.add_parser("export", help=about, description=about).add_argument
    add("blend", type=Path, metavar="IN.blend", help="a tracked scene")
    add(
        "-o",
        "--output",
        type=Path,
        action="append",
        required=True,
        metavar="OUT",
        help="ending in .fbx, .glb, .gltf, .bvh, .abc, .usd, .usda, .usdc, .usdz, .trc or .csv, "
        "or .toml for the cameras; may be repeated",
    )
    add("--actor", action="append", metavar="NAME", help="only this armature; may be repeated")
    add("--frames", type=span, metavar="FIRST-LAST", help="default: those that have keys")


def export(arguments: Namespace) -> None:
    """Open the .blend and write each output in the format of its suffix."""
    with silenced():  # imported late, so that --help does not wait for Blender
        import bpy

    from ...core.job.records import Notice
    from .. import lifecycle
    from ..export import exporters
    from .console import Console

    outputs, suffixes = arguments.output, (*exporters.SUFFIXES, ".toml")
    if unsupported := [path for path in outputs if path.suffix.lower() not in suffixes]:
        raise RigtraceError(f"{unsupported[0]}: the name must end in one of {', '.join(suffixes)}.")
    names, frames, console = arguments.actor or (), arguments.frames or (None, None), Console()
    with lifecycle.registered():
        _open(arguments.blend)
        for path in outputs:
            scene, notes = bpy.context.scene, list[str]()
            with silenced():
                if path.suffix.lower() == ".toml":
                    files = exporters.export_calibration(scene, path.absolute())
                else:
                    files, notes = exporters.export_actors(scene, path.absolute(), names, frames)
            for note in notes:
                console.print_notice(Notice(note))
            print("\n".join(f"Saved {path.with_name(file.name)}" for file in files))


def _open(path: Path) -> None:
    import bpy

    from .output_files import blender_error_message

    if not (path.is_file() and path.suffix.lower() == ".blend"):
        raise RigtraceError(f"{path}: there is no such .blend. Name what `rigtrace track` saved.")
    try:
        with silenced():
            bpy.ops.wm.open_mainfile(filepath=str(path.absolute()), use_scripts=False)
    except RuntimeError as error:
        raise RigtraceError(
            f"{path}: Blender cannot open it ({blender_error_message(error)})."
        ) from error
