"""Joint positions as text: CSV for spreadsheets and scripts, TRC for OpenSim."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

_DECIMALS = 6  # decimal places of metres and seconds
# What a spreadsheet would run as a formula, or convert to a number, a date or a boolean.
_FORMULA_PATTERN = r"\s*[-=+@\"']"
_VALUE_PATTERN = (
    r"(?i)[\d.(#$].*|true|false|(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)\W?\d+"
)


@dataclass(frozen=True, eq=False)
class Joints:
    """The world positions of named joints over a range of frames."""

    names: Sequence[str]
    frames: Sequence[int]
    fps: float
    positions: Floats  # (F, J, 3) metres, Z up

    @property
    def times(self) -> Floats:
        """(F,) seconds; frame 1 is at 0."""
        return (np.array(self.frames) - 1) / self.fps


def to_csv(joints: Joints) -> str:
    """CSV with one row per frame, Z up. The byte-order mark tells Excel that it is UTF-8."""
    names = _deduplicated([f"'{n}" if re.match(_FORMULA_PATTERN, n) else n for n in joints.names])
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerow(["frame", "time", *(f"{name}_{axis}" for name in names for axis in "xyz")])
    return "\ufeff" + text.getvalue() + _rows(joints, joints.positions, ",")


def to_trc(joints: Joints, file_name: str) -> str:
    """TRC with Y up, as OpenSim expects: Blender's x, y, z is written as x, z, −y."""
    names = _deduplicated([_trc_name(name) for name in joints.names])
    rate, count = f"{joints.fps:.6g}", len(joints.frames)
    metadata = {
        "DataRate": rate,
        "CameraRate": rate,
        "NumFrames": count,
        "NumMarkers": len(names),
        "Units": "m",
        "OrigDataRate": rate,
        "OrigDataStartFrame": joints.frames[0],
        "OrigNumFrames": count,
    }
    header = [
        ["PathFileType", "4", "(X/Y/Z)", _trc_name(file_name)],
        list(metadata),
        [str(value) for value in metadata.values()],
        ["Frame#", "Time", *(cell for name in names for cell in (name, "", ""))],
        ["", "", *(f"{axis}{n}" for n in range(1, len(names) + 1) for axis in "XYZ")],
        [],
    ]
    y_up = joints.positions[..., [0, 2, 1]] * (1, 1, -1)
    return "".join("\t".join(row) + "\n" for row in header) + _rows(joints, y_up, "\t")


def _trc_name(name: str) -> str:
    """A name that is safe in TRC, whose readers split at any whitespace and ignore quotes."""
    name = re.sub(r"[\s,;]", "_", name)
    return (
        f"'{name}"
        if re.match(_FORMULA_PATTERN, name) or re.fullmatch(_VALUE_PATTERN, name)
        else name
    )


def _deduplicated(names: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def _rows(joints: Joints, positions: Floats, separator: str) -> str:
    table = np.column_stack([joints.frames, joints.times, positions.reshape(len(positions), -1)])
    text = io.StringIO()
    formats = ["%d", *[f"%.{_DECIMALS}f"] * (table.shape[1] - 1)]
    np.savetxt(text, table.round(_DECIMALS) + 0.0, formats, separator)  # + 0.0 drops the sign of −0
    return text.getvalue()
