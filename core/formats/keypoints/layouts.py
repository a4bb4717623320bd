"""The orders in which detectors list a person's points."""

import numpy as np

from ...arrays import Floats


def _pairs(*parts: str) -> tuple[str, ...]:
    return tuple(f"{side}_{part}" for part in parts for side in ("left", "right"))


def _each(sides: tuple[str, str], *parts: str) -> tuple[str, ...]:
    return tuple(f"{side}_{part}" for side in sides for part in parts)


_ARM, _LEG = ("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle")
_RIGHT_FIRST = ("right", "left")
_COCO = ("nose", *_pairs("eye", "ear", *_ARM, *_LEG))
_ABOVE = ("nose", "neck", *_each(_RIGHT_FIRST, *_ARM))
_BELOW = (*_each(_RIGHT_FIRST, *_LEG), "right_eye", "left_eye", "right_ear", "left_ear")
_FEET = _each(("left", "right"), "big_toe", "small_toe", "heel")

LAYOUTS = {
    "COCO-17": _COCO,
    "COCO": (*_ABOVE, *_BELOW),
    "BODY_25": (*_ABOVE, "mid_hip", *_BELOW, *_FEET),
    "BODY_25B": (*_COCO, "upper_neck", "head_top", *_FEET),
    "HALPE-26": (*_COCO, "head_top", "neck", "mid_hip", *_pairs("big_toe", "small_toe", "heel")),
}
_NEIGHBOURS = [
    (f"{side}_{a}", f"{side}_{b}")
    for side in ("left", "right")
    for a, b in (("eye", "ear"), _ARM[:2], _ARM[1:], _LEG[:2], _LEG[1:], ("ankle", "heel"))
] + [("nose", "left_eye"), ("nose", "right_eye")]


def recognise_layout(people: Floats) -> tuple[str, tuple[str, ...]]:
    """The layout of people (N, K, 3), and its names.

    Of layouts with the same count, the right one keeps neighbouring points nearest each other.
    """
    count = people.shape[1]
    fitting = [layout for layout, names in LAYOUTS.items() if len(names) == count]
    if not fitting:
        return f"{count} unnamed points", tuple(f"point_{index}" for index in range(count))

    def sprawl(layout: str) -> float:
        ends = people[:, [[LAYOUTS[layout].index(name) for name in pair] for pair in _NEIGHBOURS]]
        lengths = np.linalg.norm(ends[:, :, 0, :2] - ends[:, :, 1, :2], axis=-1)
        found = (ends[..., 2] > 0).all(-1)
        return float(lengths[found].mean()) if found.any() else np.inf

    layout = min(fitting, key=sprawl) if len(fitting) > 1 else fitting[0]
    return layout, LAYOUTS[layout]
