"""Cases for the method `volume`, and for takes with masks and no videos."""

from .cases import Case
from .changes import TakeCopy, without_folder


def without_template(copy: TakeCopy) -> None:
    (copy.take / "template.blend").unlink()


_VOLUME = ("--method", "volume")

CASES = {
    "cartwheel-volume": Case(
        "cartwheel",
        {"joint_mm": 20, "overlap_pct": 8, "lost_pct": 0, "time_over_reference": 3},
        arguments=_VOLUME,
        reference="cartwheel",
    ),
    "skirt-volume": Case("skirt", {"joint_mm": 25, "overlap_pct": 8}, arguments=_VOLUME),
    "skirt-volume-without-svm": Case("skirt", arguments=(*_VOLUME, "--without", "svm")),
    "skirt-masks": Case("skirt", {"joint_mm": 18, "overlap_pct": 5}, (without_folder("videos"),)),
    "skirt-masks-no-template": Case(
        "skirt", {"overlap_pct": 10}, (without_folder("videos"), without_template)
    ),
}
