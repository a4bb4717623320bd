import bpy
import pytest

import rigtrace

pytestmark = pytest.mark.usefixtures("french", "add_on")


def test_disabling_leaves_nothing():
    rigtrace.unregister()
    assert not hasattr(bpy.types.Scene, "rigtrace")
    assert not [name for name in dir(bpy.types) if "RIGTRACE" in name.upper()]
    lists = [getattr(bpy.app.handlers, name) for name in dir(bpy.app.handlers)]
    hooks = [hook for each in lists if isinstance(each, list) for hook in each]
    assert not [hook for hook in hooks if "rigtrace" in hook.__module__]
