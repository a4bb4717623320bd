import subprocess
import sys

import bpy
import pytest
from rigs import scenes

from rigtrace.addon.rigs import create_rig
from support import synthetic

# In a process of its own, left abruptly: with Rigify turned on, the bpy module hangs on exit.
_GENERATE_RIGIFY = """
import os, sys, bpy, addon_utils
bpy.ops.wm.read_homefile(use_empty=True)
try:
    addon_utils.enable("rigify", default_set=True)
    bpy.ops.object.armature_human_metarig_add()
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
    return create_rig("Actor", synthetic.figure())


@pytest.fixture
def mesh(armature):
    return armature.children[0]


@pytest.fixture(scope="session")
def rigify_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("rigify") / "rigify.blend"
    subprocess.run([sys.executable, "-c", _GENERATE_RIGIFY, path], check=True, timeout=300)
    return path


@pytest.fixture
def rigify(empty_scene, rigify_file):
    """Rigify's full human, with a capsule of flesh on each of its larger deforming bones."""
    bpy.ops.wm.open_mainfile(filepath=str(rigify_file), use_scripts=False)
    (generated,) = (obj for obj in bpy.data.objects if obj.pose and "rig_id" in obj.data)
    scenes.add_flesh(generated)
    return generated
