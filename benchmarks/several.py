"""Cases with people in contact, and ablations of the segmentation."""

from .cases import NEVER_LOST, Case
from .changes import grey_videos

_LABELS = ("--save-labels", "{folder}/labels")
_SALSA = {"joint_mm": 10, "surface_mm": 13, "peak_mb": 2500} | NEVER_LOST

CASES = {
    "salsa": Case("salsa", _SALSA),
    "salsa-labels": Case("salsa", {"label_error_pct": 1}, arguments=_LABELS),
    "salsa-grey": Case("salsa", {"joint_mm": 14} | NEVER_LOST, (grey_videos,)),
    "trio": Case("trio", {"joint_mm": 14, "label_error_pct": 1} | NEVER_LOST, arguments=_LABELS),
    "lab-pair": Case("lab_pair", {"joint_mm": 50, "armatures": 2}),
} | {
    f"trio-{cues}": Case("trio", arguments=(*_LABELS, "--segmentation", cues))
    for cues in ("colour", "shape", "none")
}
