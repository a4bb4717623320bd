"""Ways to make a harder take from a copy of a reference take."""

import json
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from rigtrace.core.formats.video.encoder import write_video

SHARED = Path(__file__).resolve().parents[2] / "shared"
_PER_FRAME_SUFFIXES = ("/joints", "/markers", "/turn", "/eye")  # ground truth indexed by frame


@dataclass(frozen=True)
class TakeCopy:
    """A copy of a take, with its ground truth in a separate folder."""

    take: Path  # the input to Rigtrace
    reference: Path  # the input to the scorer: it holds truth/


Change = Callable[[TakeCopy], None]


def copy_take(source: Path, folder: Path) -> TakeCopy:
    copy = TakeCopy(folder / source.name, folder / "reference")
    for path in filter(Path.is_file, source.rglob("*")):
        relative = path.relative_to(source)
        target = (copy.reference if relative.parts[0] == "truth" else copy.take) / relative
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
    return copy


_REST_POSE_SCRIPT = """
import sys, bpy
bpy.ops.wm.open_mainfile(filepath=sys.argv[1])
for rig in (each for each in bpy.data.objects if each.pose):
    for bone in rig.pose.bones:
        bone.matrix_basis = bone.matrix_basis.Identity(4)
bpy.context.preferences.filepaths.save_version = 0
bpy.ops.wm.save_mainfile()
"""


def rest_pose(copy: TakeCopy) -> None:
    """Put the template in its rest pose. bpy runs in a subprocess, to keep this one's
    memory low."""
    command = [sys.executable, "-c", _REST_POSE_SCRIPT, str(copy.take / "template.blend")]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def every_nth_frame(step: int) -> Change:
    """Frames 1, 1 + step, … become 1, 2, …, in both the footage and the ground truth."""

    def change(copy: TakeCopy) -> None:
        for video in sorted(copy.take.glob("videos/*")):
            _rewrite_video(video, step)
        for folder in (*copy.take.glob("masks/*"), *copy.reference.glob("truth/labels/*")):
            for path in sorted(folder.glob("*.png")):
                index, skipped = divmod(int(path.stem) - 1, step)
                if skipped:
                    path.unlink()
                else:
                    path.replace(path.with_stem(f"{index + 1:04}"))
        _resample_truth(copy, lambda count: np.arange(0, count, step), 1 / step)

    return change


def blended_up(factor: int) -> Change:
    """The videos at `factor` times their frame rate, with blends between their pictures."""

    def change(copy: TakeCopy) -> None:
        for video in sorted(copy.take.glob("videos/*")):
            _blend_video(video, factor)
        _resample_truth(copy, lambda count: np.arange((count - 1) * factor + 1) // factor, factor)

    return change


def _resample_truth(copy: TakeCopy, rows: Callable[[int], np.ndarray], factor: float) -> None:
    """Keeps these rows of so many frames, as frames at `factor` times the rate."""
    path = copy.reference / "truth" / "truth.npz"
    with np.load(path) as stored:
        truth = {
            k: v[rows(len(v))] if k.endswith(_PER_FRAME_SUFFIXES) else v for k, v in stored.items()
        }
    truth["fps"] = truth["fps"] * factor
    if "frames" in truth:
        truth["frames"] = len(rows(int(truth["frames"])))
    np.savez(path, **truth)


def spoiled(fault: str) -> Change:
    """With one of the faults of the reference tool `spoil`."""

    def change(copy: TakeCopy) -> None:
        original = copy.take.rename(copy.take.with_name("unspoilt"))
        command = [sys.executable, str(SHARED / "tools" / "spoil"), fault]
        subprocess.run([*command, original, copy.take], check=True)

    return change


def turned_cameras(degrees: float, seed: int) -> Change:
    """Each camera of the calibration is panned and tilted by this angle, in a random direction."""

    def change(copy: TakeCopy) -> None:
        path, random = copy.take / "calibration.toml", np.random.default_rng(seed)

        def turned(found: re.Match[str]) -> str:
            heading = random.uniform(0, 2 * np.pi)
            axis = np.array([np.cos(heading), np.sin(heading), 0])
            turn = Rotation.from_rotvec(np.radians(degrees) * axis)
            rotation = (turn * Rotation.from_rotvec(json.loads(found[1]))).as_rotvec()
            translation = turn.apply(json.loads(found[2]))
            return f"rotation = {rotation.tolist()}\ntranslation = {translation.tolist()}"

        path.write_text(re.sub(r"rotation = (.*)\ntranslation = (.*)", turned, path.read_text()))

    return change


def without_folder(name: str) -> Change:
    return lambda copy: shutil.rmtree(copy.take / name)


def grey_videos(copy: TakeCopy) -> None:
    for video in sorted(copy.take.glob("videos/*")):
        _rewrite_video(video, 1, grey=True)


def _rewrite_video(path: Path, step: int, grey: bool = False) -> None:
    """Keep every `step`th frame, encoded losslessly so that nothing else differs."""
    reader, pictures = cv2.VideoCapture(str(path)), []
    fps = reader.get(cv2.CAP_PROP_FPS) / step
    while (picture := reader.read()[1]) is not None:
        pictures.append(
            cv2.cvtColor(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR)
            if grey
            else picture
        )
        for _ in range(step - 1):
            reader.grab()
    reader.release()
    path.unlink()
    codec, size = cv2.VideoWriter_fourcc(*"HFYU"), pictures[0].shape[1::-1]
    writer = cv2.VideoWriter(str(path.with_suffix(".avi")), codec, fps, size)
    for picture in pictures:
        writer.write(picture)
    writer.release()


def _blend_video(path: Path, factor: int) -> None:
    """Encoded as H.264, so that decoding costs what a phone's video does."""
    original = path.rename(path.with_suffix(".original"))
    reader = cv2.VideoCapture(str(original))

    def pictures() -> Iterator[np.ndarray]:
        yield (before := reader.read()[1])
        while (after := reader.read()[1]) is not None:
            for share in np.arange(1, factor + 1) / factor:
                yield cv2.addWeighted(before, 1 - share, after, share, 0)
            before = after

    write_video(path.with_suffix(".mp4"), pictures(), factor * reader.get(cv2.CAP_PROP_FPS))
    reader.release()
    original.unlink()
