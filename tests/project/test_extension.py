"""What goes into the zips. The tests in tests/end_to_end/application install one in Blender."""

import json
import re
import tomllib
from importlib.metadata import requires
from pathlib import Path

import pytest

from rigtrace.tools import build_extension as build

TARGETS = [build.Target(name, python) for name in build.PLATFORMS for python in build.BLENDERS]


def canonical(name):
    return name.lower().replace("_", "-")


def test_the_manifest_and_the_package_have_one_version():
    project = tomllib.loads((build.ROOT / "pyproject.toml").read_text())["project"]
    manifest = tomllib.loads((build.ROOT / "blender_manifest.toml").read_text())
    assert manifest["version"] == project["version"]


def test_every_dependency_that_blender_lacks_is_bundled():
    needed = {re.match(r"[\w-]+", line)[0] for line in requires("rigtrace") if "extra" not in line}
    assert needed - {pin.partition("==")[0] for pin in build.BUNDLED} == {"bpy", "numpy"}


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.name)
def test_the_lock_and_the_manifest_match_the_pins(target):
    wheels = list(json.loads(build.LOCK.read_text())[target.name])
    pins = {canonical("==".join(name.split("-")[:2])) for name in wheels}
    assert pins == set(map(canonical, build.BUNDLED))
    manifest = tomllib.loads(build.manifest(target, list(map(Path, wheels))))
    assert manifest["platforms"] == [target.platform]
    assert manifest["wheels"] == [f"./wheels/{name}" for name in wheels]
    assert ("blender_version_max" in manifest) == (target.python == "3.11")


def test_the_zip_has_the_source_and_the_assets_with_their_licences():
    names = {name for _, name in build.contents()}
    assert {name.partition("/")[0] for name in names if "/" in name} == {
        *("addon", "assets", "core", "operators", "panels")
    }
    assert names >= {
        "core/formats/calibration/qualisys.py",
        "core/terms/pose_mixture.npz",
        "assets/network/pose_detection.tflite",
        "assets/body/3dobjs/base.obj",
        *("LICENSE", "assets/network/LICENSE", "assets/body/LICENSE.md", "assets/demo/LICENSE"),
    }
