"""Cases with two or three cameras and no masks, and the paper's ablation."""

from .cases import NEVER_LOST, Case
from .changes import without_folder

# The paper has neither the network's masks, nor flow, nor the whole-take solve.
_PAPER_ARGUMENTS = ("--no-whole-take", "--method", "sparse", "--texture", "none", "--without")
_THREE_CAMERAS = ("--cameras", "cam01,cam03,cam06")

CASES = {
    "street": Case(
        "street",
        {"joint_mm": 20, "jitter_mm": 3, "foot_slide_mm_s": 15} | NEVER_LOST,
        baseline=True,
    ),
    "street-default": Case("street", {"joint_mm": 45}, arguments=("--template", "default")),
    "cartwheel-three": Case(
        "cartwheel", {"joint_mm": 30, "lost_pct": 5}, (without_folder("masks"),), _THREE_CAMERAS
    ),
    "street-appearance": Case("street", arguments=(*_PAPER_ARGUMENTS, "silhouettes,detections")),
    "street-detections": Case("street", arguments=(*_PAPER_ARGUMENTS, "silhouettes,appearance")),
    "street-both": Case("street", arguments=(*_PAPER_ARGUMENTS, "silhouettes")),
} | {
    f"lab-{a}-{b}": Case("lab", {"joint_mm": 55}, arguments=("--cameras", f"cam0{a},cam0{b}"))
    for a, b in ((1, 2), (1, 4), (2, 4))
}
