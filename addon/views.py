"""The scene's cameras and their footage: loading them, and reading them back for a job."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Object, Scene

from ..core.errors import RigtraceError
from ..core.formats.calibration import open_calibration
from ..core.formats.job import View
from ..core.formats.media import files_in, probe_video
from ..core.formats.names import match_files
from ..core.formats.take import Take, choose_cameras, fit_camera_to_footage, read_take
from ..core.model.camera import Camera
from . import backdrop, camera_paths, paths, screen
from .projection import read_camera, write_camera
from .properties import add_entry, claim, in_scene

_COLLECTION = "Rigtrace Cameras"
_CAMERA_SIZE = 0.3  # metres, as drawn in the viewport


def present_views(scene: Scene) -> list[Any]:
    return [view for view in scene.rigtrace.views if in_scene(scene, view.camera)]


def used_views(scene: Scene) -> list[Any]:
    return [view for view in present_views(scene) if view.enabled]


def view_named(scene: Scene, name: str) -> Any:
    views = scene.rigtrace.views
    return next((view for view in views if view.camera and view.camera.name == name), None)


def active_view(scene: Scene) -> Any:
    setup = scene.rigtrace
    return setup.views[setup.active_view] if 0 <= setup.active_view < len(setup.views) else None


def load_take(
    scene: Scene,
    folder: Path,
    cameras: Sequence[str] | None = None,
    show: bool = True,
    **options: Any,
) -> Take:
    """The take's cameras take the place of those that were listed.

    `show` is `show_footage`, and the options are `read_take`'s.
    """
    setup = claim(scene)
    take = read_take(folder, cameras, **options)
    clouds = (path for path in files_in(folder) if path.name.lower() == "clouds" and path.is_dir())
    setup.clouds = str(next(clouds, ""))
    keys = set()
    for found in take.views:
        view = _place_camera(scene, found.camera)
        for field in paths.FIELDS:
            setattr(view, field, str(getattr(found, field) or ""))
        view.offset = found.offset
        keys.add(view.key)
    for index, view in reversed(list(enumerate(scene.rigtrace.views))):
        if view.key not in keys:
            scene.rigtrace.views.remove(index)
    _set_timing(scene, take.fps, take.frame_count)
    if show:
        show_footage(scene)
    scene.rigtrace.active_view = 0
    return take


def show_footage(scene: Scene) -> None:
    """Put each camera's video behind it."""
    for view in present_views(scene):
        if video := paths.resolve(scene, view.video):
            backdrop.show_footage(view, paths.stored(video, bpy.data.filepath))


def load_calibration(
    scene: Scene, path: Path, units: str | None = None, up: str | None = None
) -> list[str]:
    """Cameras that are already there keep their footage. Returns notes."""
    claim(scene)
    calibration = open_calibration(path, units, up)
    notes, cameras = list(calibration.notes), []
    for camera in calibration.cameras:
        view = view_named(scene, camera.name)
        if view and view.video:
            video = paths.resolve(scene, view.video)
            camera = calibration.camera_for(camera, tuple(view.size))
            camera, note = fit_camera_to_footage(camera, tuple(view.size), video)
            notes += [note] if note else []
        cameras.append(camera)
    for camera in cameras:
        backdrop.match_lens(_place_camera(scene, camera))
    scene.rigtrace.active_view = 0
    return notes


def add_camera(scene: Scene, camera: Object) -> Any:
    """List a camera of the scene, with the clip behind it if it has one."""
    if view := view_named(scene, camera.name):
        return view
    view, render = add_entry(scene, scene.rigtrace.views), scene.render
    view.size = render.resolution_x, render.resolution_y
    view.pixel_aspect = render.pixel_aspect_y / render.pixel_aspect_x
    view.distortion = backdrop.clip_distortion(camera)
    view.camera = camera  # only now, or the lines above would overwrite the clip's lens
    clip = backdrop.clip_of(camera)
    if clip and clip.source == "MOVIE" and all(clip.size):
        view.video, view.size = str(paths.absolute(clip.filepath)), clip.size
    return view


def new_camera(scene: Scene, name: str) -> Object:
    camera = bpy.data.objects.new(name, bpy.data.cameras.new(name))
    camera.data.display_size = _CAMERA_SIZE
    collection = next((c for c in scene.collection.children if _COLLECTION in c.name), None)
    if collection is None:
        collection = bpy.data.collections.new(_COLLECTION)
        scene.collection.children.link(collection)
    collection.objects.link(camera)
    return camera


