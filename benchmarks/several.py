"""Cases with people in contact, and what each part of the segmentation is worth."""

from .cases import FOUND, Case
from .changes import grey_videos

_LABELS = ("--save-labels", "{folder}/labels")
_SALSA = {"joint_mm": 10, "surface_mm": 13, "peak_mb": 2500, "time_over_reference": 4} | FOUND

CASES = {
    "salsa": Case("salsa", _SALSA, reference="cartwheel"),
    "salsa-labels": Case("salsa", {"label_error_pct": 1}, arguments=_LABELS),
    "salsa-grey": Case("salsa", {"joint_mm": 14} | FOUND, (grey_videos,)),
    "trio": Case("trio", {"joint_mm": 14, "label_error_pct": 1} | FOUND, arguments=_LABELS),
    "lab-pair": Case("lab_pair", {"joint_mm": 50, "armatures": 2}),
} | {
    f"trio-{cues}": Case("trio", arguments=(*_LABELS, "--segmentation", cues))
    for cues in ("colour", "shape", "none")
}
