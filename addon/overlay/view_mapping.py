"""Maps between world, footage pixel and viewport region coordinates, and finds joints to draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Context, Object, Region, Scene

from ...core.arrays import Floats
from ...core.geometry.camera import Camera
from ..actors import actor_list
from ..cameras import views
from ..capture import review
from ..footage.camera_conversion import read_camera


@dataclass(frozen=True)
class Viewport:
    """A 3D viewport's main region and its projection."""

    region: Region
    clip_from_world: Floats  # (4, 4)

    @staticmethod
    def main(context: Context) -> "Viewport":
        """The viewport of the context's area, also when called from its sidebar region."""
        region = context.region
        if region is None or region.type != "WINDOW":
            region = [each for each in context.area.regions if each.type == "WINDOW"][-1]
        return Viewport(region, np.array(region.data.perspective_matrix))

    def from_world(self, points: Floats) -> Floats:
        """(N, 3) world points → (N, 2) region pixels; NaN behind the viewpoint."""
        clip = np.reshape(points, (-1, 3)) @ self.clip_from_world[:, :3].T
        clip += self.clip_from_world[:, 3]
        ndc = clip[:, :2] / np.where(clip[:, 3:] > 0, clip[:, 3:], np.nan)
        return (ndc + 1) / 2 * (self.region.width, self.region.height)


@dataclass(frozen=True)
class CameraViewport(Viewport):
    """A viewport that looks through a view's camera.

    It shows the footage undistorted, so footage pixels are mapped through their rays.
    """

    view: Any
    camera: Camera

    @staticmethod
    def of(context: Context) -> "CameraViewport | None":
        """None unless the viewport looks through the perspective camera of a view."""
        viewport, space = Viewport.main(context), context.area.spaces.active
        camera = space.camera if space.use_local_camera else context.scene.camera
        if viewport.region.data.view_perspective != "CAMERA" or camera is None:
            return None
        view = views.view_named(context.scene, camera.name)
        if view is None or camera.data.type != "PERSP":
            return None
        return CameraViewport(viewport.region, viewport.clip_from_world, view, read_camera(view))

    def from_pixels(self, pixels: Floats) -> Floats:
        """(N, 2) footage pixels → (N, 2) region pixels."""
        return self.from_world(self.camera.position + self.camera.rays(pixels))

    def to_pixel(self, point: Sequence[float]) -> Floats:
        """(2,) region pixel → (2,) footage pixel."""
        ndc = np.divide(point, (self.region.width, self.region.height)) * 2 - 1
        world = np.linalg.solve(self.clip_from_world, [*ndc, 0.99, 1])
        return self.camera.project(world[:3] / world[3])

    def nearest_joint(
        self, scene: Scene, point: Sequence[float], max_distance: float
    ) -> tuple[str, str] | None:
        """Armature and bone name of the nearest joint within `max_distance` region pixels."""
        best = None
        for actor in actor_list.present_actors(scene):
            names = pinnable_bones(scene, actor)
            positions = self.from_world(heads(actor.armature, names))
            for name, distance in zip(
                names, np.linalg.norm(positions - point, axis=1), strict=True
            ):
                if distance < max_distance:
                    best, max_distance = (actor.armature.name, name), distance
        return best


def heads(armature: Object, names: Sequence[str]) -> Floats:
    """(N, 3) world positions of the named pose bones' heads."""
    world, bones = armature.matrix_world, armature.pose.bones
    return np.array([world @ bones[name].head for name in names]).reshape(-1, 3)


def limbs(scene: Scene, actor: Any) -> list[tuple[str, str]]:
    """Pairs of a tracked bone and a descendant, to draw head to head: tails may point anywhere."""
    quality, bones = review.quality(scene, actor), actor.armature.pose.bones
    tracked = {name for name in quality.keyed_bones() if name in bones} if quality else set()
    pairs = []
    for name in tracked:
        parent = next((b.name for b in bones[name].parent_recursive if b.name in tracked), None)
        pairs += [(parent, name)] if parent else []
    for name in tracked - {parent for parent, _ in pairs}:  # hands, feet and the head
        head, children = bones[name].head, bones[name].children
        if children:
            pairs.append((name, max(children, key=lambda bone: (bone.head - head).length).name))
    return sorted(pairs)


def pinnable_bones(scene: Scene, actor: Any) -> list[str]:
    """The joints of `limbs`, or all deforming bones if the actor is not tracked yet."""
    joints = sorted({name for pair in limbs(scene, actor) for name in pair})
    return joints or [bone.name for bone in actor.armature.data.bones if bone.use_deform]
