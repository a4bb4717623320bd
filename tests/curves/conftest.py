import bpy
import pytest

import rigtrace
from rigtrace.addon import journals


@pytest.fixture
def add_on(tmp_path, monkeypatch):
    monkeypatch.setattr(journals, "_root", lambda: tmp_path / "runs")
    rigtrace.register()
    bpy.ops.wm.read_homefile(use_empty=True)
    yield
    rigtrace.unregister()
