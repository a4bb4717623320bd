"""Imports point one way, and the core needs no Blender."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# A module may import from its own layer and those before it.
LAYERS = [
    ["core"],
    ["core.model"],
    ["core.formats"],
    ["core.evidence"],
    ["core.solvers", "core.terms"],
    ["core.tracking", "core.setup"],
    ["addon"],
    ["operators"],
    ["panels"],
]
RANKS = {f"rigtrace.{name}": rank for rank, names in enumerate(LAYERS) for name in names}
BLENDER = {"bpy", "bpy_extras", "mathutils", "bmesh", "gpu", "gpu_extras", "blf", "aud"}


def rank(name):
    return max((r for layer, r in RANKS.items() if f"{name}.".startswith(f"{layer}.")), default=-1)


def faults(package, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            top = name.partition(".")[0]
            if top == "rigtrace" and not getattr(node, "level", 0):
                yield f"{name} is not imported relatively"
            if top in BLENDER and package.startswith("rigtrace.core"):
                yield f"{name} is Blender's"
            if rank(name) > rank(package):
                yield f"{name} is in a higher layer"


def test_the_source_keeps_the_rules():
    paths = [
        p for top in ("core", "addon", "operators", "panels") for p in (ROOT / top).rglob("*.py")
    ]
    assert len(paths) > 30
    found = [
        f"{path.relative_to(ROOT)}: {fault}"
        for path in paths
        for fault in faults(
            ".".join(["rigtrace", *path.relative_to(ROOT).parent.parts]), path.read_bytes()
        )
    ]
    assert found == []


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n import bpy",
        "from .. import formats",
        "from ...addon import x",
        "import rigtrace",
    ],
)
def test_a_broken_rule_is_seen(source):
    assert len(list(faults("rigtrace.core.model", source))) == 1


def test_what_blender_imports_to_start_a_run_is_light():
    script = (
        "import sys, rigtrace.core.formats.take, rigtrace.core.worker.job_runner, "
        "rigtrace.core.outputs.report, rigtrace.core.worker.task_table; "
        "print({'bpy', 'cv2', 'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
