"""Reads OpenPose's folders of one JSON file per frame, which many other detectors write too."""

import json
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ..media import files_in, numbered_files
from ..text import read_text
from .keypoint_table import Keypoints, normalise_missing
from .layouts import recognise_layout

_MAX_BYTES = 16 << 20  # bytes
_KEYS = ("pose_keypoints_2d", "pose_keypoints")  # the second before OpenPose 1.3


def read_openpose(folder: Path) -> Keypoints:
    """Read a folder of JSON files. Frames are keyed by the files' numbers."""
    paths = numbered_files(files_in(folder, {".json"}))
    if not paths:
        raise RigtraceError(f"{folder}: there are no numbered JSON files of keypoints in it.")
    listed = {number: _people(path) for number, path in paths.items()}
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
    return Keypoints(*recognise_layout(np.concatenate(list(frames.values()))), frames)


def _people(path: Path) -> list[Floats]:
    try:
        content = json.loads(read_text(path, _MAX_BYTES))
    except (ValueError, RecursionError) as error:
        raise RigtraceError(f"{path}: this is not valid JSON ({error}).") from error
    people = content.get("people") if isinstance(content, dict) else None
    if not isinstance(people, list) or not all(isinstance(person, dict) for person in people):
        raise RigtraceError(f'{path}: OpenPose\'s list of "people" is missing.')
    found = []
    for person in filter(None, people):
        key = next((key for key in _KEYS if key in person), _KEYS[0])
        try:
            values = np.array(person[key], float)
            found += [values.reshape(-1, 3)] if len(values) else []
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise RigtraceError(
                f'{path}: a person\'s "{key}" must list x, y and confidence for each point.'
            ) from error
    return found
