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

_EDIT_DELAY = 0.3  # seconds of quiet before looking for keys that the artist changed
_rebase: "footage_paths.Rebase | None" = None


def _loaded(module: str) -> bool:
    """One that has not been used holds nothing to clear up, and is not worth loading."""
    return f"{__package__}.{module}" in sys.modules


def _run() -> "staged_run.Run | None":
    return staged_run.Run.current if _loaded("runs.staged_run") else None


def _drop_journals(keep: Path | None = None) -> None:
    if _loaded("runs.run_journals"):
        run_journals.drop_own(keep)


def _dismiss_spare() -> None:
    if _loaded("runs.worker_process"):
        worker_process.dismiss_spare()


@handlers.persistent
def _abandon_run(*_: Any) -> None:
    if run := _run():
        run.close()


@handlers.persistent
def _leave_file(*_: Any) -> None:
    _abandon_run()
    _drop_journals()
    if _loaded("runs.staged_run"):
        staged_run.Run.last_notices = []


@handlers.persistent
def _enter_file(*_: Any) -> None:
    _keys_changed()
    footage_paths.find_clips_again()


@handlers.persistent
def _keys_changed(*_: Any) -> None:
    if _loaded("actors.corrections"):
        corrections.drop_cache()


def _at_exit() -> None:
    """Blender's data is gone by now."""
    if run := _run():
        run.stop()
    _dismiss_spare()
    _drop_journals()


@handlers.persistent
def _before_saving(target: str, *_: Any) -> None:
    global _rebase
    if run := _run():
        run.settle()
    _rebase = footage_paths.Rebase()
    _rebase.to(target)


@handlers.persistent
def _restore_paths(*_: Any) -> None:
    """After Save Copy or a failure, the open file is still where it was."""
    if _rebase:
        _rebase.to(bpy.data.filepath)


@handlers.persistent
def _after_saving(target: str, *_: Any) -> None:
    _restore_paths()
    if target == bpy.data.filepath:
        _drop_journals(keep=run.folder if (run := _run()) else None)


@handlers.persistent
def _watch_edits(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    if bpy.app.background or not (scene.rigtrace.actors and depsgraph.id_type_updated("ACTION")):
        return
    _keys_changed()
    if not (_run() or timers.is_registered(_adopt_edits)):
        timers.register(_adopt_edits, first_interval=_EDIT_DELAY)


def _adopt_edits() -> float | None:
    """So that a key shows as a correction as soon as it is set."""
    if screen.artist_is_editing():
        return _EDIT_DELAY
    scene = bpy.context.scene
    if not _run() and scene.rigtrace.version <= properties.FORMAT_VERSION:
        for actor in actor_list.present_actors(scene):
            if corrections.adopt_edits(scene, actor):
                screen.redraw()
    return None


_HOOKS = (
    (handlers.load_pre, _leave_file),
    (handlers.load_post, _enter_file),
    (handlers.undo_pre, _abandon_run),
    (handlers.redo_pre, _abandon_run),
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
    """For the length of a command. Inside the application the add-on is registered already."""
    with ExitStack() as stack:
        if not is_registered():
            register()
            stack.callback(unregister)
        yield


def register() -> None:
    properties.register()
    for hooks, hook in _HOOKS:
        hooks.append(hook)
    atexit.register(_at_exit)
    if not bpy.app.background:
        overlay.register()


def unregister() -> None:
    _leave_file()
    _dismiss_spare()
    overlay.unregister()
    atexit.unregister(_at_exit)
    if timers.is_registered(_adopt_edits):
        timers.unregister(_adopt_edits)
    for hooks, hook in _HOOKS:
        hooks.remove(hook)
    properties.unregister()
