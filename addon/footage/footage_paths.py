"""Paths of footage that survive moving the .blend, with its footage or without.

Blender does not remap an add-on's paths on Save As, so the save handlers do.
"""

import os
from pathlib import Path

import bpy
from bpy.types import MovieClip, Scene

from . import backdrop

FIELDS = ("video", "masks", "background", "keypoints")  # of a view
_SCENE_FIELDS = ("clouds", "prior_file", "labels", "clean_plates")


def absolute(text: str | os.PathLike[str]) -> Path:
    """The absolute form of a path from a user or a file browser, expanding // and ~."""
    path = Path(bpy.path.abspath(os.fspath(text))).expanduser().absolute()
    return Path(os.path.normpath(path))  # symlinks stay unresolved, to move with the file


def resolve(scene: Scene, text: str) -> Path | None:
    """Resolve a stored path against the .blend's folder, or else where it was last saved."""
    if not text:
        return None
    path, saved_in = absolute(text), scene.rigtrace.saved_in
    if text.startswith("//") and saved_in and not path.exists():
        original = absolute(bpy.path.abspath(text, start=saved_in))
        if original.exists():
            return original
    return path


def to_stored(path: Path, blend: str) -> str:
    """The path relative to the file `blend`, or absolute if that is unsaved ("")."""
    if not blend:
        return str(path)
    try:
        return "//" + Path(os.path.relpath(path, Path(blend).parent)).as_posix()
    except ValueError:  # on another Windows drive
        return str(path)


def relink_clips() -> None:
    """Point movie clips at their footage again after the .blend has moved without it."""
    for scene in bpy.data.scenes:
        for view in scene.rigtrace.views:
            clip, video = backdrop.clip_of(view.camera), resolve(scene, view.video)
            if clip and video and video.exists() and not absolute(clip.filepath).exists():
                clip.filepath = str(_clip_file(clip, video))


def _clip_file(clip: MovieClip, video: Path) -> Path:
    """A clip names a folder of pictures by the first of them."""
    return video / bpy.path.basename(clip.filepath) if video.is_dir() else video


class StoredPaths:
    """Every stored path, resolved before a save so that it can be rewritten for any folder."""

    def __init__(self) -> None:
        self._paths = {
            (scene.name, index, field): path
            for scene in bpy.data.scenes
            if scene.library is None
            for index, owner in [(-1, scene.rigtrace), *enumerate(scene.rigtrace.views)]
            for field in (_SCENE_FIELDS if index < 0 else FIELDS)
            if (path := resolve(scene, getattr(owner, field)))
        }

    def rebase(self, blend: str) -> None:
        """Store the paths relative to the file `blend`, or absolute if it is ""."""
        for (name, index, field), path in self._paths.items():
            setup = bpy.data.scenes[name].rigtrace
            setup.saved_in = str(Path(blend).parent) if blend else ""
            owner = setup if index < 0 else setup.views[index]
            setattr(owner, field, to_stored(path, blend))
            if field == "video" and (clip := backdrop.clip_of(owner.camera)):
                # Blender remaps a clip's path itself, from the open file if there is one.
                wanted = to_stored(_clip_file(clip, path), bpy.data.filepath or blend)
                if clip.filepath != wanted:
                    clip.filepath = wanted
