"""The Case record, and the cases with one actor in a studio. Take changes are in changes.py."""

from dataclasses import dataclass, field

from .changes import Change, every_nth_frame, rest_pose


@dataclass(frozen=True)
class Case:
    """One benchmark: a reference take, how it is altered and tracked, and its targets."""

    take: str
    max_values: dict[str, float] = field(default_factory=dict)  # targets, by metric name
    changes: tuple[Change, ...] = ()  # to a copy of the take, in order
    arguments: tuple[str, ...] = ()  # for `rigtrace track`; {folder} is the run's own
    scoring: tuple[str, ...] = ()  # further arguments for the scorer
    baseline: bool = False  # run the baseline on the take as well
    reference: str = ""  # a case to compare the time with; it is run too
    cores: int = 0  # the maximum that the command may use; 0 for all
    runs: int = 1  # of the command on the same footage; the last is measured


NEVER_LOST = {"lost_pct": 0.0}
_MEMORY = {"peak_mb": 1500}
_FROM_REST = ("--first-pose", "auto")
_FOUR_CAMERAS = ("--cameras", "cam01,cam02,cam04,cam06")
_NO_GLOBAL_SEARCH = ("--no-global-search",)
_SIFT = ("--texture", "sift")

CASES = {
    "lab": Case(
        "lab",
        {"joint_mm": 45, "overlap_pct": 15, "armatures": 1},
        baseline=True,
    ),
    "skirt": Case(
        "skirt",
        {"joint_mm": 13, "cloth_mm": 21, "overlap_pct": 5, "jitter_mm": 1.5, "foot_slide_mm_s": 15}
        | NEVER_LOST
        | _MEMORY,
        baseline=True,
    ),
    "cartwheel": Case(
        "cartwheel",
        {"joint_mm": 7, "surface_mm": 10, "overlap_pct": 4.5} | NEVER_LOST | _MEMORY,
        baseline=True,
    ),
    "cartwheel-rest": Case("cartwheel", {"joint_mm": 8} | NEVER_LOST, (rest_pose,), _FROM_REST),
    "plates": Case("plates", {"joint_mm": 18} | NEVER_LOST, baseline=True),
    "fox": Case("fox", {"joint_mm": 4} | NEVER_LOST),
    "fox-rest": Case("fox", {"joint_mm": 4} | NEVER_LOST, (rest_pose,), _FROM_REST),
    # What global search adds: each pair differs in that alone.
    "cartwheel-third": Case("cartwheel", changes=(every_nth_frame(3),)),
    "cartwheel-third-local": Case(
        "cartwheel", changes=(every_nth_frame(3),), arguments=_NO_GLOBAL_SEARCH
    ),
    "cartwheel-four": Case("cartwheel", {}, (every_nth_frame(2),), _FOUR_CAMERAS),
    "cartwheel-four-local": Case(
        "cartwheel", {}, (every_nth_frame(2),), _FOUR_CAMERAS + _NO_GLOBAL_SEARCH
    ),
    # To compare with the default, which is optical flow.
    "cartwheel-sift": Case("cartwheel", arguments=_SIFT),
    "skirt-sift": Case("skirt", arguments=_SIFT),
    "cartwheel-unsmoothed": Case("cartwheel", arguments=("--no-smooth",)),
} | {
    f"{take}-{quality}": Case(take, arguments=("--quality", quality))
    for take in ("cartwheel", "skirt", "street")
    for quality in ("draft", "best")
}

# Run with an empty kernel cache and again with a full one, on a few frames.
COMPILE = Case("cartwheel", {"compile_s": 90}, (rest_pose,), (*_FROM_REST, "--frames", "1-3"))
