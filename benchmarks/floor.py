"""What a take costs before anything is tracked: `python -m benchmarks.floor TAKE...`.

Decoding and the pose network are timed alone, on one core. The floor is the time of the command on
two frames, plus those two spread perfectly over the cores.
"""

import argparse
import tempfile
import time
import timeit
from pathlib import Path

import cv2
import numpy as np

from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.evidence.network.landmark_network import detect_landmarks
from rigtrace.core.evidence.network.network_crop import NetworkCrop
from rigtrace.core.formats.take import read_take
from rigtrace.core.job.quality import QUALITIES
from rigtrace.core.thread_pool import core_count

from .changes import SHARED
from .run import RIGTRACE, Metrics, show, track_compiled
from .speed import NO_HANDS


def floor(folder: Path, people: int) -> Metrics:
    """In milliseconds a frame."""
    take, began = read_take(folder), time.perf_counter()
    for view in take.views:
        with Footage(view) as footage:
            for frame in range(take.frame_count):
                picture, _ = footage.picture(frame + 1), footage.mask(frame + 1)
    decoding = (time.perf_counter() - began) / take.frame_count
    assert picture is not None
    crop = NetworkCrop(np.array(picture.shape[1::-1]) / 2, 0.5 * min(picture.shape[:2]))
    detection = np.median(timeit.repeat(lambda: detect_landmarks(picture, crop), number=5))
    views = len(take.views)
    if people == 1:
        views = QUALITIES["normal"].detected_views(views, take.fps)
    network = 0.0 if take.views[0].masks else float(detection) / 5 * views * people
    with tempfile.TemporaryDirectory() as scratch:
        command = [RIGTRACE, "track", folder, "-o", Path(scratch, "a.blend"), "--frames", "1-2"]
        command += ["--actors", people] if people > 1 else []
        start = track_compiled([*command, *NO_HANDS], Path(scratch, "log")).seconds
    stages = {"start_ms": start / take.frame_count, "decoding_ms": decoding, "network_ms": network}
    stages["floor_ms"] = stages["start_ms"] + (decoding + network) / core_count()
    return {name: 1000 * seconds for name, seconds in stages.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("takes", nargs="+", metavar="TAKE", help="names in ../shared/takes")
    parser.add_argument("--people", type=int, default=1, metavar="N", help="tracked in each")
    options = parser.parse_args()
    cv2.setNumThreads(1)
    for name in options.takes:
        print(name)
        show(floor(SHARED / "takes" / name, options.people), {})


if __name__ == "__main__":
    main()
