import bpy
import pytest

from rigtrace.addon.footage import footage_paths

pytestmark = pytest.mark.usefixtures("french", "add_on")


def test_a_takes_clouds_are_found_and_move_with_the_file(take, tmp_path):
    (take.folder / "Clouds").mkdir()
    bpy.ops.rigtrace.load_take(directory=str(take.folder))
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    scene = bpy.context.scene
    assert scene.rigtrace.clouds.startswith("//")
    assert footage_paths.resolve(scene, scene.rigtrace.clouds) == take.folder / "Clouds"
