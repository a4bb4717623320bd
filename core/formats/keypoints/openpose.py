"""Reads OpenPose's folders of one JSON file per frame, which many other detectors write too."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ..media import files_in, numbered_files
from ..text import read_text
from .keypoint_table import HAND_POINTS, Keypoints, normalise_missing
from .layouts import WHOLE_BODY_LAYOUTS, recognise_layout

_MAX_BYTES = 16 << 20  # bytes
_KEYS = ("pose_keypoints_2d", "pose_keypoints")  # the second before OpenPose 1.3
_HAND_KEYS = tuple((f"hand_{s}_keypoints_2d", f"hand_{s}_keypoints") for s in ("left", "right"))


def read_openpose(folder: Path) -> Keypoints:
    """Read a folder of JSON files. Frames are keyed by the files' numbers."""
    paths = numbered_files(files_in(folder, {".json"}))
    if not paths:
        raise RigtraceError(f"{folder}: there are no numbered JSON files of keypoints in it.")
    listed, hands = {}, {}
    for number, path in paths.items():
        entries = _entries(path)
        listed[number] = _points(path, entries, _KEYS)
        left, right = (_hands(path, entries, keys) for keys in _HAND_KEYS)
        if len(left) or len(right):
            hands[number] = left, right
    first = next((number for number, people in listed.items() if people), None)
    count = 0 if first is None else len(listed[first][0])
    for number, people in listed.items():
        if mismatched := [len(person) for person in people if len(person) != count]:
            raise RigtraceError(
                f"{paths[number]}: a person has {mismatched[0]} points, but the first in the "
                f"folder has {count}. Keep one detector's files in each folder."
            )
    frames = {
        n: normalise_missing(np.reshape(people, (len(people), count, 3)))
        for n, people in listed.items()
    }
    if count in WHOLE_BODY_LAYOUTS:
        return _whole_body(*WHOLE_BODY_LAYOUTS[count], frames)
    return Keypoints(*recognise_layout(np.concatenate(list(frames.values()))), frames, hands)


def _whole_body(layout: str, names: tuple[str, ...], frames: dict[int, Floats]) -> Keypoints:
    """The body's points and the hands, without the face."""
    bodies, hands = {}, {}
    for number, people in frames.items():
        body, _, left, right = np.split(people, [len(names), -2 * HAND_POINTS, -HAND_POINTS], 1)
        bodies[number] = normalise_missing(body)
        hands[number] = normalise_missing(left), normalise_missing(right)
    return Keypoints(layout, names, bodies, hands)


def _hands(path: Path, entries: list[dict[str, Any]], keys: tuple[str, str]) -> Floats:
    """(H, 21, 3) the hands of one side. They are optional, so malformed ones are left out."""
    found = []
    for person in entries:
        with suppress(RigtraceError):
            found += [each for each in _points(path, [person], keys) if len(each) == HAND_POINTS]
    return normalise_missing(np.reshape(found, (-1, HAND_POINTS, 3)))


def _entries(path: Path) -> list[dict[str, Any]]:
    try:
        content = json.loads(read_text(path, _MAX_BYTES))
    except (ValueError, RecursionError) as error:
        raise RigtraceError(f"{path}: this is not valid JSON ({error}).") from error
    people = content.get("people") if isinstance(content, dict) else None
    if not isinstance(people, list) or not all(isinstance(person, dict) for person in people):
        raise RigtraceError(f'{path}: OpenPose\'s list of "people" is missing.')
    return [person for person in people if person]


def _points(path: Path, entries: list[dict[str, Any]], keys: tuple[str, str]) -> list[Floats]:
    found = []
    for person in entries:
        key = next((key for key in keys if key in person), keys[0])
        try:
            values = np.array(person[key], float)
            found += [values.reshape(-1, 3)] if len(values) else []
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise RigtraceError(
                f'{path}: a person\'s "{key}" must list x, y and confidence for each point.'
            ) from error
    return found
