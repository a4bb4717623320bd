"""A graph of each frame's maximum doubt, with correction markers, in the viewport and Timeline.

Doubt is a limb's fit error divided by its threshold.
"""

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
MARGIN, HEIGHT = 14, 44  # around the graph, and of the graph
_MAX_WIDTH = 520  # in the viewport
_RULER_HEIGHT = 26  # the height of the Timeline's frame numbers
_MIN_HEIGHT = 16  # below which the graph is not drawn
_MAX_DOUBT = 1.1 * LOST  # the doubt at the graph's full height
_PLAYHEAD_COLOUR = (0.35, 0.6, 1.0, 1.0)


def draw_in_viewport() -> None:
    """Draw the graph in the bottom left corner, over the scene's frame range."""
    context, scale = bpy.context, draw_2d.scale()
    scene, doubts = context.scene, _max_doubts(context.scene)
    if doubts is None or not context.space_data.overlay.show_overlays:
        return
    sidebar = max(region.width for region in context.area.regions if region.type == "UI")
    left = bottom = MARGIN * scale
    width = min(context.region.width - sidebar - 2 * left, _MAX_WIDTH * scale)
    first = min(scene.frame_start, doubts[0][0]) - 0.5
    last = max(scene.frame_end, doubts[0][-1]) + 0.5

    def frame_to_x(frames: Any) -> Floats:
        return left + (np.asarray(frames) - first) / (last - first) * width

    right, top = left + width, bottom + HEIGHT * scale
    draw_2d.box(left, bottom, right, top)
    _draw_graph(scene, *doubts, frame_to_x, bottom, HEIGHT * scale)
    if first < scene.frame_current < last:
        x = frame_to_x(scene.frame_current)
        draw_2d.lines(np.array([[x, bottom]]), np.array([[x, top]]), 2, _PLAYHEAD_COLOUR)
    draw_2d.text("Doubt", left + 5 * scale, top + 5 * scale)


def draw_in_timeline() -> None:
    """Draw the graph on the Timeline's own frame axis."""
    scene, region, scale = bpy.context.scene, bpy.context.region, draw_2d.scale()
    height = min(region.height / scale - MARGIN - _RULER_HEIGHT, HEIGHT)
    if height < _MIN_HEIGHT or (doubts := _max_doubts(scene)) is None:
        return
    first, last = (region.view2d.region_to_view(x, 0)[0] for x in (0, region.width))

    def frame_to_x(frames: Any) -> Floats:
        return (np.asarray(frames) - first) / (last - first) * region.width

    _draw_graph(scene, *doubts, frame_to_x, MARGIN * scale, height * scale)


def _max_doubts(scene: Scene) -> tuple[Ints, Floats] | None:
    """(F,) tracked frames and (F,) their maximum doubt over all actors and limbs."""
    present = actor_list.present_actors(scene) if scene.rigtrace.show_curve else []
    qualities = [each for actor in present if (each := review.quality(scene, actor))]
    if not qualities:
        return None
    frames = np.unique(np.concatenate([each.frames for each in qualities]))
    doubt = np.zeros(len(frames))
    for each in qualities:
        rows = np.searchsorted(frames, each.frames)
        doubt[rows] = np.maximum(doubt[rows], each.frame_doubt())
    return frames, doubt


def _draw_graph(
    scene: Scene,
    frames: Ints,
    doubt: Floats,
    frame_to_x: Callable[[Any], Floats],
    bottom: float,
    height: float,
) -> None:
    """`frame_to_x`, `bottom` and `height` are in region pixels."""
    y, colours = bottom + np.minimum(doubt / _MAX_DOUBT, 1) * height, draw_2d.doubt_colours(doubt)
    low, high, base = frame_to_x(frames - 0.5), frame_to_x(frames + 0.5), np.full_like(y, bottom)
    bars = np.array([(low, base), (high, base), (high, y), (low, y)]).transpose(2, 0, 1)
    draw_2d.polygons(bars, colours * (1, 1, 1, 0.4))
    draw_2d.lines(bars[:, 3], bars[:, 2], 2, colours)
    level = bottom + DOUBTFUL / _MAX_DOUBT * height
    draw_2d.lines(np.array([[low[0], level]]), np.array([[high[-1], level]]), 1, (1, 1, 1, 0.3))

    present = actor_list.present_actors(scene)
    corrected = [f for actor in present for f in corrections.corrected_frames(scene, actor)]
    marks = np.stack([frame_to_x(corrected), np.full(len(corrected), bottom)], axis=1)
    draw_2d.dots(marks, 8, draw_2d.SHADE, sides=4)
    draw_2d.dots(marks, 6.5, draw_2d.CORRECTION, sides=4)
