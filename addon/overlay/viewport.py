"""Draws contours, limbs coloured by doubt, and pins over the 3D viewport."""

from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Scene

from ..actors import actor_list, pins
from ..capture import review
from . import doubt_graph, draw_2d
from .view_mapping import CameraViewport, Viewport, heads, limbs, pinnable_bones


@dataclass
class Drag:
    """The state of the pin tool."""

    joint: tuple[str, str] | None = None  # the armature and bone under the mouse, or being dragged
    to: tuple[float, float] | None = None  # the mouse position while dragging, in region pixels


drag: Drag | None = None


def draw() -> None:
    context = bpy.context
    scene, setup = context.scene, context.scene.rigtrace
    if not setup.views or not (context.space_data.overlay.show_overlays or drag):
        return
    camera_view = CameraViewport.of(context)
    if camera_view and setup.show_contours:
        _draw_contours(context, camera_view)
    for actor in actor_list.present_actors(scene):
        if setup.show_doubt:
            _draw_limbs(scene, actor, camera_view or Viewport.main(context))
        if camera_view:
            _draw_pins(scene, actor, camera_view)
    if camera_view and drag:
        _draw_drag(scene, camera_view, drag)


def _draw_contours(context: Context, camera_view: CameraViewport) -> None:
    scene = context.scene
    found = review.contours(scene, camera_view.view, scene.frame_current)
    if found is None:
        return
    (observed, tracked), owners = found, review.owners(scene, camera_view.view, scene.frame_current)
    observed_by_label = {"observed": observed}
    if owners is not None:
        observed_by_label = {
            a.armature.name: observed[owners == a.key] for a in actor_list.present_actors(scene)
        }
    for index, points in enumerate(observed_by_label.values()):
        draw_2d.dots(camera_view.from_pixels(points), 2.6, draw_2d.observed_colour(index), sides=6)
    draw_2d.dots(camera_view.from_pixels(tracked), 1.3, draw_2d.TRACKED, sides=6)
    x, y = (
        (doubt_graph.MARGIN + 5) * draw_2d.scale(),
        (doubt_graph.MARGIN + doubt_graph.HEIGHT + 30) * draw_2d.scale(),
    )
    x = draw_2d.text(camera_view.camera.name, x, y)
    for index, name in enumerate(observed_by_label):
        x = draw_2d.text(f"● {name}", x, y, draw_2d.observed_colour(index))
    draw_2d.text("● tracked", x, y, draw_2d.TRACKED)


def _draw_limbs(scene: Scene, actor: Any, viewport: Viewport) -> None:
    quality = review.quality(scene, actor)
    row = quality.row(scene.frame_current) if quality else None
    if quality is None or row is None or not (pairs := limbs(scene, actor)):
        return
    doubt = dict(zip(quality.bones.tolist(), quality.doubt[row].tolist(), strict=True))
    pairs.sort(key=lambda pair: doubt[pair[0]])  # the worst on top
    starts, ends = (viewport.from_world(heads(actor.armature, names)) for names in zip(*pairs))
    joint_colours = draw_2d.doubt_colours(np.array([doubt.get(joint, 0) for _, joint in pairs]))
    colours = draw_2d.doubt_colours(np.array([doubt[bone] for bone, _ in pairs]))
    for width, line, dot in ((5, draw_2d.SHADE, draw_2d.SHADE), (3, colours, joint_colours)):
        draw_2d.lines(starts, ends, width, line)
        draw_2d.dots(ends, width / 2 + 2, dot)


def _draw_pins(scene: Scene, actor: Any, camera_view: CameraViewport) -> None:
    for pin in pins.pins_at(actor, scene.frame_current):
        if pin.bone not in actor.armature.pose.bones:
            continue
        joint = camera_view.from_world(heads(actor.armature, [pin.bone]))
        if pin.camera == camera_view.view.camera:
            _draw_pin(joint, camera_view.from_pixels(np.array([pin.pixel])))
        else:  # pinned in another view
            draw_2d.dots(joint, 5, draw_2d.CORRECTION, sides=4)


def _draw_pin(joint: Any, target: Any) -> None:
    draw_2d.lines(joint, target, 2, draw_2d.CORRECTION)
    for radius, colour in ((8.5, draw_2d.SHADE), (7, draw_2d.CORRECTION), (2.5, draw_2d.WHITE)):
        draw_2d.dots(target, radius, colour, sides=20)


def _draw_drag(scene: Scene, camera_view: CameraViewport, drag: Drag) -> None:
    for actor in actor_list.present_actors(scene):
        joints = camera_view.from_world(heads(actor.armature, pinnable_bones(scene, actor)))
        draw_2d.dots(joints, 5.5, draw_2d.SHADE)
        draw_2d.dots(joints, 4, draw_2d.WHITE)
    if drag.joint and (armature := scene.objects.get(drag.joint[0])):
        joint = camera_view.from_world(heads(armature, [drag.joint[1]]))
        target = np.array([drag.to], float) if drag.to else joint
        _draw_pin(joint, target)
        draw_2d.text(drag.joint[1].rpartition(":")[2], *(target[0] + 16 * draw_2d.scale()))
