"""Each frame's worst doubt, and the corrections: in the viewport's corner and in the Timeline."""

from collections.abc import Callable
from typing import Any

import bpy
import numpy as np
from bpy.types import Scene

from ...core.arrays import Floats, Ints
from ...core.job.records import DOUBTFUL, LOST
from ..actors import actor_list, corrections
from ..capture import review
from . import draw_2d

# In interface pixels.
MARGIN, HEIGHT = 14, 44
_WIDEST = 520  # in the viewport
_RULER = 26  # the height of the Timeline's frame numbers
_LOWEST = 16  # that is worth drawing
_TOP = 1.1 * LOST  # the doubt at the curve's full height
_PLAYHEAD = (0.35, 0.6, 1.0, 1.0)


def draw_in_viewport() -> None:
    context, scale = bpy.context, draw_2d.scale()
    scene, doubts = context.scene, _doubts(context.scene)
    if doubts is None or not context.space_data.overlay.show_overlays:
        return
    sidebar = max(region.width for region in context.area.regions if region.type == "UI")
    left = foot = MARGIN * scale
    width = min(context.region.width - sidebar - 2 * left, _WIDEST * scale)
    first = min(scene.frame_start, doubts[0][0]) - 0.5
    last = max(scene.frame_end, doubts[0][-1]) + 0.5

    def place(frames: Any) -> Floats:
        return left + (np.asarray(frames) - first) / (last - first) * width

    right, top = left + width, foot + HEIGHT * scale
    draw_2d.box(left, foot, right, top)
    _draw(scene, *doubts, place, foot, HEIGHT * scale)
    if first < scene.frame_current < last:
        x = place(scene.frame_current)
        draw_2d.lines(np.array([[x, foot]]), np.array([[x, top]]), 2, _PLAYHEAD)
    draw_2d.text("Doubt", left + 5 * scale, top + 5 * scale)


def draw_in_timeline() -> None:
    scene, region, scale = bpy.context.scene, bpy.context.region, draw_2d.scale()
    height = min(region.height / scale - MARGIN - _RULER, HEIGHT)
    if height < _LOWEST or (doubts := _doubts(scene)) is None:
        return
    first, last = (region.view2d.region_to_view(x, 0)[0] for x in (0, region.width))

    def place(frames: Any) -> Floats:
        return (np.asarray(frames) - first) / (last - first) * region.width

    _draw(scene, *doubts, place, MARGIN * scale, height * scale)


def _doubts(scene: Scene) -> tuple[Ints, Floats] | None:
    present = actor_list.present_actors(scene) if scene.rigtrace.show_curve else []
    known = [each for actor in present if (each := review.quality(scene, actor))]
    if not known:
        return None
    frames = np.unique(np.concatenate([each.frames for each in known]))
    doubt = np.zeros(len(frames))
    for each in known:
        rows = np.searchsorted(frames, each.frames)
        doubt[rows] = np.maximum(doubt[rows], each.doubt.max(axis=1))
    return frames, doubt


def _draw(
    scene: Scene,
    frames: Ints,
    doubt: Floats,
    place: Callable[[Any], Floats],
    foot: float,
    height: float,
) -> None:
    """`place` gives a frame's x in the region."""
    y, colours = foot + np.minimum(doubt / _TOP, 1) * height, draw_2d.doubt_colours(doubt)
    low, high, base = place(frames - 0.5), place(frames + 0.5), np.full_like(y, foot)
    bars = np.array([(low, base), (high, base), (high, y), (low, y)]).transpose(2, 0, 1)
    draw_2d.polygons(bars, colours * (1, 1, 1, 0.4))
    draw_2d.lines(bars[:, 3], bars[:, 2], 2, colours)
    level = foot + DOUBTFUL / _TOP * height
    draw_2d.lines(np.array([[low[0], level]]), np.array([[high[-1], level]]), 1, (1, 1, 1, 0.3))

    present = actor_list.present_actors(scene)
    corrected = [f for actor in present for f in corrections.corrected_frames(scene, actor)]
    marks = np.stack([place(corrected), np.full(len(corrected), foot)], axis=1)
    draw_2d.dots(marks, 8, draw_2d.SHADE, sides=4)
    draw_2d.dots(marks, 6.5, draw_2d.CORRECTION, sides=4)
