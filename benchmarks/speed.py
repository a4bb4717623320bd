"""Cases that time the whole command against the baseline, one core, a first run or fewer frames."""

from .cases import Case
from .changes import blended_up

NO_HANDS = ("--hands", "off")
_MAX_RATIOS = {  # of the command's time to the baseline's
    **{"cartwheel": 0.33, "skirt": 0.33, "squat": 0.75, "spin": 0.75},
    **{"lab": 0.9, "street": 0.9, "dome": 1.5, "court": 2},
}

CASES = {
    f"speed-{take}": Case(take, {"time_over_baseline": ratio}, arguments=NO_HANDS, baseline=True)
    for take, ratio in _MAX_RATIOS.items()
} | {
    "speed-salsa": Case(
        "salsa", {"time_over_reference": 3}, arguments=NO_HANDS, reference="speed-cartwheel"
    ),
}
for take, gain in (("cartwheel", 1.6), ("spin", 1.8)):
    CASES[f"{take}-one-core"] = Case(
        take, {"reference_over_time": 1 / gain}, (), NO_HANDS, reference=f"speed-{take}", cores=1
    )
for take in ("cartwheel", "lab", "squat", "court"):
    CASES[f"{take}-again"] = Case(take, arguments=NO_HANDS, reference=f"speed-{take}", runs=2)
# The time is for each frame, so a quarter is the same time for each second.
CASES["squat-240"] = Case(
    "squat", {"time_over_reference": 1.3 / 4}, (blended_up(4),), NO_HANDS, reference="speed-squat"
)
