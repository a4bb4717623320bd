"""OpenCV's XML, YAML and JSON, and EasyMocap's intri.yml and extri.yml, which are such files.

OpenCV prescribes no layout. A camera is a whole file, a table in a file, or the keys that end in
its name (K_left, M1); its intrinsics and its extrinsics may be in two files.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from ...geometry.camera import Camera
from ..camera_names import name_tokens
from .calibration_file import CalibrationFile, malformed_errors
from .camera_fields import Table, camera_from_fields, field_of, fields, has_extrinsics
from .opencv_storage import read_storage

NAME = "OpenCV or EasyMocap"
_ESSENTIAL = {"matrix", "rotation", "translation", "pose"}
_INTRI_EXTRI_PATTERN = r"(?i)(?<![a-z])(in|ex)tr(i|insics?)?(?![a-z])"


def recognises(source: CalibrationFile) -> bool:
    if source.has("<opencv_storage|opencv-matrix|^%YAML:"):
        return True
    keys = re.findall(r"""(?:^[ -]{0,40}|["'])(\w{1,60})["']?[ \t]*:""", source.head, re.MULTILINE)
    return any(field_of(key) in _ESSENTIAL or re.fullmatch(r"[KMR](_\w+|\d+)", key) for key in keys)


def is_self_contained(source: CalibrationFile) -> bool:
    """Whether the file alone has several cameras, each with intrinsics and extrinsics."""
    found = _cameras_in(source).values()
    return len(found) > 1 and all("matrix" in values and has_extrinsics(values) for values in found)


def read_together(sources: Sequence[CalibrationFile]) -> list[Camera]:
    parts = {source: _cameras_in(source) for source in sources}
    shared = _pop_stereo_poses(parts)
    merged: dict[object, tuple[str, Table, CalibrationFile]] = {}
    for source, cameras in parts.items():
        for name, values in cameras.items():
            name = name or _name_of_file(source)
            name, collected, first = merged.setdefault(
                name_tokens(name) or name, (name, {}, source)
            )
            if conflicts := sorted(
                f
                for f in _ESSENTIAL & collected.keys() & values.keys()
                if collected[f] != values[f]
            ):
                with malformed_errors(source.path, NAME):
                    raise ValueError(f"{name}'s {conflicts[0]} is also in {first.path.name}")
            collected |= values
    for (_, values, _), pose in zip(merged.values(), shared, strict=False):
        values |= pose
    found = []
    for name, values, source in merged.values():
        with malformed_errors(source.path, NAME):
            if "matrix" in values and not values.keys() & (_ESSENTIAL - {"matrix"}):
                raise ValueError(
                    f"{name} has no rotation and translation, here or in a file beside it"
                )
            found.append(camera_from_fields(name, values))
    return found


def _name_of_file(source: CalibrationFile) -> str:
    return (
        re.sub(_INTRI_EXTRI_PATTERN, "", source.path.stem).strip("_-. ") or source.path.parent.name
    )


def _cameras_in(source: CalibrationFile) -> dict[str, Table]:
    """Camera fields by name; "" is the camera that the file as a whole describes."""
    with malformed_errors(source.path, NAME):
        tree = read_storage(source)
        top = tree if isinstance(tree, dict) else {"cameras": tree}
        whole = fields(top)
        common = {
            field: value for field, value in whole.items() if field not in {*_ESSENTIAL, "name"}
        }
        found: dict[str, Table] = {}
        for name, values in (*_by_suffix(top), *_tables(top)):
            if name in found:
                raise ValueError(f"two cameras are named {name}")
            found[name] = common | values
        if whole.keys() & _ESSENTIAL and not (found and "matrix" in whole):
            return found | {"": whole}
        # A top-level intrinsic matrix is shared by all cameras.
        return (
            {name: {"matrix": whole["matrix"]} | values for name, values in found.items()}
            if "matrix" in whole
            else found
        )


def _tables(table: Table) -> Iterator[tuple[str, Table]]:
    for key, value in table.items():
        if field_of(key):
            continue
        inside: list[tuple[str, Any]] = [(key, value)]
        if isinstance(value, list):
            inside = [(f"cam{index:02}", each) for index, each in enumerate(value, 1)]
        for name, each in inside:
            if not isinstance(each, dict):
                continue
            if (values := fields(each)).keys() & _ESSENTIAL:
                yield str(values.get("name", each.get("id", name))), values
            else:
                yield from _tables(each)


def _by_suffix(table: Table) -> Iterator[tuple[str, Table]]:
    groups: dict[str, Table] = {}
    for key, value in table.items():
        if field_of(key) or isinstance(value, dict):
            continue
        cuts = [found.start() for found in re.finditer(r"_|(?<=[A-Za-z])\d", key[:100])]
        if cut := next((cut for cut in reversed(cuts) if field_of(key[:cut])), None):
            groups.setdefault(key[cut:].removeprefix("_"), {})[key[:cut]] = value
        elif cut := next((cut for cut in cuts if field_of(key[cut:])), None):  # left_K
            groups.setdefault(key[:cut], {})[key[cut:]] = value
    listed = table.get("names")
    if listed is not None:
        names = listed.split() if isinstance(listed, str) else listed
        if not isinstance(names, list):
            raise ValueError("its names are not a list")
        # YAML reads an unquoted 01 as a number.
        spelt = {name_tokens(name): name for name in groups}
        wanted = [
            str(n) if str(n) in groups else spelt.get(name_tokens(str(n)), str(n)) for n in names
        ]
        groups = {name: groups.get(name, {}) for name in wanted}
    for name, group in groups.items():
        if (values := fields(group)).keys() & _ESSENTIAL or listed is not None:
            yield name, values


def _pop_stereo_poses(parts: dict[CalibrationFile, dict[str, Table]]) -> list[Table]:
    """Remove `stereoCalibrate`'s R and T from `parts`, and return both cameras' poses.

    R and T are the second camera from the first. The R1 and R2 beside them only rectify.
    """
    named = {name for cameras in parts.values() for name in cameras if name}
    for cameras in parts.values():
        pose = cameras.get("", {})
        if len(named) == 2 and has_extrinsics(pose) and "matrix" not in pose:
            del cameras[""]
            second: Table = {f: pose[f] for f in ("rotation", "translation", "pose") if f in pose}
            return [{"rotation": [0, 0, 0], "translation": [0, 0, 0]}, second]
    return []
