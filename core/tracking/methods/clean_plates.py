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
from .reference_frames import Reference, covering

_BORDER = 16  # pixels round the actors, in which a reference's light is matched
_INPAINTING, _FEATHER = 2, 3  # pixels


def clean_plate(
    camera: Camera, picture: Image, covered: Image, grids: Sequence[BackgroundGrid]
) -> Image:
    """The picture with its `covered` pixels taken from the first grid that shows them.

    What no reference frame shows is painted in from round about.
    """
    plate = picture.copy()
    x, y, width, height = cv2.boundingRect(covered)
    if not width:
        return plate
    rows = slice(max(y - _BORDER, 0), min(y + height + _BORDER, camera.size[1]))
    columns = slice(max(x - _BORDER, 0), min(x + width + _BORDER, camera.size[0]))
    part, missing = plate[rows, columns], covered[rows, columns].copy()
    for grid in grids:
        warped, clear = grid.warped(grid.warped_vertices(camera, picture), (rows, columns))
        shared = clear & ~covered[rows, columns]
        now, then = (np.add(cv2.mean(each, shared)[:3], 1) for each in (part, warped))
        gained = (missing & clear) > 0
        part[gained] = cv2.transform(warped, np.diag(now / then))[gained]
        missing[gained] = 0
    painted = cv2.inpaint(part, missing, _INPAINTING, cv2.INPAINT_TELEA)
    depth = cv2.distanceTransform(covered[rows, columns], cv2.DIST_L2, 3)
    share = np.minimum(depth / _FEATHER, 1)
    part[:] = cv2.blendLinear(painted, picture[rows, columns], share, 1 - share)
    return plate


def write_clean_plates(context: FrameContext, references: Sequence[Reference]) -> None:
    """With everyone where `context.present_actors` has them."""
    people = np.vstack([actor.points for actor in context.present_actors.values()])

    def write(view_crop: ViewCrop) -> None:
        camera, picture = view_crop.view_frame.camera, view_crop.view_frame.picture
        if picture is not None and context.job.clean_plates:
            grids = [
                each.grids[view_crop.name] for each in references if view_crop.name in each.grids
            ]
            plate = clean_plate(
                camera, picture, covering(camera, people, context.body_model.unit), grids
            )
            write_picture(
                context.job.clean_plates / view_crop.name / f"{context.frame:04}.png", plate
            )

    parallel_map(write, context.view_crops)
