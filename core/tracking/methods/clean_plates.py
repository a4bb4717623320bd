"""Writes each frame without its actors: DIR/CAMERA/0001.png."""

from collections.abc import Sequence

import cv2
import numpy as np

from ...arrays import Image
from ...evidence.colour.background_grid import BackgroundGrid
from ...evidence.roi.view_crop import ViewCrop
from ...formats.media import write_picture
from ...geometry.camera import Camera
from ...terms.support.frame_context import FrameContext
from ...thread_pool import parallel_map
from .reference_frames import Reference, mask_around_points

_BORDER = 16  # pixels round the actors, in which a reference's lighting is matched
_INPAINT_RADIUS = 2  # pixels
_FEATHER = 3  # pixels inside the mask's edge, over which the plate blends into the picture


def clean_plate(
    camera: Camera, picture: Image, covered: Image, grids: Sequence[BackgroundGrid]
) -> Image:
    """The picture with its `covered` pixels taken from the first grid that shows them.

    Pixels that no reference frame shows are inpainted.
    """
    plate = picture.copy()
    x, y, width, height = cv2.boundingRect(covered)
    if not width:
        return plate
    rows = slice(max(y - _BORDER, 0), min(y + height + _BORDER, camera.size[1]))
    columns = slice(max(x - _BORDER, 0), min(x + width + _BORDER, camera.size[0]))
    region, missing = plate[rows, columns], covered[rows, columns].copy()
    for grid in grids:
        warped, clear = grid.warped(grid.warped_vertices(camera, picture), (rows, columns))
        overlap = clear & ~covered[rows, columns]
        current_mean, reference_mean = (
            np.add(cv2.mean(each, overlap)[:3], 1) for each in (region, warped)
        )
        filled = (missing & clear) > 0
        region[filled] = cv2.transform(warped, np.diag(current_mean / reference_mean))[filled]
        missing[filled] = 0
    painted = cv2.inpaint(region, missing, _INPAINT_RADIUS, cv2.INPAINT_TELEA)
    depth = cv2.distanceTransform(covered[rows, columns], cv2.DIST_L2, 3)
    alpha = np.minimum(depth / _FEATHER, 1)
    region[:] = cv2.blendLinear(painted, picture[rows, columns], alpha, 1 - alpha)
    return plate


def write_clean_plates(context: FrameContext, references: Sequence[Reference]) -> None:
    """Write this frame's plate for each view, with all of `context.present_actors` removed."""
    people = np.vstack([actor.points for actor in context.present_actors.values()])

    def write(view_crop: ViewCrop) -> None:
        camera, picture = view_crop.view_frame.camera, view_crop.view_frame.picture
        if picture is not None and context.job.clean_plates:
            grids = [
                each.grids[view_crop.name] for each in references if view_crop.name in each.grids
            ]
            plate = clean_plate(
                camera, picture, mask_around_points(camera, people, context.body_model.unit), grids
            )
            write_picture(
                context.job.clean_plates / view_crop.name / f"{context.frame:04}.png", plate
            )

    parallel_map(write, context.view_crops)
