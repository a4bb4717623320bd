"""`rigtrace track`: load a take, track it as the Track button does, and save the result."""

import json
import shutil
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.formats.media import VIDEO_SUFFIXES
from ...core.job.job import Job
from ...core.job.journal import JournalReader
from ...core.job.records import FrameResult, Notice, Record, ReshapedBody
from ...core.outputs.report import report
from .. import job_builder, lifecycle
from ..actors import actor_list
from ..cameras import views
from ..capture import review
from ..footage import footage_paths
from ..results import postprocessing
from ..runs import tracking_tasks, world_tasks
from ..runs.staged_run import Run
from . import (
    adjust_command,
    bake_command,
    check_command,
    option_settings,
    output_files,
    retarget_command,
)
from .blend_input import open_setup_file
from .console import Console
from .silence import silenced


def track(arguments: Namespace) -> None:
    """Run the command, with the add-on registered."""
    with lifecycle.registered():
        _track(arguments)


def _track(arguments: Namespace) -> None:
    start_time, console = time.monotonic(), Console()
    output = arguments.output.resolve()
    extras = [path.resolve() for path in (arguments.report, arguments.preview) if path]
    _check_names(arguments)
    with silenced():
        notes, inputs = _load(arguments)
    scene = bpy.context.scene
    option_settings.apply(scene, arguments)
    if arguments.fps:
        notes.append(f"The frame rate is set to {arguments.fps:.5g} fps.")
    job_builder.frame_range(scene, *arguments.frames or ())  # fail early on a bad range
    output_files.refuse_overwriting(extras, [output, *inputs, *_footage(scene)])
    output_files.refuse_overwriting([output], retarget_command.character_files(scene, arguments))
    retarget_command.check_characters(scene, arguments)
    for path in (output, *extras):
        output_files.check_writable(path)
    for note in notes:
        console.print_notice(Notice(note))

    uncalibrated = bool(views.uncalibrated(scene))
    folder = output.with_name(f"{output.name}.journal")
    interrupted = folder.is_dir()
    if arguments.resume and not interrupted:
        console.print_notice(
            Notice("There is no interrupted run to resume, so this one starts afresh.")
        )
    try:
        setup_notices = check_command.sync_and_calibrate(scene, arguments, folder, console)
        # Read again, as syncing changes the take's length.
        frames = job_builder.frame_range(scene, *arguments.frames or ())
        finds, levels = arguments.first_pose == "auto", arguments.ground
        task = tracking_tasks.track(scene, frames, find_start=finds, checks_floor=not levels)
        run = Run(scene, task, folder, arguments.resume, is_shown=False)
        run.keeps_worker = levels or arguments.bake_texture
    except RigtraceError:
        if not interrupted:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    try:
        if not _is_setup_file(arguments):  # open the clips while the worker is already running
            output_files.set_blend_path(output)
            views.show_footage(scene)
        run.finish(lambda: console.print_progress(run))
    except RigtraceError as error:
        if not run.changed and not arguments.resume:
            shutil.rmtree(folder, ignore_errors=True)
        elif run.done:
            raise RigtraceError(f"{error} Add --resume to go on from frame {run.frame}.") from error
        raise
    finally:
        run.close()
        console.clear()
    scene.frame_set(frames[0])
    if uncalibrated:
        world_tasks.keep_height(scene, arguments.height)
    later_notices, errors = _finish(scene, arguments, (frames[0], frames[-1]), console)
    option_settings.clear_one_run_settings(scene, arguments)
    output_files.save_blend(output, compress=postprocessing.is_long(len(frames)))
    assert run.stage and run.journal
    notices = [*map(Notice, notes), *setup_notices, *run.notices, *later_notices]
    _write_extras(arguments, run.stage.job, run.journal, notices)
    shutil.rmtree(folder, ignore_errors=True)
    doubtful = set(review.doubtful_frames(scene, actor_list.present_actors(scene))) & run.done
    print(
        f"Tracked {len(run.done)} frames in {time.monotonic() - start_time:.1f} s, "
        f"{len(doubtful) or 'none'} in doubt. Saved {arguments.output}"
    )
    if errors:
        raise RigtraceError(" ".join(errors))


