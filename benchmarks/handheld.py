"""Cases with moving cameras, and the paper's ablations."""

from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.formats.take import read_take
from rigtrace.core.geometry.camera import Camera
from rigtrace.core.job.job import View

from .cases import NEVER_LOST, Case
from .changes import TakeCopy, every_nth_frame


@dataclass(frozen=True)
class CameraShakeOptions:
    """Simulated camera shake: a crop that moves by a sum of sines."""

    margin: float = 0.06  # fraction of the shorter side, cropped all round
    sway: float = 0.025  # fraction of the shorter side: amplitude of the translation
    roll_degrees: float = 1.5  # amplitude of the rotation
    frequencies: tuple[float, ...] = (0.5, 1.3, 2.9)  # Hz; amplitudes go as 1 / frequency


_OPTIONS = CameraShakeOptions()


def shaking_crops(camera: Camera, frames: int, fps: float, seed: int) -> tuple[Camera, np.ndarray]:
    """The crop's camera in frame 1, and the (F, 2, 3) affine maps from image to crop."""
    margin = 2 * round(_OPTIONS.margin * min(camera.size) / 2)
    size = np.subtract(camera.size, 2 * margin)
    hertz, max_roll = np.array(_OPTIONS.frequencies), np.radians(_OPTIONS.roll_degrees)
    rng = np.random.default_rng(seed)
    phases = 2 * np.pi * np.arange(frames)[:, None, None] / fps * hertz
    waves = np.sin(phases * rng.uniform(0.8, 1.2, (3, 3))) * rng.choice((-1, 1), (3, 3))
    x, y, roll = (waves @ (1 / hertz) / (1 / hertz).sum()).T
    cos, sin = np.cos(max_roll * roll), np.sin(max_roll * roll)
    rotation_matrices = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)
    crop_centres = size / 2 + margin + _OPTIONS.sway * min(camera.size) * np.column_stack([x, y])
    maps = np.concatenate(
        [rotation_matrices, size[:, None] / 2 - rotation_matrices @ crop_centres[..., None]], axis=2
    )
    centre = (camera.centre[0] - margin, camera.centre[1] - margin)
    return replace(camera, size=tuple(size.tolist()), centre=centre), maps


def refilm(view: View, path: Path, frames: int, fps: float, seed: int) -> View:
    """Write the view's video again, through a crop that sways and rolls smoothly."""
    camera, maps = shaking_crops(view.camera, frames, fps, seed)
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"mp4v"), fps, camera.size)
    with Footage(view) as footage:
        for frame, affine in enumerate(maps, 1):
            writer.write(cv2.warpAffine(footage.picture(frame), affine, camera.size))
    writer.release()
    return View(camera, path)


def shaken(copy: TakeCopy) -> None:
    """Add camera shake to every video. The calibration becomes that of the crops in frame 1."""
    take, tables = read_take(copy.take), []
    for seed, view in enumerate(take.views):
        refilmed = refilm(view, copy.take / f"{seed}.mp4", take.frame_count, take.fps, seed)
        assert refilmed.video and view.video
        refilmed.video.replace(view.video)
        camera = refilmed.camera
        (fx, fy), (cx, cy), pose = camera.focal, camera.centre, camera.camera_from_world
        tables.append(
            f'[{camera.name}]\nname = "{camera.name}"\nsize = {list(camera.size)}\n'
            f"matrix = {np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]).tolist()}\n"
            f"distortions = {list(camera.lens.coefficients)}\n"
            f"rotation = {cv2.Rodrigues(pose[:3, :3])[0].ravel().tolist()}\n"
            f"translation = {pose[:3, 3].tolist()}\n"
        )
    (copy.take / "calibration.toml").write_text("\n".join(tables), encoding="utf-8")


_NO_DETECTOR = ("--no-detector",)
_EVERY_FIFTH_FRAME = (every_nth_frame(5),)

CASES = {
    "handheld": Case(
        "handheld",
        {"camera_mm": 20, "joint_mm": 30, "surface_mm": 35, "time_over_reference": 3} | NEVER_LOST,
        reference="street",
    ),
    "handheld-no-detector": Case("handheld", {"surface_mm": 45}, arguments=_NO_DETECTOR),
    "handheld-one-camera": Case("handheld", arguments=("--cameras", "cam01")),
    "lab-shaken": Case("lab", {"joint_mm": 55}, (shaken,)),
    # At full rate flow alone keeps up, so the parts are also left out at a fifth of the frames.
    "handheld-fifth": Case("handheld", changes=_EVERY_FIFTH_FRAME, arguments=_NO_DETECTOR),
} | {
    f"{name}-without-{part}": Case("handheld", {}, changes, (*_NO_DETECTOR, "--without", part))
    for name, changes in (("handheld", ()), ("handheld-fifth", _EVERY_FIFTH_FRAME))
    for part in ("background", "view-view", "sampling", "l1")
}
