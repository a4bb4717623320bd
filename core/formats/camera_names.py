"""Which file belongs to which camera."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from ..errors import RigtraceError

_Words = tuple[str | int, ...]


@lru_cache(maxsize=8192)
def words(name: str) -> _Words:
    """What is left of a name without case, separators and leading zeros: Cam_01 → ("cam", 1)."""
    # macOS stores an accent apart from its letter.
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    parts = re.findall(r"\d{1,30}|[^\W\d_]+", name.casefold())
    return tuple(int(part) if part.isdecimal() else part for part in parts)


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sorting key that puts cam2 before cam10."""
    return [(word, "") if isinstance(word, int) else (-1, word) for word in words(name)]


def _spelling(name: _Words) -> str:
    return "".join(f"({word})" if isinstance(word, int) else word for word in name)


def _contains(whole: _Words, part: _Words) -> bool:
    """Whether some run of whole words is spelt as `part` is."""
    spelling, count = _spelling(part), len(whole)
    if not part or spelling not in _spelling(whole):
        return False
    runs = (whole[start:end] for start in range(count) for end in range(start + 1, count + 1))
    return any(_spelling(run) == spelling for run in runs)


def _numbers(name: _Words) -> list[int]:
    return [word for word in name if isinstance(word, int)]


def _likeness(a: str, b: str) -> int:
    """0 for names that do not match; the higher, the surer."""
    first, second = words(a), words(b)
    if a == b:
        return 4
    if first and _spelling(first) == _spelling(second):
        return 3
    if _contains(first, second) or _contains(second, first):
        return 2
    return int(bool(_numbers(first)) and _numbers(first) == _numbers(second))


def best_matches(name: str, candidates: Iterable[str]) -> list[str]:
    """The candidates most like `name`: none, one, or several that are equally like it."""
    likeness = {candidate: _likeness(name, candidate) for candidate in candidates}
    best = max(likeness.values(), default=0)
    return [candidate for candidate, value in likeness.items() if value == best > 0]


def match_files(cameras: Iterable[str], paths: Iterable[Path], ending: str = "") -> dict[str, Path]:
    """Each camera's file or folder, if it has one. The pattern `ending` is ignored in names."""
    cameras = list(cameras)
    stems = {path: path.name if path.is_dir() else path.stem for path in sorted(paths)}
    stems = {path: re.sub(f"(?:{ending})$", "", stem) for path, stem in stems.items()}
    # A file goes only to the camera that it is most like, so it cannot stand in for a missing one.
    owners = {path: best_matches(stem, cameras) for path, stem in stems.items()}
    matched = {}
    for camera in cameras:
        own = [path for path in stems if owners[path] == [camera]]
        best = best_matches(camera, (stems[path] for path in own))
        found = [path for path in own if stems[path] in best]
        if len(found) > 1:
            raise RigtraceError(
                f"{found[0]} and {found[1].name} both match camera {camera}. Move one away."
            )
        if found:
            matched[camera] = found[0]
    return matched
