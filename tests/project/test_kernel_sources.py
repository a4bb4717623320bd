"""Numba compiles the kernels that a kernel calls into it, and misses changes to their files."""

import ast
from pathlib import Path

from rigtrace.core.jit import _SHARED_SOURCES

CORE = Path(__file__).resolve().parents[2] / "core"


def files_that_kernels_use(path):
    """Relative to the core: the other files that define what a kernel here calls."""
    tree, origins = ast.parse(path.read_bytes()), {}
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and node.level:
            module = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                origin = module / alias.name if module.is_dir() else module
                origins[alias.asname or alias.name] = f"{origin.relative_to(CORE).as_posix()}.py"
    return {
        origins[name]
        for function in tree.body
        if {"kernel", "gil_kernel"} & set(map(ast.unparse, getattr(function, "decorator_list", ())))
        for statement in function.body
        for node in ast.walk(statement)
        if isinstance(node, ast.Call) and (name := ast.unparse(node.func).split(".")[0]) in origins
    }


def test_every_file_that_anothers_kernel_uses_is_in_the_name_of_the_cache():
    used = {(path, other) for path in CORE.rglob("*.py") for other in files_that_kernels_use(path)}
    assert (CORE / "body/articulation.py", "geometry/quaternions.py") in used
    assert not {(path.name, other) for path, other in used if other not in _SHARED_SOURCES}
