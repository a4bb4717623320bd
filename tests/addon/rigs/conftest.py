import subprocess
import sys
from functools import cache

import bpy
import pytest

from rigtrace.addon.rigs import create_rig
from support import scenes, synthetic

# In a process of its own, left abruptly: with Rigify turned on, the bpy module hangs on exit.
_GENERATE_RIGIFY = """
import os, sys, bpy, addon_utils
bpy.ops.wm.read_homefile(use_empty=True)
try:
    addon_utils.enable("rigify", default_set=True)
    getattr(bpy.ops.object, f"armature_{sys.argv[2]}_metarig_add")()
    bpy.ops.pose.rigify_generate()
    bpy.ops.wm.save_as_mainfile(filepath=sys.argv[1])
finally:
    os._exit(0)
"""


@pytest.fixture(autouse=True)
def empty_scene():
    bpy.ops.wm.read_homefile(use_empty=True)


@pytest.fixture
def armature(empty_scene):
    return create_rig("Actor", synthetic.mannequin())


@pytest.fixture
def mesh(armature):
    return armature.children[0]


@pytest.fixture(scope="session")
def generate_rigify(tmp_path_factory):
    @cache
    def generate(metarig):
        path = tmp_path_factory.mktemp("rigify") / "rig.blend"
        command = [sys.executable, "-c", _GENERATE_RIGIFY, path, metarig]
        subprocess.run(command, check=True, timeout=300)
        return path

    return generate


@pytest.fixture
def rigify(empty_scene, generate_rigify, request):
    """Rigify's full human, or another metarig, with flesh on its larger deforming bones."""
    path = generate_rigify(getattr(request, "param", "human"))
    bpy.ops.wm.open_mainfile(filepath=str(path), use_scripts=False)
    (generated,) = (obj for obj in bpy.data.objects if obj.pose and "rig_id" in obj.data)
    scenes.add_flesh(generated)
    return generated
