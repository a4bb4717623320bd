"""Registering the add-on's data and hooks, and what happens on loading, saving and undoing."""

import atexit
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import bpy
from bpy.app import handlers, timers

from . import overlay
from .actors import actor_list, corrections
from .footage import footage_paths
from .runs import run_journals, staged_run, worker_process
from .scene import properties, screen

_EDIT_DELAY = 0.3  # seconds without edits before looking for keys that the artist changed
_stored_paths: "footage_paths.StoredPaths | None" = None


def _is_imported(module: str) -> bool:
    """Whether a lazy module has been used. If not, it has no state to clear up."""
    return f"{__package__}.{module}" in sys.modules


def _current_run() -> "staged_run.Run | None":
    return staged_run.Run.current if _is_imported("runs.staged_run") else None


def _remove_journals(keep: Path | None = None) -> None:
    if _is_imported("runs.run_journals"):
        run_journals.remove_session_journals(keep)


def _kill_spare() -> None:
    if _is_imported("runs.worker_process"):
        worker_process.kill_spare()


@handlers.persistent
def _close_run(*_: Any) -> None:
    if run := _current_run():
        run.close()


@handlers.persistent
def _before_loading(*_: Any) -> None:
    """An idle worker knows nothing of the scene, so it stays for the next."""
    _close_run()
    _remove_journals()
    if _is_imported("runs.staged_run"):
        staged_run.Run.last_notices = []


@handlers.persistent
def _after_loading(*_: Any) -> None:
    _keys_changed()
    footage_paths.relink_clips()


@handlers.persistent
def _keys_changed(*_: Any) -> None:
    if _is_imported("actors.corrections"):
        corrections.clear_cache()


def _at_exit() -> None:
    """Stop the worker and remove the journals. Blender's data is already freed."""
    if run := _current_run():
        run.stop()
    _kill_spare()
    _remove_journals()


@handlers.persistent
def _before_saving(target: str, *_: Any) -> None:
    global _stored_paths
    if run := _current_run():
        run.snapshot_actors()
    _stored_paths = footage_paths.StoredPaths()
    _stored_paths.rebase(target)


@handlers.persistent
def _restore_paths(*_: Any) -> None:
    """Rebase paths on the open file, which Save Copy or a failed save has not moved."""
    if _stored_paths:
        _stored_paths.rebase(bpy.data.filepath)


@handlers.persistent
def _after_saving(target: str, *_: Any) -> None:
    _restore_paths()
    if target == bpy.data.filepath:
        _remove_journals(keep=run.folder if (run := _current_run()) else None)


@handlers.persistent
def _watch_edits(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    if bpy.app.background or not (scene.rigtrace.actors and depsgraph.id_type_updated("ACTION")):
        return
    _keys_changed()
    if not (_current_run() or timers.is_registered(_adopt_edits)):
        timers.register(_adopt_edits, first_interval=_EDIT_DELAY)


def _adopt_edits() -> float | None:
    """A timer that marks edited keys as corrections, so that they show as such at once."""
    if screen.artist_is_editing():
        return _EDIT_DELAY
    scene = bpy.context.scene
    if not _current_run() and scene.rigtrace.version <= properties.FORMAT_VERSION:
        for actor in actor_list.present_actors(scene):
            if corrections.adopt_edits(scene, actor):
                screen.redraw()
    return None


_HANDLERS = (
    (handlers.load_pre, _before_loading),
    (handlers.load_post, _after_loading),
    (handlers.undo_pre, _close_run),
    (handlers.redo_pre, _close_run),
    (handlers.undo_post, _keys_changed),
    (handlers.redo_post, _keys_changed),
    (handlers.save_pre, _before_saving),
    (handlers.save_post, _after_saving),
    (handlers.save_post_fail, _restore_paths),
    (handlers.depsgraph_update_post, _watch_edits),
)


def is_registered() -> bool:
    return hasattr(bpy.types.Scene, "rigtrace")


@contextmanager
def registered() -> Iterator[None]:
    """Register the add-on for the duration of a command, unless it is registered already."""
    with ExitStack() as stack:
        if not is_registered():
            register()
            stack.callback(unregister)
        yield


def register() -> None:
    properties.register()
    for handler_list, handler in _HANDLERS:
        handler_list.append(handler)
    atexit.register(_at_exit)
    if not bpy.app.background:
        overlay.register()


def unregister() -> None:
    _before_loading()
    _kill_spare()
    overlay.unregister()
    atexit.unregister(_at_exit)
    if timers.is_registered(_adopt_edits):
        timers.unregister(_adopt_edits)
    for handler_list, handler in _HANDLERS:
        handler_list.remove(handler)
    properties.unregister()
