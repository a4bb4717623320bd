"""How hot loops are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from . import assets

Function = TypeVar("Function", bound=Callable[..., Any])


# numba notices a change to a kernel's own file only, and kernels elsewhere call those in these.
_SHARED_SOURCES = ("kernels.py", "model/kinematics.py", "model/outline.py", "model/quaternions.py")
_SAFE_FAST_MATH = {"contract", "arcp", "reassoc", "nsz"}  # infinities keep their meaning


def _cache_folder() -> Path:
    """One folder per installation and import name, both of which numba's cache remembers."""
    digest = hashlib.sha256(f"{__name__} {__file__} {numba.__version__}".encode())
    for source in _SHARED_SOURCES:
        digest.update((Path(__file__).parent / source).read_bytes())
    return assets.cache_folder() / "kernels" / digest.hexdigest()[:16]


_CACHE = _cache_folder()
numba.config.CACHE_DIR = str(_CACHE)  # type: ignore[attr-defined]
# The other layers bring a second OpenMP or TBB into the process, and spin while idle.
numba.config.THREADING_LAYER = "workqueue"  # type: ignore[attr-defined]
prange: Callable[[int], range] = numba.prange  # type: ignore[assignment]


def is_compiled() -> bool:
    return any(_CACHE.glob("*/*.nbi"))


def _compile(function: Function, **options: Any) -> Function:
    compiler = numba.njit(
        cache=True, nogil=True, error_model="numpy", fastmath=_SAFE_FAST_MATH, **options
    )
    return cast(Function, compiler(function))


def kernel(function: Function) -> Function:
    """Compile a function. It releases the GIL, so `in_parallel` runs it on all cores."""
    return _compile(function)


def parallel_kernel(function: Function) -> Function:
    """Compile a function with a `prange` loop. Call it from one thread only."""
    return _compile(function, parallel=True)
