"""Along the foot of the Timeline and Dope Sheet: each frame's worst doubt, and the corrections."""

import bpy
import numpy as np

from ...core.formats.records import DOUBTFUL, LOST
from .. import actors, corrections, review
from . import pen

_FOOT, _TALLEST, _RULER = 14, 60, 26  # interface pixels
_TOP = 1.1 * LOST  # the doubt at the curve's full height


def draw() -> None:
    scene, region = bpy.context.scene, bpy.context.region
    present = actors.present_actors(scene) if scene.rigtrace.show_curve else []
    known = [each for actor in present if (each := review.quality(scene, actor))]
    if not known:
        return
    frames = np.unique(np.concatenate([each.frames for each in known]))
    doubt = np.zeros(len(frames))
    for each in known:
        np.maximum.at(doubt, np.searchsorted(frames, each.frames), each.doubt.max(axis=1))

    left, right = (region.view2d.region_to_view(x, 0)[0] for x in (0, region.width))
    pixels_per_frame = region.width / (right - left)
    foot = _FOOT * pen.scale()
    height = float(np.clip(region.height / pen.scale() - _FOOT - _RULER, 10, _TALLEST))
    rise = height * pen.scale() / _TOP
    x, y = (frames - left) * pixels_per_frame, foot + np.minimum(doubt, _TOP) * rise
    colours = pen.doubt_colours(doubt)

    low, high, base = x - pixels_per_frame / 2, x + pixels_per_frame / 2, np.full_like(x, foot)
    bars = np.array([(low, base), (high, base), (high, y), (low, y)]).transpose(2, 0, 1)
    pen.polygons(bars, colours * (1, 1, 1, 0.35))
    points, joined = np.stack([x, y], axis=1), np.diff(frames) == 1
    pen.lines(points[:-1][joined], points[1:][joined], 1.5, colours[1:][joined])
    level = foot + DOUBTFUL * rise
    pen.lines(np.array([[low[0], level]]), np.array([[high[-1], level]]), 1, (1, 1, 1, 0.25))

    corrected = {f for actor in present for f in corrections.corrected_bones(scene, actor)}
    marks = np.array([((frame - left) * pixels_per_frame, foot) for frame in corrected])
    pen.dots(marks, 8, pen.SHADE, sides=4)
    pen.dots(marks, 6.5, pen.CORRECTION, sides=4)
