"""Ways to make a harder take from a copy of a reference take."""

import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

_PER_FRAME = ("/joints", "/markers", "/turn", "/eye")  # the truth's arrays that frames index


@dataclass(frozen=True)
class Copy:
    take: Path  # all that the product is shown
    reference: Path  # what the scorer is shown: it holds truth/


Change = Callable[[Copy], None]


def copy_take(source: Path, folder: Path) -> Copy:
    copy = Copy(folder / source.name, folder / "reference")
    for path in filter(Path.is_file, source.rglob("*")):
        inside = path.relative_to(source)
        target = (copy.reference if inside.parts[0] == "truth" else copy.take) / inside
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
    return copy


_REST_POSE = """
import sys, bpy
bpy.ops.wm.open_mainfile(filepath=sys.argv[1])
for rig in (each for each in bpy.data.objects if each.pose):
    for bone in rig.pose.bones:
        bone.matrix_basis = bone.matrix_basis.Identity(4)
bpy.context.preferences.filepaths.save_version = 0
bpy.ops.wm.save_mainfile()
"""


def rest_pose(copy: Copy) -> None:
    """The template's bones go back to rest. bpy runs apart, to leave no memory in this process."""
    command = [sys.executable, "-c", _REST_POSE, str(copy.take / "template.blend")]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def every_nth_frame(step: int) -> Change:
    """Frames 1, 1 + step, … become 1, 2, …, in the footage and in the truth alike."""

    def change(copy: Copy) -> None:
        for video in sorted(copy.take.glob("videos/*")):
            _rewrite_video(video, step)
        for folder in (*copy.take.glob("masks/*"), *copy.reference.glob("truth/labels/*")):
            for path in sorted(folder.glob("*.png")):
                index, skipped = divmod(int(path.stem) - 1, step)
                if skipped:
                    path.unlink()
                else:
                    path.replace(path.with_stem(f"{index + 1:04}"))
        path = copy.reference / "truth" / "truth.npz"
        with np.load(path) as stored:
            truth = {k: v[::step] if k.endswith(_PER_FRAME) else v for k, v in stored.items()}
        truth["fps"] = truth["fps"] / step
        if "frames" in truth:
            truth["frames"] = -(-truth["frames"] // step)
        np.savez(path, **truth)

    return change


def without_folder(name: str) -> Change:
    return lambda copy: shutil.rmtree(copy.take / name)


def grey_videos(copy: Copy) -> None:
    for video in sorted(copy.take.glob("videos/*")):
        _rewrite_video(video, 1, grey=True)


def _rewrite_video(path: Path, step: int, grey: bool = False) -> None:
    """Without loss, so that nothing else differs."""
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