def match_footage(scene: Scene, videos: Sequence[Path]) -> dict[str, Path]:
    """By camera name. A single file that is like no camera's name goes to the active camera."""
    names = [view.camera.name for view in present_views(scene)]
    matched, active = match_files(names, videos), active_view(scene)
    if len(videos) == 1 and not matched and active and active.camera:
        return {active.camera.name: videos[0]}
    if stray := [video for video in videos if video not in matched.values()]:
        raise RigtraceError(
            f"{stray[0]}: its name matches none of the cameras ({', '.join(names)}). "
            "Add it on its own, with its camera chosen in the list."
        )
    return matched


def set_footage(scene: Scene, videos: dict[str, Path]) -> list[str]:
    """Give the named cameras these videos, and the scene their rate and range. Returns notes."""
    claim(scene)
    bpy.context.view_layer.update()
    notes, fitted = [], []
    for name, video in videos.items():
        view, info = view_named(scene, name), probe_video(video)
        if view is None:
            raise RigtraceError(f"No camera named {name} is in Rigtrace's list.")
        camera = None
        if view.calibrated:
            camera, note = fit_camera_to_footage(read_camera(view), info.size, video)
            notes += [note] if note else []
        fitted.append((view, video, info, camera))
    for view, video, info, camera in fitted:
        if camera and camera.size != tuple(view.size):
            write_camera(view, camera)
        view.size, view.video = info.size, str(video)
    show_footage(scene)
    clips = [backdrop.clip_of(view.camera) for view in present_views(scene)]
    lengths = [info.frame_count for _, _, info, _ in fitted]
    if len(fitted) < sum(map(bool, clips)):
        lengths = [clip.frame_duration for clip in clips if clip]
    _set_timing(scene, fitted[0][2].fps, sorted(lengths)[-2:][0])  # while two cameras run
    if view := active_view(scene):
        screen.look_through(scene, view)
    return notes


def use_only(scene: Scene, names: Sequence[str]) -> None:
    views = present_views(scene)
    cameras = [read_camera(view) for view in views]
    chosen = choose_cameras(cameras, names, Path(bpy.data.filepath))
    for view, camera in zip(views, cameras, strict=True):
        view.enabled = camera in chosen


def why_not_ready(scene: Scene) -> str | None:
    views = used_views(scene)
    if not views:
        return "Load a take or add cameras first"
    bare = [view.camera.name for view in views if not (view.video or view.masks or view.keypoints)]
    if bare and not scene.rigtrace.clouds:
        return f"{bare[0]} has no footage: add it, or switch that camera off"
    return None


def read_views(scene: Scene) -> tuple[View, ...]:
    """The cameras in use, as they are now."""
    if reason := why_not_ready(scene):
        raise RigtraceError(f"{bpy.data.filepath or scene.name}: {reason}.")
    bpy.context.view_layer.update()
    found = []
    for view in used_views(scene):
        files = {field: paths.resolve(scene, getattr(view, field)) for field in paths.FIELDS}
        for field, path in files.items():
            if path and not path.exists():
                raise RigtraceError(
                    f"{path} is missing. Set camera {view.camera.name}'s {field} again."
                )
        found.append(View(read_camera(view), **files, fps=frame_rate(scene), offset=view.offset))
    return tuple(found)


def frame_rate(scene: Scene) -> float:
    return scene.render.fps / scene.render.fps_base


def set_frame_rate(scene: Scene, fps: float) -> None:
    scene.render.fps = max(round(fps), 1)
    scene.render.fps_base = scene.render.fps / fps


def _place_camera(scene: Scene, camera: Camera) -> Any:
    existing = bpy.data.objects.get((camera.name, None))
    if existing and existing.type == "CAMERA":
        if not in_scene(scene, existing):
            scene.collection.objects.link(existing)
    else:
        existing = new_camera(scene, camera.name)
    view = add_camera(scene, existing)
    camera_paths.forget(existing)
    write_camera(view, camera)
    view.calibrated = True
    return view


def _set_timing(scene: Scene, fps: float, frame_count: int) -> None:
    set_frame_rate(scene, fps)
    scene.frame_start, scene.frame_end = 1, frame_count
    scene.rigtrace.last_frame = frame_count
    if not 1 <= scene.frame_current <= frame_count:
        scene.frame_set(1)
