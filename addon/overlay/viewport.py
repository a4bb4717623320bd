"""Over the 3D viewport: contours, limbs coloured by doubt, and pins."""

from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Scene

from ..actors import actor_list, pins
from ..capture import review
from . import doubt_graph, draw_2d
from .view_mapping import Picture, Viewport, heads, limbs, pinnable_bones


@dataclass
class Drag:
    """What the pin tool is doing."""

    joint: tuple[str, str] | None = None  # the armature and bone under the mouse, or being dragged
    to: tuple[float, float] | None = None  # in the region


drag: Drag | None = None


def draw() -> None:
    context = bpy.context
    scene, setup = context.scene, context.scene.rigtrace
    if not setup.views or not (context.space_data.overlay.show_overlays or drag):
        return
    picture = Picture.of(context)
    if picture and setup.show_contours:
        _contours(context, picture)
    for actor in actor_list.present_actors(scene):
        if setup.show_doubt:
            _limbs(scene, actor, picture or Viewport.main(context))
        if picture:
            _pins(scene, actor, picture)
    if picture and drag:
        _drag(scene, picture, drag)


def _contours(context: Context, picture: Picture) -> None:
    scene = context.scene
    found = review.contours(scene, picture.view, scene.frame_current)
    if found is None:
        return
    (observed, tracked), owners = found, review.owners(scene, picture.view, scene.frame_current)
    seen = {"observed": observed}
    if owners is not None:
        seen = {
            a.armature.name: observed[owners == a.key] for a in actor_list.present_actors(scene)
        }
    for index, points in enumerate(seen.values()):
        draw_2d.dots(picture.from_pixels(points), 2.6, draw_2d.observed(index), sides=6)
    draw_2d.dots(picture.from_pixels(tracked), 1.3, draw_2d.TRACKED, sides=6)
    x, y = (
        (doubt_graph.MARGIN + 5) * draw_2d.scale(),
        (doubt_graph.MARGIN + doubt_graph.HEIGHT + 30) * draw_2d.scale(),
    )
    x = draw_2d.text(picture.camera.name, x, y)
    for index, name in enumerate(seen):
        x = draw_2d.text(f"● {name}", x, y, draw_2d.observed(index))
    draw_2d.text("● tracked", x, y, draw_2d.TRACKED)


def _limbs(scene: Scene, actor: Any, viewport: Viewport) -> None:
    known = review.quality(scene, actor)
    row = known.row(scene.frame_current) if known else None
    if known is None or row is None or not (pairs := limbs(scene, actor)):
        return
    doubt = dict(zip(known.bones.tolist(), known.doubt[row].tolist(), strict=True))
    pairs.sort(key=lambda pair: doubt[pair[0]])  # the worst on top
    starts, ends = (viewport.from_world(heads(actor.armature, names)) for names in zip(*pairs))
    own = draw_2d.doubt_colours(np.array([doubt.get(joint, 0) for _, joint in pairs]))
    colours = draw_2d.doubt_colours(np.array([doubt[bone] for bone, _ in pairs]))
    for width, line, dot in ((5, draw_2d.SHADE, draw_2d.SHADE), (3, colours, own)):
        draw_2d.lines(starts, ends, width, line)
        draw_2d.dots(ends, width / 2 + 2, dot)


def _pins(scene: Scene, actor: Any, picture: Picture) -> None:
    for pin in pins.pins_at(actor, scene.frame_current):
        if pin.bone not in actor.armature.pose.bones:
            continue
        joint = picture.from_world(heads(actor.armature, [pin.bone]))
        if pin.camera == picture.view.camera:
            _pin(joint, picture.from_pixels(np.array([pin.pixel])))
        else:  # pinned in another view
            draw_2d.dots(joint, 5, draw_2d.CORRECTION, sides=4)


def _pin(joint: Any, place: Any) -> None:
    draw_2d.lines(joint, place, 2, draw_2d.CORRECTION)
    for radius, colour in ((8.5, draw_2d.SHADE), (7, draw_2d.CORRECTION), (2.5, draw_2d.WHITE)):
        draw_2d.dots(place, radius, colour, sides=20)


def _drag(scene: Scene, picture: Picture, drag: Drag) -> None:
    for actor in actor_list.present_actors(scene):
        joints = picture.from_world(heads(actor.armature, pinnable_bones(scene, actor)))
        draw_2d.dots(joints, 5.5, draw_2d.SHADE)
        draw_2d.dots(joints, 4, draw_2d.WHITE)
    if drag.joint and (armature := scene.objects.get(drag.joint[0])):
        joint = picture.from_world(heads(armature, [drag.joint[1]]))
        place = np.array([drag.to], float) if drag.to else joint
        _pin(joint, place)
        draw_2d.text(drag.joint[1].rpartition(":")[2], *(place[0] + 16 * draw_2d.scale()))
