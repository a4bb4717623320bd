"""`rigtrace track`: what the buttons do, from loading to saving."""

import json
import shutil
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import bpy
from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.formats.job import Job
from ...core.formats.journal import JournalReader
from ...core.formats.records import FrameResult, Notice, Record
from ...core.tracking.outputs.report import report
from .. import actors, finishing, jobs, lifecycle, paths, review, tasks, views
from ..runs import Run
from . import outputs, setting_up, settings
from .console import Console
from .silence import silenced


def track(arguments: Namespace) -> None:
    with lifecycle.registered():
        _track(arguments)


def _track(arguments: Namespace) -> None:
    began, console = time.monotonic(), Console()
    output = arguments.output.resolve()
    extras = [path.resolve() for path in (arguments.report, arguments.preview) if path]
    _check_names(arguments)
    with silenced():
        notes, inputs = _load(arguments)
    scene = bpy.context.scene
    settings.apply(scene, arguments)
    if arguments.fps:
        notes.append(f"The frame rate is set to {arguments.fps:.5g} fps.")
    jobs.frame_range(scene, *arguments.frames or ())  # its error comes before any work
    outputs.refuse_overwriting(extras, [output, *inputs, *_footage(scene)])
    for path in (output, *extras):
        outputs.prepare(path)
    for note in notes:
        console.say(Notice(note))

    folder = output.with_name(f"{output.name}.journal")
    interrupted = folder.is_dir()
    if arguments.resume and not interrupted:
        console.say(Notice("There is no interrupted run to resume, so this one starts afresh."))
    try:
        said = setting_up.prepare(scene, arguments, folder, console)
        frames = jobs.frame_range(scene, *arguments.frames or ())  # syncing changes the length
        task = tasks.track(scene, frames, find_start=arguments.first_pose == "auto")
        run = Run(scene, task, folder, arguments.resume)
    except RigtraceError:
        if not interrupted:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    try:
        if arguments.take.is_dir():  # opening the clips can wait until the worker is at work
            outputs.settle_in(output)
            views.show_footage(scene)
        run.finish(lambda: console.follow(run))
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
    settings.drop_passing(scene, arguments)
    outputs.save_blend(output, compress=finishing.is_long(len(frames)))
    assert run.stage and run.journal
    notices = [*map(Notice, notes), *said, *run.notices]
    _write_extras(arguments, run.stage.job, run.journal, notices)
    shutil.rmtree(folder, ignore_errors=True)
    doubtful = set(review.doubtful_frames(scene, actors.present_actors(scene))) & run.done
    print(
        f"Tracked {len(run.done)} frames in {time.monotonic() - began:.1f} s, "
        f"{len(doubtful) or 'none'} in doubt. Saved {arguments.output}"
    )


def _check_names(arguments: Namespace) -> None:
    if not arguments.take.exists():
        raise RigtraceError(f"{arguments.take}: there is no such take folder or .blend.")
    if arguments.output.suffix.lower() != ".blend":
        raise RigtraceError(f"{arguments.output}: the output's name must end in .blend.")
    if arguments.preview:
        from ...core.tracking.outputs.preview import check_preview_path

        check_preview_path(arguments.preview)


def _load(arguments: Namespace) -> tuple[list[str], list[Path]]:
    """Set the scene up. Returns notes, and the files that were read besides footage."""
    source, notes = arguments.take.resolve(), []
    calibration = arguments.calibration and arguments.calibration.absolute()
    axes = {"units": arguments.units, "up": arguments.up}
    if source.is_dir():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        options = {"calibration": calibration, "rotations": arguments.rotate, **axes}
        options["clouds"] = arguments.clouds and arguments.clouds.absolute()
        take = views.load_take(bpy.context.scene, source, arguments.cameras, False, **options)
        notes, template = take.notes, take.template
        inputs = [*(take.calibration.files if take.calibration else ()), *filter(None, [template])]
    else:
        if arguments.rotate:
            raise RigtraceError(f"{source}: --rotate applies only to a take folder.")
        open_set_up(source)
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
            actors.remove_actor(scene, index)
    if template:
        actors.load_template(scene, template)
        inputs.append(template)
    elif not arguments.template:
        actors.adopt_armatures(scene)
    return notes, inputs


def open_set_up(path: Path) -> None:
    if path.suffix.lower() != ".blend":
        raise RigtraceError(f"{path}: a take is a folder, or a .blend that holds a set-up.")
    try:
        bpy.ops.wm.open_mainfile(filepath=str(path), use_scripts=False)
    except RuntimeError as error:
        cause = outputs.blender_says(error)
        raise RigtraceError(f"{path}: Blender cannot open it ({cause}).") from error
    if not bpy.context.scene.rigtrace.views:
        raise RigtraceError(
            f"{path}: its scene has no Rigtrace cameras. To use it as the rig, name a take folder "
            "and pass this file with --template."
        )
    if bpy.context.mode.startswith("EDIT"):
        bpy.ops.object.mode_set(mode="OBJECT")


def _footage(scene: Scene) -> Iterator[Path | None]:
    for view in scene.rigtrace.views:
        yield from (
            paths.resolve(scene, stored) for stored in (view.video, view.background, view.keypoints)
        )


def _write_extras(arguments: Namespace, job: Job, journal: Path, notices: list[Notice]) -> None:
    def records() -> Iterator[Record]:
        yield from notices
        yield from JournalReader(journal)

    if arguments.report:
        text = json.dumps(report(records(), job), indent=1, ensure_ascii=False)
        outputs.save_text(arguments.report.resolve(), f"{text}\n")
    if arguments.preview:
        from ...core.tracking.outputs.preview import write_preview

        results = (record for record in records() if isinstance(record, FrameResult))
        write_preview(job.views, results, job.fps, arguments.preview.resolve())
