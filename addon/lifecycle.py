"""Registering the add-on's data and hooks, and what happens on loading, saving and undoing."""

import atexit
from typing import Any

import bpy
from bpy.app import handlers, timers

from . import actors, cli, corrections, journals, overlay, paths, properties, screen, worker
from .runs import Run

_EDIT_DELAY = 0.3  # seconds of quiet before looking for keys that the artist changed
_rebase: paths.Rebase | None = None
_command: Any = None


@handlers.persistent
def _abandon_run(*_: Any) -> None:
    if Run.current:
        Run.current.close()


@handlers.persistent
def _leave_file(*_: Any) -> None:
    _abandon_run()
    Run.last_notices = []
    journals.drop_own()


@handlers.persistent
def _enter_file(*_: Any) -> None:
    _keys_changed()
    paths.find_clips_again()


@handlers.persistent
def _keys_changed(*_: Any) -> None:
    corrections.drop_cache()


def _at_exit() -> None:
    """Blender's data is gone by now."""
    if Run.current:
        Run.current.stop()
    worker.dismiss_spare()
    journals.drop_own()


@handlers.persistent
def _before_saving(target: str, *_: Any) -> None:
    global _rebase
    if Run.current:
        Run.current.settle()
    _rebase = paths.Rebase()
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
        journals.drop_own(keep=Run.current.folder if Run.current else None)


@handlers.persistent
def _watch_edits(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    if bpy.app.background or not (scene.rigtrace.actors and depsgraph.id_type_updated("ACTION")):
        return
    _keys_changed()
    if not (Run.current or timers.is_registered(_adopt_edits)):
        timers.register(_adopt_edits, first_interval=_EDIT_DELAY)


def _adopt_edits() -> float | None:
    """So that a key shows as a correction as soon as it is set."""
    if screen.artist_is_editing():
        return _EDIT_DELAY
    scene = bpy.context.scene
    if not Run.current and scene.rigtrace.version <= properties.FORMAT_VERSION:
        for actor in actors.present_actors(scene):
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


def register() -> None:
    global _command
    properties.register()
    for hooks, hook in _HOOKS:
        hooks.append(hook)
    atexit.register(_at_exit)
    if bpy.app.binary_path:  # the module has no command line, and crashes on exit if given one
        _command = bpy.utils.register_cli_command("rigtrace", cli.main)
    if not bpy.app.background:
        overlay.register()


def unregister() -> None:
    _leave_file()
    worker.dismiss_spare()
    overlay.unregister()
    if _command:
        bpy.utils.unregister_cli_command(_command)
    atexit.unregister(_at_exit)
    if timers.is_registered(_adopt_edits):
        timers.unregister(_adopt_edits)
    for hooks, hook in _HOOKS:
        hooks.remove(hook)
    properties.unregister()