def _finish(
    scene: Scene, arguments: Namespace, span: tuple[int, int], console: Console
) -> tuple[list[Notice], list[str]]:
    """Level, bake and retarget, as asked. Errors are returned, so the tracking is still saved."""
    notices, errors = list[Notice](), []
    try:
        notices += adjust_command.level_scene(scene, console) if arguments.ground else []
    except RigtraceError as error:
        errors.append(f"{error} {arguments.output} is saved as it was calibrated.")
    try:
        notices += bake_command.bake_scene(scene, console, span) if arguments.bake_texture else []
    except RigtraceError as error:
        errors.append(f"{error} {arguments.output} is saved without a texture.")
    try:
        for notice in (
            retarget_command.apply_characters(scene, arguments) if arguments.character else ()
        ):
            console.print_notice(notice)
            notices.append(notice)
    except RigtraceError as error:
        errors.append(f"{error} {arguments.output} is saved with the actors' own motion.")
    return notices, errors


def _is_setup_file(arguments: Namespace) -> bool:
    return not (arguments.take.is_dir() or arguments.take.suffix.lower() in VIDEO_SUFFIXES)


def _check_names(arguments: Namespace) -> None:
    if not arguments.take.exists():
        raise RigtraceError(f"{arguments.take}: there is no such take folder, .blend or video.")
    for path in (arguments.take, *arguments.videos) if arguments.videos else ():
        if path.suffix.lower() not in VIDEO_SUFFIXES:
            raise RigtraceError(
                f"{path}: name one take, or only videos. `batch` tracks many takes."
            )
    if arguments.output.suffix.lower() != ".blend":
        raise RigtraceError(f"{arguments.output}: the output's name must end in .blend.")
    if arguments.preview:
        from ...core.outputs.preview import check_preview_path

        check_preview_path(arguments.preview)


def _load(arguments: Namespace) -> tuple[list[str], list[Path]]:
    """Set the scene up. Returns notes, and the files that were read besides footage."""
    source, notes = arguments.take.resolve(), []
    calibration = arguments.calibration and arguments.calibration.absolute()
    axes = {"units": arguments.units, "up": arguments.up}
    if not _is_setup_file(arguments):
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        options: dict[str, Any] = {
            "calibration": calibration,
            "rotations": arguments.rotate,
            **axes,
        }
        options["clouds"] = arguments.clouds and arguments.clouds.absolute()
        options |= {"cameras": arguments.cameras, "show": False}
        if source.is_dir():
            take = views.load_take(bpy.context.scene, source, **options)
        else:
            videos = [path.absolute() for path in (arguments.take, *arguments.videos)]
            take = views.load_videos(bpy.context.scene, videos, **options)
        notes, template = take.notes, take.template
        inputs = [*(take.calibration.files if take.calibration else ()), *filter(None, [template])]
    else:
        if arguments.rotate:
            raise RigtraceError(f"{source}: --rotate applies only to a take folder.")
        open_setup_file(source)
        template, inputs = None, [source]
        if calibration:
            notes = views.load_calibration(bpy.context.scene, calibration, **axes)
            inputs.append(calibration)
        elif any(axes.values()):
            raise RigtraceError(f"{source}: --units and --up need a --calibration to apply to.")
        if arguments.cameras:
            views.use_only(bpy.context.scene, arguments.cameras)
    scene = bpy.context.scene
    if arguments.template:
        template = None if arguments.template == "default" else Path(arguments.template).absolute()
        for index in reversed(range(len(scene.rigtrace.actors))):
            actor_list.remove_actor(scene, index)
    if template:
        actor_list.load_template(scene, template)
        inputs.append(template)
    elif not arguments.template:
        actor_list.adopt_armatures(scene, besides=arguments.character or ())
    return notes, inputs


def _footage(scene: Scene) -> Iterator[Path | None]:
    for view in scene.rigtrace.views:
        yield from (
            footage_paths.resolve(scene, stored)
            for stored in (view.video, view.background, view.keypoints)
        )


def _write_extras(arguments: Namespace, job: Job, journal: Path, notices: list[Notice]) -> None:
    def records() -> Iterator[Record]:
        yield from notices
        yield from JournalReader(journal)

    if arguments.report:
        text = json.dumps(report(records(), job), indent=1, ensure_ascii=False)
        output_files.save_text(arguments.report.resolve(), f"{text}\n")
    if arguments.preview:
        from ...core.outputs.preview import write_preview

        results = (record for record in records() if isinstance(record, FrameResult))
        bodies = {actor.name: actor.body for actor in job.actors}
        bodies |= {each.actor: each.body for each in records() if isinstance(each, ReshapedBody)}
        write_preview(job.views, results, job.fps, arguments.preview.resolve(), bodies)
