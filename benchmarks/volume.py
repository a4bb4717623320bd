"""Cases for the method `volume`, and for takes with masks and no videos."""

import shutil

from .cases import Case
from .changes import Copy


def without_videos(copy: Copy) -> None:
    shutil.rmtree(copy.take / "videos")


def without_template(copy: Copy) -> None:
    (copy.take / "template.blend").unlink()


_VOLUME = ("--method", "volume")

CASES = {
    "cartwheel-volume": Case(
        "cartwheel", {"joint_mm": 20, "overlap_pct": 8, "lost_pct": 0}, arguments=_VOLUME
    ),
    "skirt-volume": Case("skirt", {"joint_mm": 25, "overlap_pct": 8}, arguments=_VOLUME),
    "skirt-volume-without-svm": Case("skirt", arguments=(*_VOLUME, "--without", "svm")),
    "skirt-masks": Case("skirt", {"joint_mm": 18, "overlap_pct": 5}, (without_videos,)),
    "skirt-masks-no-template": Case(
        "skirt", {"overlap_pct": 10}, (without_videos, without_template)
    ),
}
