"""Keeps on disk what has been measured in a video alone, so that a later job need not decode it.

An entry is for one state of the video's files, one timing of them, and one version of the code.
"""

import hashlib
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from ... import assets
from ...errors import RigtraceError
from ...formats.chapters import chapters
from ...job.job import View

UNFINISHED = ".part"  # the suffix of an entry that is still growing
_ABANDONED_SECONDS = 600
_LIBRARIES = ("av", "cv2", "numba", "numpy", "scipy")  # whose versions can change a result
_SIZE_VARIABLE, _DEFAULT_MEGABYTES = "RIGTRACE_CACHE_MB", 1000


def max_bytes() -> int:
    """Beyond this, the entries that were used longest ago are deleted. 0 turns the cache off."""
    given = os.environ.get(_SIZE_VARIABLE, "").strip() or str(_DEFAULT_MEGABYTES)
    if not given.isdecimal():
        raise RigtraceError(f"{_SIZE_VARIABLE} must be a whole number of megabytes, not '{given}'.")
    return int(given) * 10**6


def entry_path(key: object, suffix: str) -> Path:
    """The file for whatever the `repr` of `key` says. Call `mark_used` after using it."""
    name = hashlib.sha256(repr((key, code_version())).encode()).hexdigest()[:24]
    return assets.cache_folder() / "footage" / f"{name}{suffix}"


def mark_used(entry: Path) -> None:
    """Also deletes what then no longer fits."""
    with suppress(OSError):  # another process may be deleting too
        os.utime(entry)
        files, room = [(path.stat(), path) for path in entry.parent.iterdir()], max_bytes()
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
            if path.suffix == UNFINISHED:  # it is being written, or its process was killed
                is_due = time.time() - status.st_mtime > _ABANDONED_SECONDS
            else:
                room -= status.st_size
                is_due = room < 0
            if is_due:
                path.unlink()


@cache
def code_version() -> str:
    """Changes with any of the core's files, and when a library is installed anew."""
    core = Path(__file__).parents[2]
    libraries = [Path(spec.origin) for spec in map(find_spec, _LIBRARIES) if spec and spec.origin]
    stamps = assets.stamps(sorted([*core.rglob("*.py"), *core.rglob("*.npz"), *libraries]))
    return hashlib.sha256(repr(stamps).encode()).hexdigest()


def cached(view: View, question: object, measure: Callable[[], assets.Arrays]) -> assets.Arrays:
    """What `measure` gives for the view's video, which its `question` must say by its `repr`.

    A folder of pictures or masks can change unnoticed, so a view that has one is measured afresh.
    """
    if view.video is None or not view.video.is_file() or view.masks or not max_bytes():
        return measure()
    stamps = assets.stamps(each.absolute() for each in chapters(view.video))
    timing = view.fps, view.offset, view.capture_fps, view.dropped
    key = stamps, timing, view.mirrored, view.camera.size, bool(view.background), question
    path = entry_path(key, ".npz")
    arrays = assets.cached_arrays(path, measure)
    mark_used(path)
    return arrays
