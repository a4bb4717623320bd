"""Keypoint layouts: the orders in which detectors list a person's points."""

import numpy as np

from ...arrays import Floats


def _interleaved(*parts: str) -> tuple[str, ...]:
    return tuple(f"{side}_{part}" for part in parts for side in ("left", "right"))


def _grouped(sides: tuple[str, str], *parts: str) -> tuple[str, ...]:
    return tuple(f"{side}_{part}" for side in sides for part in parts)


_ARM, _LEG = ("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle")
_RIGHT_FIRST = ("right", "left")
_COCO = ("nose", *_interleaved("eye", "ear", *_ARM, *_LEG))
_OPENPOSE_UPPER = ("nose", "neck", *_grouped(_RIGHT_FIRST, *_ARM))
_OPENPOSE_LOWER = (*_grouped(_RIGHT_FIRST, *_LEG), "right_eye", "left_eye", "right_ear", "left_ear")
_FEET = _grouped(("left", "right"), "big_toe", "small_toe", "heel")

LAYOUTS = {
    "COCO-17": _COCO,
    "COCO": (*_OPENPOSE_UPPER, *_OPENPOSE_LOWER),
    "BODY_25": (*_OPENPOSE_UPPER, "mid_hip", *_OPENPOSE_LOWER, *_FEET),
    "BODY_25B": (*_COCO, "upper_neck", "head_top", *_FEET),
    "HALPE-26": (
        *_COCO,
        "head_top",
        "neck",
        "mid_hip",
        *_interleaved("big_toe", "small_toe", "heel"),
    ),
}
# Layouts that list a body, a face, the left hand and the right hand, by their number of points.
WHOLE_BODY_LAYOUTS = {
    133: ("COCO-WholeBody", (*_COCO, *_FEET)),
    136: ("HALPE-136", LAYOUTS["HALPE-26"]),
}
_EDGES = [
    (f"{side}_{a}", f"{side}_{b}")
    for side in ("left", "right")
    for a, b in (("eye", "ear"), _ARM[:2], _ARM[1:], _LEG[:2], _LEG[1:], ("ankle", "heel"))
] + [("nose", "left_eye"), ("nose", "right_eye")]


def recognise_layout(people: Floats) -> tuple[str, tuple[str, ...]]:
    """The layout's name and its point names, for detections (N, K, 3).

    Of the layouts with K points, the one that gives the shortest skeleton edges is chosen.
    """
    count = people.shape[1]
    candidates = [layout for layout, names in LAYOUTS.items() if len(names) == count]
    if not candidates:
        return f"{count} unnamed points", tuple(f"point_{index}" for index in range(count))

    def mean_edge_length(layout: str) -> float:
        ends = people[:, [[LAYOUTS[layout].index(name) for name in pair] for pair in _EDGES]]
        lengths = np.linalg.norm(ends[:, :, 0, :2] - ends[:, :, 1, :2], axis=-1)
        valid = (ends[..., 2] > 0).all(-1)
        return float(lengths[valid].mean()) if valid.any() else np.inf

    layout = min(candidates, key=mean_edge_length) if len(candidates) > 1 else candidates[0]
    return layout, LAYOUTS[layout]
