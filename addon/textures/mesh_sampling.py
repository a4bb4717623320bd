"""Reads an actor's meshes as Blender deforms them, with all their shape keys and modifiers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import bpy
import numpy as np
from bpy.types import Mesh, Object, Scene

from ...core.arrays import Floats
from ...core.body.humanoid import SIDES, recognise
from ...core.errors import RigtraceError
from ...core.job.baking import AnimatedMesh, BakeActor
from ..rigs import Rig
from ..rigs.data_access import find_object, read_array, transform_points
from ..rigs.mesh_parts import find_parts

_MIN_UV_AREA = 1e-4  # unit squares
_MAX_UV_AREA = 100.0  # of the triangles' boxes; beyond it, the UVs are for a tiling pattern


class ActorSampler:
    """Collects one actor's meshes over frames. It holds names, never Blender's data."""

    def __init__(self, rig: Rig, tracked: set[int]) -> None:
        self.name, self._tracked = rig.name, tracked
        self.mesh_names = [part.obj.name for part in find_parts(find_object(rig.name))[0]]
        roles, names = recognise(rig.body.skeleton), rig.body.skeleton.names
        parts = ("thigh", "upper_arm") if roles else ()
        self._bones = [names[roles[f"{side}_{part}"]] for part in parts for side in SIDES if roles]
        self._layouts: dict[str, AnimatedMesh] = {}  # without their vertices
        self._vertices: dict[str, list[Floats]] = {name: [] for name in self.mesh_names}
        self._speeds: dict[str, list[Floats]] = {name: [] for name in self.mesh_names}
        self._trunks: list[Floats] = []
        self._frames: list[int] = []

    def sample(self, scene: Scene, frames: Sequence[int]) -> None:
        """Add these frames."""
        armature = find_object(self.name)
        with _scratch_scene(scene, [armature, *map(find_object, self.mesh_names)]) as scratch:
            for frame in frames:
                scratch.frame_set(frame + 1 if frame + 1 in self._tracked else frame - 1)
                beside = [self._read(scratch, name) for name in self.mesh_names]
                scratch.frame_set(frame)
                for name, other in zip(self.mesh_names, beside, strict=True):
                    self._vertices[name].append(vertices := self._read(scratch, name))
                    self._speeds[name].append(np.linalg.norm(vertices - other, axis=1))
                posed = armature.evaluated_get(scratch.view_layers[0].depsgraph)
                heads = [posed.matrix_world @ posed.pose.bones[bone].head for bone in self._bones]
                self._trunks.append(np.array(heads).reshape(-1, 2, 3).mean(axis=1))
                self._frames.append(frame)

    def actor(self) -> BakeActor:
        """What has been collected."""
        meshes = tuple(
            replace(mesh, vertices=np.array(self._vertices[n]), speeds=np.array(self._speeds[n]))
            for n, mesh in self._layouts.items()
            if len(mesh.triangles)
        )
        tracked = np.isin(self._frames, list(self._tracked))
        return BakeActor(
            self.name, meshes, tracked, np.array(self._trunks) if self._bones else None
        )

    def _read(self, scratch: Scene, name: str) -> Floats:
        """(V, 3) in the world."""
        obj = find_object(name).evaluated_get(scratch.view_layers[0].depsgraph)
        local = read_array(obj.data.vertices, "co", 3)
        vertices = transform_points(np.array(obj.matrix_world, np.float32), local)
        if name not in self._layouts:
            self._layouts[name] = _layout(name, obj.data, vertices)
        if len(vertices) != len(self._layouts[name].vertices):
            raise RigtraceError(
                f"'{name}' has other vertices in frame {scratch.frame_current} than in others, so "
                "it cannot be baked. Turn off the modifier that rebuilds it."
            )
        return vertices


def why_not_paintable(mesh: AnimatedMesh) -> str | None:
    """The reason why a mesh cannot be given a texture, or None."""
    if not find_object(mesh.name).is_editable:
        return f"'{mesh.name}' is linked from another file. Make it local to bake its texture."
    if mesh.uvs is None:
        return f"'{mesh.name}' has no UVs. Unwrap it to bake its texture."
    boxes = float(np.ptp(mesh.uvs, axis=1).prod(axis=1, dtype=float).sum())
    if boxes < _MIN_UV_AREA:
        return f"The UVs of '{mesh.name}' have no area. Unwrap it to bake its texture."
    if not (boxes < _MAX_UV_AREA and np.abs(mesh.uvs).max() < 1e4):
        return (
            f"The UVs of '{mesh.name}' repeat the image many times over. "
            "Pack its UV islands to bake its texture."
        )
    return None


def _layout(name: str, mesh: Mesh, vertices: Floats) -> AnimatedMesh:
    faces = mesh.loop_triangles
    triangles = read_array(faces, "vertices", 3, np.int32)
    slots = read_array(faces, "material_index", 1, np.int32)
    slots = slots.clip(0, max(len(find_object(name).material_slots) - 1, 0))
    # An image texture reads the UV map that is active for rendering.
    layer = next((each for each in mesh.uv_layers if each.active_render), mesh.uv_layers.active)
    uvs = None
    if layer:
        uvs = read_array(layer.uv, "vector", 2)[read_array(faces, "loops", 3, np.int32)]
    return AnimatedMesh(name, vertices, np.empty(0), triangles, slots, uvs)


@contextmanager
def _scratch_scene(scene: Scene, objects: Sequence[Object]) -> Iterator[Scene]:
    """A scene of these objects alone: playing the artist's would lose an unkeyed pose."""
    scratch = bpy.data.scenes.new("Rigtrace scratch")
    disabled = [obj for obj in objects if obj.hide_viewport and obj.is_editable]
    try:
        scratch.render.fps, scratch.render.fps_base = scene.render.fps, scene.render.fps_base
        for obj in objects:
            scratch.collection.objects.link(obj)
        for obj in disabled:
            obj.hide_viewport = False
        yield scratch
    finally:
        for obj in disabled:
            obj.hide_viewport = True
        bpy.data.scenes.remove(scratch)
