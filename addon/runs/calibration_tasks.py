"""Tasks that sync, calibrate, check and refine the cameras (see `staged_run.Task`)."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.formats.camera_names import match_files
from ...core.formats.camera_rescaling import fit_camera_to_footage
from ...core.formats.media import probe_video
from ...core.formats.video import sound
from ...core.geometry.camera import Camera
from ...core.job.choices import ASSUMED_HEIGHT
from ...core.job.job import Actor, Board, Job, Setup, View
from ...core.job.records import Cameras, Finding, Notice, Offsets, Record
from .. import job_builder
from ..actors import actor_list
from ..cameras import camera_animation, views
from ..capture import review
from ..footage import backdrop, timing
from .staged_run import RunStage, Task

_REFINEMENT_FRAMES = 10  # tracked frames sampled to refine the cameras


def find_sync(scene: Scene, source: str = "auto") -> Task:
    """Find and set each view's time offset. `source` is a key of `SYNC_SOURCES`."""
    yield from _find_sync(scene, source)


def _find_sync(scene: Scene, source: str) -> Generator[RunStage | Notice, Scene, str]:
    """Returns the source that gave the offsets."""
    job, used = _job(scene, "sync", [1], sync=source), list[str]()
    if source in ("auto", "sound"):
        job = _with_sounds(job)

    def receive(scene: Scene, records: Sequence[Record]) -> list[Notice]:
        used.extend(record.source for record in records if isinstance(record, Offsets))
        return _apply_records(scene, records)

    scene = yield RunStage("sync", "Finding the sync", job, receive)
    if any(review.quality(scene, actor) for actor in actor_list.present_actors(scene)):
        yield Notice("The keys that are there follow the old sync. Track again.", warning=True)
    return used[0] or "auto"  # an earlier release's journal does not say


def calibrate_from_actor(
    scene: Scene, height: float | None, keep_lenses: bool = False, sync: str = "auto"
) -> Task:
    """Calibrate from the actor's movement, scaled by `height` in metres or else by the rig.

    `sync` is the source that the videos have just been synced from, if they have.
    """
    frames = job_builder.frame_range(scene)
    if scene.frame_current != frames[0]:
        scene.frame_set(frames[0])
    actor_list.adopt_armatures(scene)
    # A default body that has not been fitted does not have the actor's dimensions.
    measured = [a for a in actor_list.present_actors(scene) if a.fitted or not a.default_body]
    actors = tuple(
        Actor(rig.name, rig.body, rig.pose()) for rig in map(actor_list.read_actor, measured)
    )
    job = _job(scene, "calibrate", frames, height=height, keep_lenses=keep_lenses, sync=sync)
    yield RunStage("calibrate", "Calibrating", replace(job, actors=actors), _apply_records)


def prepare_videos(scene: Scene, height: float | None, sync: str | None = "auto") -> Task:
    """Sync and calibrate cameras that have no calibration. With no height, one is assumed."""
    if not (videos := sum(bool(view.video) for view in views.used_views(scene))):
        raise RigtraceError("Without a calibration, a video is needed.")
    source = (yield from _find_sync(scene, sync)) if sync and videos > 1 else "auto"
    actor_list.adopt_armatures(scene)
    rigs = [a for a in actor_list.present_actors(scene) if a.fitted or not a.default_body]
    if height is None and len(rigs) != 1:
        height = ASSUMED_HEIGHT
        yield Notice(
            f"The actor is assumed to be {height} m tall. Set Height (rigtrace adjust --height) "
            "scales the result to the true height without tracking again."
        )
    yield from calibrate_from_actor(scene, height, sync=source)


def calibrate_from_board(
    scene: Scene, board: Board, folder: Path | None, keep_lenses: bool = False
) -> Task:
    """Calibrate from board videos in `folder`, matched by name, or from the cameras' footage."""
    job = _job(scene, "calibrate_board", [1], board=board, keep_lenses=keep_lenses)
    if folder is None:
        job = replace(job, frames=tuple(job_builder.frame_range(scene)))
    else:
        job = _with_sounds(_with_videos(job, folder))
    yield RunStage("board", "Calibrating", job, _apply_records)


