"""Numba decorators for hot loops, and the folder that caches the compiled code."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from . import assets

Function = TypeVar("Function", bound=Callable[..., Any])


# Numba invalidates a kernel only when its own file changes. Kernels in other files depend on
# these, so their contents are part of the cache folder's name.
_SHARED_SOURCES = (
    "jit.py",
    "body/kinematics.py",
    "geometry/lenses.py",
    "geometry/outline.py",
    "geometry/quaternions.py",
)
_SAFE_FAST_MATH = {"contract", "arcp", "reassoc", "nsz"}  # infinities keep their meaning


def _cache_folder() -> Path:
    """One folder per installation and import name, since numba's cache records both."""
    digest = hashlib.sha256(f"{__name__} {__file__} {numba.__version__}".encode())
    for source in _SHARED_SOURCES:
        digest.update((Path(__file__).parent / source).read_bytes())
    return assets.cache_folder() / "kernels" / digest.hexdigest()[:16]


_CACHE = _cache_folder()
numba.config.CACHE_DIR = str(_CACHE)  # type: ignore[attr-defined]


def is_compiled() -> bool:
    """Whether the cache holds any compiled kernel."""
    return any(_CACHE.glob("*/*.nbi"))


def _compile(function: Function, nogil: bool) -> Function:
    compiler = numba.njit(cache=True, nogil=nogil, error_model="numpy", fastmath=_SAFE_FAST_MATH)
    return cast(Function, compiler(function))


def kernel(function: Function) -> Function:
    """Compile a function. It releases the GIL, so that threads run it in parallel."""
    return _compile(function, nogil=True)


def gil_kernel(function: Function) -> Function:
    """Compile a function that takes microseconds. It keeps the GIL: releasing it costs more."""
    return _compile(function, nogil=False)
