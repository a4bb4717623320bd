"""Between the world, a camera's picture and the viewport that looks through that camera."""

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
    region: Region
    clip_from_world: Floats  # (4, 4)

    @staticmethod
    def main(context: Context) -> "Viewport":
        """Also from the sidebar, which is another region."""
        region = context.region
        if region is None or region.type != "WINDOW":
            region = [each for each in context.area.regions if each.type == "WINDOW"][-1]
        return Viewport(region, np.array(region.data.perspective_matrix))

    def from_world(self, points: Floats) -> Floats:
        """(N, 3) → (N, 2) in the region; NaN behind the viewpoint."""
        clip = np.reshape(points, (-1, 3)) @ self.clip_from_world[:, :3].T
        clip += self.clip_from_world[:, 3]
        flat = clip[:, :2] / np.where(clip[:, 3:] > 0, clip[:, 3:], np.nan)
        return (flat + 1) / 2 * (self.region.width, self.region.height)


@dataclass(frozen=True)
class Picture(Viewport):
    """The viewport shows the footage undistorted, so pixels go by way of their rays."""

    view: Any
    camera: Camera

    @staticmethod
    def of(context: Context) -> "Picture | None":
        viewport, space = Viewport.main(context), context.area.spaces.active
        camera = space.camera if space.use_local_camera else context.scene.camera
        if viewport.region.data.view_perspective != "CAMERA" or camera is None:
            return None
        view = views.view_named(context.scene, camera.name)
        if view is None or camera.data.type != "PERSP":
            return None
        return Picture(viewport.region, viewport.clip_from_world, view, read_camera(view))

    def from_pixels(self, pixels: Floats) -> Floats:
        """(N, 2) of the footage → (N, 2) in the region."""
        return self.from_world(self.camera.position + self.camera.rays(pixels))

    def to_pixel(self, point: Sequence[float]) -> Floats:
        flat = np.divide(point, (self.region.width, self.region.height)) * 2 - 1
        world = np.linalg.solve(self.clip_from_world, [*flat, 0.99, 1])
        return self.camera.project(world[:3] / world[3])

    def nearest_joint(
        self, scene: Scene, point: Sequence[float], reach: float
    ) -> tuple[str, str] | None:
        """The names of an armature and its bone."""
        best = None
        for actor in actor_list.present_actors(scene):
            names = pinnable_bones(scene, actor)
            places = self.from_world(heads(actor.armature, names))
            for name, gap in zip(names, np.linalg.norm(places - point, axis=1), strict=True):
                if gap < reach:
                    best, reach = (actor.armature.name, name), gap
        return best


def heads(armature: Object, names: Sequence[str]) -> Floats:
    """(N, 3) in the world."""
    world, bones = armature.matrix_world, armature.pose.bones
    return np.array([world @ bones[name].head for name in names]).reshape(-1, 3)


def limbs(scene: Scene, actor: Any) -> list[tuple[str, str]]:
    """Pairs of a tracked bone and a joint that it carries: tails may point anywhere."""
    known, bones = review.quality(scene, actor), actor.armature.pose.bones
    tracked = {name for name in known.keyed_bones() if name in bones} if known else set()
    pairs = []
    for name in tracked:
        above = next((b.name for b in bones[name].parent_recursive if b.name in tracked), None)
        pairs += [(above, name)] if above else []
    for name in tracked - {above for above, _ in pairs}:  # hands, feet and the head
        head, below = bones[name].head, bones[name].children
        if below:
            pairs.append((name, max(below, key=lambda bone: (bone.head - head).length).name))
    return sorted(pairs)


def pinnable_bones(scene: Scene, actor: Any) -> list[str]:
    joints = sorted({name for pair in limbs(scene, actor) for name in pair})
    return joints or [bone.name for bone in actor.armature.data.bones if bone.use_deform]
