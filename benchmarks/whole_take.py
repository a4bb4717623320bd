"""Cases with phones, occlusion and two cameras, and ablations of the whole-take solve."""

from rigtrace.core.job.choices import WHOLE_TAKE_PARTS

from .cases import NEVER_LOST, Case
from .changes import spoiled

_DOUBT = {"unflagged_pct": 1.0, "false_alarm_pct": 5.0}
_TIME = {"whole_take_share": 0.25}
_SEEDS = range(5)

CASES = {
    "squat": Case("squat", {"joint_mm": 31, "knee_deg": 5.5, "false_alarm_pct": 5} | _TIME),
    "phones": Case(
        "phones",
        {"joint_mm": 30, "limb_deg": 5, "lost_pct": 1, "jitter_mm": 3, "skin_mm": 14}
        | _DOUBT
        | _TIME,
    ),
    "room": Case(
        "room",
        {
            "joint_mm": 35,
            "lost_pct": 3,
            "foot_slide_mm_s": 40,
            "sink_mm": 25,
            "skin_mm": 18,
            "crumple_pct": 1,
        }
        | _DOUBT
        | _TIME,
    ),
    "room-two": Case("room", arguments=("--cameras", "cam01,cam02")),
    "dome": Case("dome", {"overlap_pct": 17, "armatures": 2} | _TIME),
    "court": Case("court", {"armatures": 2} | _TIME),
    "street-desk": Case(
        "street", {"joint_mm": 80} | _DOUBT, (spoiled("desk"),), ("--template", "default")
    ),
}
for seed in _SEEDS:
    CASES[f"trio-seed-{seed}"] = Case("trio", NEVER_LOST | _DOUBT, arguments=("--seed", str(seed)))
    for a, b in ((1, 2), (1, 3), (2, 3)):
        CASES[f"street-{a}-{b}-seed-{seed}"] = Case(
            "street",
            {"lost_pct": 1} | _DOUBT,
            arguments=("--cameras", f"cam0{a},cam0{b}", "--seed", str(seed)),
        )
for take in ("phones", "room"):
    CASES[f"{take}-no-whole-take"] = Case(take, arguments=("--no-whole-take",))
    CASES |= {
        f"{take}-no-{part}": Case(take, arguments=("--without", part)) for part in WHOLE_TAKE_PARTS
    }