def check(scene: Scene, findings: list[Finding] | None = None) -> Task:
    """Check the cameras. The last notice is the summary; faults are also added to `findings`."""
    found = [] if findings is None else findings
    job = _job(scene, "check", job_builder.frame_range(scene))
    yield RunStage("check", "Checking", job, _collect(Finding, found))
    faults = " ".join(finding.text for finding in found)  # joined: the panel shows few notices
    yield Notice(faults or "Nothing wrong was found.", warning=bool(found))


def refine_cameras(scene: Scene) -> Task:
    """Refine the cameras against the tracked body, preferring frames that are not in doubt."""
    actors, span = [], job_builder.frame_range(scene)
    qualities = {a.key: review.quality(scene, a) for a in actor_list.present_actors(scene)}
    tracked = {key: set(own.frames.tolist()) & set(span) for key, own in qualities.items() if own}
    doubtful = set(review.doubtful_frames(scene, actor_list.present_actors(scene)))
    frames = sorted(set().union(*tracked.values()))
    if not frames:
        raise RigtraceError("Cameras are refined from the tracked body. Track some frames first.")
    reliable = [frame for frame in frames if frame not in doubtful]
    frames = reliable if len(reliable) >= _REFINEMENT_FRAMES else frames
    rows = np.linspace(0, len(frames) - 1, _REFINEMENT_FRAMES).astype(int)
    frames = sorted({frames[row] for row in rows})
    for key, own in tracked.items():
        if chosen := sorted(own.intersection(frames)):
            rig = actor_list.read_actor(actor_list.actor_with_key(scene, key))
            poses = rig.keyed_poses(chosen)
            actors.append(Actor(rig.name, rig.body, poses[chosen[0]], references=poses))
    job = replace(_job(scene, "refine_cameras", frames), actors=tuple(actors))
    yield RunStage("cameras", "Refining the cameras", job, _apply_records)


def _job(scene: Scene, task: str, frames: Sequence[int], **options: object) -> Job:
    setup = Setup(not views.uncalibrated(scene), **options)  # type: ignore[arg-type]
    return replace(job_builder.plain_job(scene, frames), task=task, setup=setup)


def _with_sounds(job: Job) -> Job:
    # The sound of slow motion is not slowed evenly, if it is there at all.
    videos = {v.camera.name: v.video for v in job.views if v.video and not v.capture_fps}
    sounds = {name: sound.read_sound(video) for name, video in videos.items()}
    return replace(job, setup=replace(job.setup, sounds=sounds, sound_rate=sound.RATE))


def _with_videos(job: Job, folder: Path) -> Job:
    videos = match_files([view.camera.name for view in job.views], views.footage_at(folder))
    board_views, last = [], 1
    for camera in (view.camera for view in job.views):
        if (video := videos.get(camera.name)) is None:
            raise RigtraceError(f"{folder}: no video in it is named after {camera.name}.")
        info = probe_video(video)
        board_views.append(
            View(fit_camera_to_footage(camera, info.size, video)[0], video, fps=job.fps)
        )
        last = max(last, info.timeline.frame_count(job.fps))
    return replace(job, views=tuple(board_views), frames=tuple(range(1, last + 1)))


def _collect(kind: type, found: list) -> Callable[[Scene, Sequence[Record]], list[Notice]]:
    def receive(_scene: Scene, records: Sequence[Record]) -> list[Notice]:
        found.extend(record for record in records if isinstance(record, kind))
        return []

    return receive


def _apply_records(scene: Scene, records: Sequence[Record]) -> list[Notice]:
    for record in records:
        if isinstance(record, Cameras):
            for camera in record.cameras:
                _update_camera(scene, camera)
        elif isinstance(record, Offsets):
            with timing.keeping_frame_range(scene):
                for name, seconds in record.seconds.items():
                    if view := views.view_named(scene, name):
                        # A solved path is keyed by frame, and frames now show other pictures.
                        camera_animation.clear_solved_path(view.camera)
                        view.offset = seconds
    return []


def _update_camera(scene: Scene, camera: Camera) -> None:
    if view := views.view_named(scene, camera.name):  # it may have been deleted meanwhile
        fitted = fit_camera_to_footage(camera, tuple(view.size))[0]
        backdrop.match_lens(views.place_camera(scene, fitted))
