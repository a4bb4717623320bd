import bpy
import pytest

import rigtrace
from rigtrace.addon.runs import run_journals


@pytest.fixture
def add_on(tmp_path, monkeypatch):
    monkeypatch.setattr(run_journals, "_root", lambda: tmp_path / "runs")
    rigtrace.register()
    bpy.ops.wm.read_homefile(use_empty=True)
    yield
    rigtrace.unregister()
