"""Cases with videos alone, with one video, and with the faults that users bring."""

from itertools import product

from .cases import Case
from .changes import spoiled, turned_cameras

_FLOOR = {"floor_mm": 15}
_BARE = ("--align", "similarity", "--skipped")
_DEFAULT_BODY = ("--template", "default")
_MAX_STREET_MM = 1.3 * 22.1  # of the clean take's error
_FAULTS = (
    *("unsynced", "dropped", "half-speed", "mirrored", "upside-down", "exchanged"),
    *("board-flipped", "t-is-position", "camera-to-world"),
    *("folders", "chapters", "av1", "anamorphic", "black-start"),
)

CASES = {
    "single": Case("single", {"joint_mm": 58, "limb_deg": 8.5, "knee_deg": 8} | _FLOOR),
    "phones-bare": Case(
        "phones", {"joint_mm": 1.15 * 24.4} | _FLOOR, (spoiled("bare"),), scoring=(*_BARE, "9")
    ),
    "squat-bare": Case(
        "squat", {"joint_mm": 1.15 * 29.2} | _FLOOR, (spoiled("bare"),), scoring=(*_BARE, "9")
    ),
    "room-bare": Case("room", changes=(spoiled("bare"),), scoring=(*_BARE, "9")),
} | {
    f"fault-{fault}": Case("street", {"joint_mm": _MAX_STREET_MM}, (spoiled(fault),), _DEFAULT_BODY)
    for fault in _FAULTS
}
for take, seed in product(("phones", "room", "street"), range(4)):
    CASES[f"{take}-rough-{seed}"] = Case(
        take, {"joint_mm": 35}, (turned_cameras(2, seed),), _DEFAULT_BODY, ("--align", "similarity")
    )
