"""`rigtrace bake`, and the option --bake-texture of `rigtrace track`."""

import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.errors import RigtraceError
from .silence import silenced

if TYPE_CHECKING:
    from bpy.types import Scene

    from ...core.job.records import Notice
    from .console import Console


def add_command(
    commands: Any, names: Callable[[str], list[str]], span: Callable[[str], tuple[int, int]]
) -> None:
    """Add `bake`. `names` parses a list of cameras, and `span` a frame range."""
    about = "Paint a tracked .blend's meshes from its footage, without tracking again."
    add = commands.add_parser("bake", help=about, description=about).add_argument
    add("blend", type=Path, metavar="IN.blend", help="a tracked scene")
    add("-o", "--output", type=Path, required=True, metavar="OUT.blend", help="where to save")
    add("--actor", action="append", metavar="NAME", help="only this armature; may be repeated")
    add("--cameras", type=names, metavar="A,B", help="paint from only these cameras")
    add("--frames", type=span, metavar="FIRST-LAST", help="paint from only these frames")


def bake(arguments: Namespace) -> None:
    """Open the .blend, bake, and save it."""
    start_time = time.monotonic()
    with silenced():  # imported late, so that Blender loads while the worker starts
        import bpy

    from .. import lifecycle
    from ..cameras import views
    from ..results import postprocessing
    from . import output_files
    from .blend_input import open_setup_file
    from .console import Console

    source, output = arguments.blend, arguments.output.resolve()
    if not (source.is_file() and source.suffix.lower() == ".blend"):
        raise RigtraceError(f"{source}: there is no such .blend. Name what `rigtrace track` saved.")
    if output.suffix.lower() != ".blend":
        raise RigtraceError(f"{arguments.output}: the output's name must end in .blend.")
    with lifecycle.registered():
        with silenced():
            open_setup_file(source.resolve())
        output_files.check_writable(output)
        scene = bpy.context.scene
        in_use = [view.enabled for view in scene.rigtrace.views]
        if arguments.cameras:
            views.use_only(scene, arguments.cameras)
        bake_scene(scene, Console(), arguments.frames, arguments.actor or ())
        for view, enabled in zip(scene.rigtrace.views, in_use, strict=True):
            view.enabled = enabled
        output_files.save_blend(output, postprocessing.is_long(scene.rigtrace.last_frame))
    print(f"Baked in {time.monotonic() - start_time:.1f} s. Saved {arguments.output}")


def bake_scene(
    scene: "Scene", console: "Console", span: tuple[int, int] | None, names: Sequence[str] = ()
) -> list["Notice"]:
    """Bake the named actors, or all that are switched on, as the button does."""
    from ..actors import actor_list
    from ..runs import texture_tasks
    from ..runs.staged_run import Run

    actors = [actor_list.actor_named(scene, name) for name in names]
    actors = actors or [actor for actor in actor_list.present_actors(scene) if actor.enabled]
    task = texture_tasks.bake(scene, [actor.key for actor in actors], *span or ())
    with tempfile.TemporaryDirectory() as folder:
        run = Run(scene, task, Path(folder))
        try:
            run.finish(lambda: console.print_progress(run))
        finally:
            console.clear()
    return run.notices
