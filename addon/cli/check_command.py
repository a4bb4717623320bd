"""`rigtrace check`, and the sync and calibration options of `rigtrace track`."""

import tempfile
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.errors import RigtraceError
from ...core.job.choices import HEIGHT_RANGE, SYNC_SOURCES
from .silence import silenced

if TYPE_CHECKING:
    from bpy.types import Scene

    from ...core.job.records import Finding, Notice
    from ..runs.staged_run import Task
    from .console import Console


def add_options(track: ArgumentParser) -> None:
    """Add the options for sync, height and the floor to `rigtrace track`."""
    group = track.add_argument_group("getting the take ready")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--sync",
        nargs="?",
        const="auto",
        choices=SYNC_SOURCES,
        help="find each video's offset first (default: only with no calibration)",
    )
    add("--no-sync", action="store_true", help="the videos start together, though not calibrated")
    add = group.add_argument
    add("--ground", action="store_true", help="level the actor's floor, and put it at Z = 0")
    add(
        "--height",
        type=parse_height,
        metavar="METRES",
        help="the actor's, if there is no calibration",
    )


def add_command(commands: Any, names: Callable[[str], list[str]]) -> None:
    """Add `check`. `names` parses a list of cameras."""
    about = "Say what is wrong with a take's cameras. The exit code is 1 if anything is."
    add = commands.add_parser("check", help=about, description=about).add_argument
    add("take", type=Path, metavar="TAKE", help="a take folder, or a .blend that holds a set-up")
    add("--cameras", type=names, metavar="A,B", help="look at only these cameras")
    add("--calibration", type=Path, metavar="PATH", help="a file or folder, in place of the take's")


def parse_height(text: str) -> float:
    with suppress(ValueError):
        if (
            HEIGHT_RANGE[0]
            <= (metres := float(text.replace(",", ".").removesuffix("m")))
            <= HEIGHT_RANGE[1]
        ):
            return metres
    raise ArgumentTypeError(f"'{text}' is not a person's height in metres, such as 1.75")


def sync_and_calibrate(
    scene: "Scene", arguments: Namespace, folder: Path, console: "Console"
) -> list["Notice"]:
    """Sync and calibrate a take that has no calibration; sync another only if asked to.

    Returns the notices, and sets the `arguments` that follow from it.
    """
    from ...core.job.records import Notice
    from ..actors import actor_list
    from ..cameras import views
    from ..runs import calibration_tasks

    uncalibrated, notices = bool(views.uncalibrated(scene)), []
    if arguments.height and not uncalibrated:
        notices.append(Notice("The take is calibrated, so --height is not used."))
        console.print_notice(notices[0])
    synced = arguments.no_sync or any(view.offset for view in views.used_views(scene))
    sync = arguments.sync or ("auto" if uncalibrated and not synced else None)
    if uncalibrated:
        task = calibration_tasks.prepare_videos(scene, arguments.height, sync)
        notices += run_task(scene, task, folder, arguments.resume, console)
        # With a rig, the world is placed so that the actor starts where that stands.
        arguments.ground |= not actor_list.present_actors(scene)
    elif sync:
        task = calibration_tasks.find_sync(scene, sync)
        notices += run_task(scene, task, folder, arguments.resume, console)
    if sync and any(view.offset for view in views.used_views(scene)):
        arguments.first_pose = arguments.first_pose or "auto"  # syncing has moved frame 1
    return notices


def check(arguments: Namespace) -> int:
    """Check a take's cameras and print the findings. Returns 1 if there are any, else 0."""
    with silenced():
        import bpy

    from .. import lifecycle
    from ..runs import calibration_tasks
    from .console import Console

    findings: list[Finding] = []
    with lifecycle.registered(), tempfile.TemporaryDirectory() as folder:
        with silenced():
            notes = _load(arguments)
        scene = bpy.context.scene
        notices = run_task(
            scene, calibration_tasks.check(scene, findings), Path(folder), False, None
        )
    *remarks, summary = *notes, *notices
    console = Console()
    for notice in remarks:
        console.print_notice(notice)
    print("\n".join(finding.text for finding in findings) or summary.text)
    return int(bool(findings))


def _load(arguments: Namespace) -> list["Notice"]:
    import bpy

    from ...core.job.records import Notice
    from ..cameras import views
    from .blend_input import open_setup_file

    source, calibration = arguments.take.resolve(), arguments.calibration
    calibration = calibration and calibration.absolute()
    if not source.exists():
        raise RigtraceError(f"{arguments.take}: there is no such take folder or .blend.")
    if source.is_dir():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        scene, cameras = bpy.context.scene, arguments.cameras
        notes = views.load_take(scene, source, cameras, False, calibration=calibration).notes
    else:
        open_setup_file(source)
        notes = views.load_calibration(bpy.context.scene, calibration) if calibration else []
        if arguments.cameras:
            views.use_only(bpy.context.scene, arguments.cameras)
    return [Notice(note) for note in notes]


def run_task(
    scene: "Scene", task: "Task", folder: Path, resume: bool, console: "Console | None"
) -> list["Notice"]:
    from ..runs.staged_run import Run

    run = Run(scene, task, folder, resume)
    run.keeps_worker = True  # for the command's next run
    try:
        run.finish(lambda: console.print_progress(run) if console else None)
    finally:
        if console:
            console.clear()
    return run.notices
