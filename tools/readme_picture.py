"""Makes the README's picture: the demo's footage beside its textured result, from several sides.

python dev.py demo && .venv/bin/python tools/readme_picture.py [IN.blend] [--frame N]
"""

import argparse
import math
import tempfile
from pathlib import Path

import bpy
import cv2
import numpy as np
from bpy.types import Scene
from mathutils import Matrix, Vector

import rigtrace
from rigtrace.addon import job_builder
from rigtrace.addon.scene import screen
from rigtrace.core.arrays import Floats, Image
from rigtrace.core.evidence.frames.footage import Footage

ROOT = Path(__file__).resolve().parents[1]
_SIZE = (400, 560)  # of each tile
_BACKGROUND = 60  # grey level
_TURNS = (0, 110, 200)  # degrees round the actor, from the footage's camera
_MARGIN = 1.12


def _vertices(scene: Scene) -> Floats:
    graph = bpy.context.evaluated_depsgraph_get()
    meshes = (obj.evaluated_get(graph) for obj in scene.objects if obj.type == "MESH")
    return np.array([obj.matrix_world @ each.co for obj in meshes for each in obj.data.vertices])


def _tile(picture: Image, pixels: Floats) -> Image:
    """The picture cropped round these pixels (N, 2)."""
    scale = float(np.min(np.divide(_SIZE, _MARGIN * np.ptp(pixels, axis=0))))
    small = cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    centre = scale * (pixels.min(axis=0) + pixels.max(axis=0)) / 2
    shift = np.column_stack([np.eye(2), np.rint(np.divide(_SIZE, 2) - centre)])
    return cv2.warpAffine(small, shift, _SIZE, borderValue=(_BACKGROUND,) * 3)


def _light_evenly(scene: Scene) -> None:
    """A white sky, under which a matt material shows its texture's own colours."""
    scene.world = bpy.data.worlds.new("Sky")
    if scene.world.node_tree is None:
        scene.world.use_nodes = True
    sky = next(node for node in scene.world.node_tree.nodes if node.type == "BACKGROUND")
    sky.inputs[0].default_value = (1, 1, 1, 1)
    scene.render.engine, scene.render.film_transparent = "CYCLES", True
    scene.cycles.samples, scene.cycles.use_denoising = 24, False
    scene.view_settings.view_transform = "Standard"
    scene.render.image_settings.file_format = "PNG"
    scene.render.image_settings.color_mode = "RGBA"


def _render(scene: Scene, path: Path) -> Image:
    scene.render.filepath = str(path)
    bpy.ops.render.render(write_still=True)
    layer = np.asarray(cv2.imread(str(path), cv2.IMREAD_UNCHANGED), float)
    alpha = layer[..., 3:] / 255
    picture = np.rint(layer[..., :3] * alpha + _BACKGROUND * (1 - alpha)).astype(np.uint8)
    return _tile(picture, np.argwhere(alpha[..., 0] > 0)[:, ::-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("blend", nargs="?", type=Path, default=ROOT / "demo/demo.blend")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "docs/images/texture.jpg")
    parser.add_argument("--frame", type=int, default=35)
    parser.add_argument("--camera", type=int, default=1, help="its index in the list")
    arguments = parser.parse_args()
    rigtrace.register()
    bpy.ops.wm.open_mainfile(filepath=str(arguments.blend.resolve()))
    scene = bpy.context.scene
    scene.frame_set(arguments.frame)
    view = job_builder.plain_job(scene, [arguments.frame]).views[arguments.camera]
    vertices = _vertices(scene)
    with Footage(view) as footage:
        picture = footage.picture(arguments.frame)
    assert picture is not None
    tiles = [_tile(picture, view.camera.project(vertices))]
    screen.look_through(scene, scene.rigtrace.views[arguments.camera])
    _light_evenly(scene)
    start, pivot = scene.camera.matrix_world.copy(), Matrix.Translation(Vector(vertices.mean(0)))
    with tempfile.TemporaryDirectory() as folder:
        for turn in _TURNS:
            orbit = pivot @ Matrix.Rotation(math.radians(turn), 4, "Z") @ pivot.inverted()
            scene.camera.matrix_world = orbit @ start
            tiles.append(_render(scene, Path(folder) / "render.png"))
    cv2.imwrite(str(arguments.output), np.hstack(tiles), [cv2.IMWRITE_JPEG_QUALITY, 86])
    rigtrace.unregister()


if __name__ == "__main__":
    main()
