"""The fixtures that tests/addon and tests/end_to_end share. The core's tests need no bpy."""

import bpy
import pytest

import rigtrace
from rigtrace.addon.rigs import create_rig
from rigtrace.addon.runs import run_journals

from . import stage

__all__ = ["add_on", "french", "loaded", "take", "tracked"]


@pytest.fixture
def french():
    """Blender's interface in French, if this bpy can."""
    if bpy.app.build_options.international:
        bpy.context.preferences.view.language = "fr_FR"
    yield
    bpy.context.preferences.view.language = "DEFAULT"


@pytest.fixture
def add_on(tmp_path, monkeypatch):
    """An empty scene with the add-on. Journals stay in `tmp_path`."""
    monkeypatch.setattr(run_journals, "_root", lambda: tmp_path / "runs")
    rigtrace.register()
    bpy.ops.wm.read_homefile(use_empty=True)
    yield
    rigtrace.unregister()


@pytest.fixture
def take(add_on, take_copy):
    """A take with a template, under a path with a space and non-ASCII letters."""
    create_rig("Zoë", take_copy.body)
    bpy.ops.wm.save_as_mainfile(filepath=str(take_copy.folder / "template.blend"), copy=True)
    bpy.ops.wm.read_homefile(use_empty=True)
    return take_copy


@pytest.fixture
def loaded(take):
    bpy.ops.rigtrace.load_take(directory=str(take.folder))
    return take


@pytest.fixture
def tracked(add_on, synthetic_take, tmp_path_factory, _made={}):  # noqa: B006
    """The synthetic take, tracked once for all tests, and opened afresh for each."""
    if not _made:
        create_rig("Zoë", synthetic_take.body)
        bpy.ops.rigtrace.load_take(directory=str(synthetic_take.folder))
        bpy.ops.rigtrace.track()
        _made["path"] = str(tmp_path_factory.mktemp("tracked") / "suivi é.blend")
        bpy.ops.wm.save_as_mainfile(filepath=_made["path"])
    bpy.ops.wm.open_mainfile(filepath=_made["path"])
    assert stage.armature()
    return synthetic_take
