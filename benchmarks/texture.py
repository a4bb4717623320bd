"""A texture baked from two cameras and seen from the third, and the time that a bake takes.

python -m benchmarks.texture [--take NAME] [--held-out CAMERA] [--keep FOLDER]

The take is tracked with all its cameras. The error is the mean absolute difference, in 8-bit sRGB
levels, between the held-out camera's pictures and the textured mesh, on every tenth frame and
wherever both the mesh and the truth have the actor. The flat colour is the best one possible: the
median of those very pixels. "matched" first scales each frame's colours to that camera's exposure.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import bpy
import cv2
import numpy as np

import rigtrace
from rigtrace.addon import job_builder
from rigtrace.addon.actors import actor_list
from rigtrace.addon.textures.mesh_sampling import ActorSampler
from rigtrace.core.arrays import Floats, Image
from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.geometry.camera import Camera
from rigtrace.core.geometry.raster import Raster
from rigtrace.core.job.baking import AnimatedMesh

from .measure import measure

_TAKES = Path(__file__).resolve().parents[2] / "shared" / "takes"
_COMMAND = (sys.executable, "-m", "rigtrace.addon.cli")
_MAX_SECONDS = 30


def slot_images(mesh: str) -> list[Image]:
    """Each material slot's packed image, BGR."""
    images = []
    for slot in bpy.data.objects[mesh].material_slots:
        nodes = slot.material.node_tree.nodes
        data = next(node.image for node in nodes if node.type == "TEX_IMAGE").packed_file.data
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
        assert image is not None
        images.append(image)
    return images


def render(mesh: AnimatedMesh, row: int, camera: Camera) -> tuple[Image, Image]:
    """The mesh with its texture and no lighting (H, W, 3), and its silhouette (H, W)."""
    assert mesh.uvs is not None
    vertices = mesh.vertices[row].astype(float)
    screen = np.column_stack([camera.project(vertices), camera.to_camera(vertices)[:, 2]])
    faces = Raster(camera.size).draw(screen, mesh.triangles).faces
    y, x = np.nonzero(faces >= 0)
    corners = screen[mesh.triangles[faces[y, x]]]
    system = np.concatenate([corners[..., :2], np.ones((len(x), 3, 1))], axis=2).swapaxes(1, 2)
    shares = np.linalg.solve(system, np.stack([x, y, np.ones_like(x)], axis=1)[..., None])
    shares /= corners[..., 2:]
    uvs = np.zeros((*faces.shape, 2), np.float32)
    uvs[y, x] = (shares * mesh.uvs[faces[y, x]]).sum(axis=1) / shares.sum(axis=1) % 1
    picture = np.zeros((*faces.shape, 3), np.uint8)
    for slot, image in enumerate(slot_images(mesh.name)):
        columns, rows = uvs[..., 0] * len(image) - 0.5, (1 - uvs[..., 1]) * len(image) - 0.5
        shown = (faces >= 0) & (mesh.slots[faces] == slot)
        picture[shown] = cv2.remap(image, columns, rows, cv2.INTER_LINEAR, None, cv2.BORDER_WRAP)[
            shown
        ]
    return picture, faces >= 0


def colour_errors(blend: Path, take: Path, held_out: str) -> dict[str, float]:
    """Of the first actor's first mesh."""
    bpy.ops.wm.open_mainfile(filepath=str(blend))
    scene = bpy.context.scene
    labels = {int(p.stem): p for p in sorted((take / "truth/labels" / held_out).glob("*.png"))}
    rig = actor_list.read_actor(actor_list.present_actors(scene)[0])
    sampler = ActorSampler(rig, set(job_builder.frame_range(scene)))
    sampler.sample(scene, list(labels))
    mesh = sampler.actor().meshes[0]
    views = job_builder.plain_job(scene, list(labels)).views
    view = next(each for each in views if each.camera.name == held_out)
    seen, baked = [], []
    with Footage(view) as footage:
        for row, (frame, path) in enumerate(labels.items()):
            camera, picture = view.camera_at(frame), footage.picture(frame)
            assert camera and picture is not None
            rendering, covered = render(mesh, row, camera)
            actor = covered & (cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) == 1)
            if actor.any():
                seen.append(picture[actor].astype(float))
                baked.append(rendering[actor].astype(float))
    flat = np.median(np.vstack(seen), axis=0)

    def error(predictions: list[Floats], matched: bool) -> float:
        pairs = list(zip(predictions, seen, strict=True))
        if matched:
            pairs = [(own * real.mean(axis=0) / own.mean(axis=0), real) for own, real in pairs]
        return float(np.abs(np.vstack([own - real for own, real in pairs])).mean())

    flats = [np.broadcast_to(flat, each.shape) for each in seen]
    return {
        "texture": error(baked, False),
        "flat": error(flats, False),
        "texture_matched": error(baked, True),
        "flat_matched": error(flats, True),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--take", default="street", help="a rendered take with one actor")
    parser.add_argument("--held-out", action="append", help="default: each camera in turn")
    parser.add_argument("--keep", type=Path, help="keep the results here, and reuse TAKE.blend")
    arguments, missed = parser.parse_args(), False
    take = _TAKES / arguments.take
    cameras = sorted(path.stem for path in (take / "videos").iterdir())
    rigtrace.register()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (arguments.keep or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        tracked = folder / f"{take.name}.blend"
        if not tracked.exists():  # with a bake, which compiles its kernels
            command = [*_COMMAND, "track", take, "-o", tracked, "--bake-texture"]
            measure(command, tracked.with_suffix(".log"))
        for held_out in arguments.held_out or cameras:
            baked = folder / f"{take.name}-without-{held_out}.blend"
            others = ",".join(name for name in cameras if name != held_out)
            command = [*_COMMAND, "bake", tracked, "-o", baked, "--cameras", others]
            run = measure(command, baked.with_suffix(".log"))
            figures = colour_errors(baked, take, held_out)
            figures |= {"seconds": run.seconds, "peak_mb": run.peak_mb}
            print(held_out, *(f"{name} {value:.1f}" for name, value in figures.items()), sep="  ")
            missed |= run.seconds > _MAX_SECONDS or figures["texture"] >= figures["flat"]
    rigtrace.unregister()
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
