"""The background model of a moving camera: a reference picture warped by a triangle grid.

Each triangle of the grid has a colour mixture, which tolerates small errors of the warp.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt

from ...arrays import Floats, Image, Ints
from ...geometry.camera import Camera
from ...geometry.grid_warp import deform_grid, grid, locate
from ...geometry.raster import Raster
from ...geometry.roi_camera import RoiCamera
from ..features.background_motion import corners, downsample, downsampled_camera, track_points
from .colour_mixtures import fill_from_nearest, unknown_mixtures, update_mixtures

CELLS = 16  # grid squares along each side
STEP = 4  # ROI pixels per pixel of the map that `BackgroundGrid.cells` returns


@dataclass(frozen=True)
class BackgroundGridOptions:
    """Tuning of `BackgroundGrid`."""

    max_image_size: int = 640  # pixels along the longer side; larger ones are downsampled
    max_samples: int = 60_000  # pixels to which the mixtures are fitted
    max_corners: int = 150  # detected in the reference picture
    min_corners: int = 8  # tracked corners needed to refine the warp
    min_seen_fraction: float = 0.5  # of a cell that must be unoccluded for it to count as seen
    remap_size: int = 40  # exact points along each side of the map between two pictures
    distance_ratio: float = 2.5  # the background's assumed distance over the actor's


_OPTIONS = BackgroundGridOptions()


class BackgroundGrid:
    """A reference picture of one view, with a colour mixture for each triangle of its grid."""

    def __init__(self, camera: Camera, picture: Image, covered: Image, actor: Floats) -> None:
        """`covered` (H, W) is not 0 on people, and `actor` (M, 3) are world points on one."""
        self.camera, self.picture, self.covered = camera, picture, covered
        self._factor = -(-max(camera.size) // _OPTIONS.max_image_size)
        self._small = downsampled_camera(camera, self._factor)
        self._vertices, self.triangles = grid(self._small.size, CELLS)
        self._distance = _OPTIONS.distance_ratio * float(
            np.linalg.norm(actor.mean(0) - camera.position)
        )
        self._floor = float(actor[:, 2].min())
        small, clear = downsample(picture, self._factor), downsample(covered, self._factor) == 0
        self._grey = cv2.cvtColor(small, cv2.COLOR_BGR2GRAY)
        self._corners = corners(
            self._grey, clear.view(np.uint8), _OPTIONS.max_corners, max(small.shape) / 30
        )
        y, x = (each[:: clear.size // _OPTIONS.max_samples + 1] for each in np.nonzero(clear))
        cells = locate(np.column_stack([x, y]), self._small.size, CELLS)[0]
        colours = cv2.cvtColor(small, cv2.COLOR_BGR2YCrCb)[y, x]
        mixtures = update_mixtures(unknown_mixtures(len(self.triangles)), colours, cells)
        # Occluded background is likelier to continue sideways than up or down.
        self.mixtures = fill_from_nearest(mixtures, self._vertices[self.triangles].mean(1) * (1, 3))
        counts = np.bincount(cells, minlength=len(mixtures))
        self.seen = counts > _OPTIONS.min_seen_fraction * counts.max()

    @property
    def vertices(self) -> Floats:
        """(V, 2) in the reference picture."""
        return self._to_full_size(self._vertices)

    def _to_full_size(self, pixels: Floats) -> Floats:
        return (pixels + 0.5) * self._factor - 0.5

    def _back_project(self, camera: Camera, pixels: Floats) -> Floats:
        """World points (..., 3) of pixels (..., 2) on an assumed set: a floor and a dome."""
        rays, offset = camera.rays(pixels), camera.position - self.camera.position
        along = rays @ offset
        distances = np.sqrt(np.maximum(along**2 - offset @ offset + self._distance**2, 0)) - along
        if (height := camera.position[2] - self._floor) > 0:
            distances = np.minimum(distances, height / np.maximum(-rays[..., 2], 1e-9))
        return camera.position + distances[..., None] * rays

    def warped_vertices(self, camera: Camera, picture: Image) -> Floats:
        """(V, 2): the grid's vertices in another picture of the same view."""
        if np.array_equal(camera.camera_from_world, self.camera.camera_from_world):
            return self.vertices
        small = replace(self._small, camera_from_world=camera.camera_from_world)
        vertices = small.project(self._back_project(self._small, self._vertices))
        if len(self._corners) < _OPTIONS.min_corners:
            return self._to_full_size(vertices)
        grey = downsample(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), self._factor)
        xs, ys = (
            (np.arange(_OPTIONS.remap_size) + 0.5) * side / _OPTIONS.remap_size - 0.5
            for side in small.size
        )
        sources = self._small.project(
            self._back_project(small, np.stack(np.meshgrid(xs, ys), axis=-1))
        )
        x, y = cv2.split(cv2.resize(np.clip(sources, -1e4, 1e4).astype(np.float32), small.size))
        before = cv2.remap(self._grey, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        before = cv2.convertScaleAbs(before, alpha=cv2.mean(grey)[0] / (cv2.mean(before)[0] + 1))
        starts = np.clip(small.project(self._back_project(self._small, self._corners)), -1e4, 1e4)
        ends = track_points(before, grey, starts)
        found = np.flatnonzero(np.isfinite(ends[:, 0]))
        found = found[
            np.linalg.norm(track_points(grey, before, ends[found]) - starts[found], axis=1) < 1
        ]
        if len(found) >= _OPTIONS.min_corners:
            cells, barycentrics = locate(self._corners[found], small.size, CELLS)
            vertices = deform_grid(
                vertices, self.triangles, self.triangles[cells], barycentrics, ends[found]
            )
        return self._to_full_size(vertices)

    def cells(self, vertices: Floats, roi: RoiCamera) -> Ints:
        """(H / STEP, W / STEP): the nearest triangle at each ROI pixel, for `vertices` (V, 2)."""
        # Far outside the picture a lens's polynomial cannot be undone.
        size = np.array(roi.camera.size)
        rays = roi.camera.rays(np.clip(vertices, -0.1 * size, 1.1 * size)) @ roi.matrix[:, :3].T
        screen = np.column_stack([rays[:, :2] / np.maximum(rays[:, 2:], 1e-3) / STEP, rays[:, 2]])
        raster = Raster((roi.size[0] // STEP, roi.size[1] // STEP))
        cells = raster.draw(screen, self.triangles).faces
        if cells.min() < 0 <= cells.max():
            rows, columns = distance_transform_edt(cells < 0, None, False, True)
            cells = cells[rows, columns]
        return np.maximum(cells, 0)

    def warped(self, vertices: Floats, box: tuple[slice, slice]) -> tuple[Image, Image]:
        """The reference warped to `vertices` (V, 2) within `box`, and 255 where unoccluded."""
        rows, columns = box
        size = (columns.stop - columns.start, rows.stop - rows.start)
        screen = np.column_stack([vertices - (columns.start, rows.start), np.ones(len(vertices))])
        cells = Raster(size).draw(screen, self.triangles).faces
        affines = np.linalg.pinv(screen[self.triangles]) @ self.vertices[self.triangles]
        y, x = np.indices(cells.shape)
        sources = np.einsum("hwi,hwij->hwj", np.stack([x, y, np.ones_like(x)], -1), affines[cells])
        sources = np.where(cells[..., None] < 0, -10, sources).astype(np.float32)
        picture, clear = (
            cv2.remap(each, sources[..., 0], sources[..., 1], cv2.INTER_LINEAR)
            for each in (self.picture, cv2.compare(self.covered, 0, cv2.CMP_EQ))
        )
        return picture, cv2.compare(clear, 255, cv2.CMP_EQ)
