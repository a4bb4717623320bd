"""Cases of finger tracking."""

from .cases import Case

_TARGETS = {"fingertip_mm": 18, "palm_deg": 10, "joint_mm": 13, "false_alarm_pct": 5}
_TIME = {"hands_added": 0.3}

CASES = {
    "hands": Case("hands", _TARGETS | _TIME),
    "hands-off": Case("hands", arguments=("--hands", "off")),
    "hands-two": Case("hands", arguments=("--cameras", "cam01,cam02")),
    "hands-no-whole-take": Case("hands", arguments=("--no-whole-take",)),
    "hands-unsmoothed": Case("hands", arguments=("--no-smooth",)),
    "spin": Case("spin", {"crumple_pct": 1} | _TIME),
}
