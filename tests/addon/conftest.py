import bpy
import pytest

import rigtrace
from rigtrace.addon.rigs import create_rig
from rigtrace.addon.runs import run_journals
from support import stage


@pytest.fixture(autouse=True)
def add_on(tmp_path, monkeypatch):
    """An empty scene with the add-on, in French if this bpy can. Journals stay in `tmp_path`."""
    monkeypatch.setattr(run_journals, "_root", lambda: tmp_path / "runs")
    if bpy.app.build_options.international:
        bpy.context.preferences.view.language = "fr_FR"
    rigtrace.register()
    bpy.ops.wm.read_homefile(use_empty=True)
    yield
    rigtrace.unregister()
    bpy.context.preferences.view.language = "DEFAULT"


@pytest.fixture
def take(take_copy):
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
def tracked(synthetic_take, tmp_path_factory, _made={}):  # noqa: B006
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
