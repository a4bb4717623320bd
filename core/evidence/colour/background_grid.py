"""The background of a moving camera: a reference picture under a grid that bends to later ones.

Each triangle of the grid has a mixture of colours, which forgives what the bending gets wrong.
"""

from dataclasses import replace

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt

from ...arrays import Floats, Image, Ints
from ...geometry.camera import Camera
from ...geometry.grid_warp import bend, grid, locate
from ...geometry.raster import Raster
from ...geometry.roi_camera import RoiCamera
from ..features.background_motion import corners, follow, shrunk, shrunk_camera
from .colour_mixtures import unknown_mixtures, update_mixtures
from .mixtures import filled

CELLS = 16  # along each side
STEP = 4  # pixels of a window to one of a map of cells
_LONGEST_SIDE = 640  # pixels; larger pictures are shrunk
_SAMPLES = 60_000
_CORNERS, _FEWEST = 150, 8
_SEEN = 0.5  # of a cell
_MAP = 40  # exact points along each side of a map between pictures
_BEYOND = 2.5  # times the actor's distance: a first guess at the background's


class BackgroundGrid:
    def __init__(self, camera: Camera, picture: Image, covered: Image, actor: Floats) -> None:
        """`covered` (H, W) is not 0 on people, and `actor` (M, 3) are world points on one."""
        self.camera, self.picture, self.covered = camera, picture, covered
        self._factor = -(-max(camera.size) // _LONGEST_SIDE)
        self._small = shrunk_camera(camera, self._factor)
        self._vertices, self.triangles = grid(self._small.size, CELLS)
        self._distance = _BEYOND * float(np.linalg.norm(actor.mean(0) - camera.position))
        self._floor = float(actor[:, 2].min())
        small, clear = shrunk(picture, self._factor), shrunk(covered, self._factor) == 0
        self._grey = cv2.cvtColor(small, cv2.COLOR_BGR2GRAY)
        self._corners = corners(self._grey, clear.view(np.uint8), _CORNERS, max(small.shape) / 30)
        y, x = (each[:: clear.size // _SAMPLES + 1] for each in np.nonzero(clear))
        cells = locate(np.column_stack([x, y]), self._small.size, CELLS)[0]
        colours = cv2.cvtColor(small, cv2.COLOR_BGR2YCrCb)[y, x]
        mixtures = update_mixtures(unknown_mixtures(len(self.triangles)), colours, cells)
        # What an actor hides is likelier to go on sideways than up or down.
        self.mixtures = filled(mixtures, self._vertices[self.triangles].mean(1) * (1, 3))
        counts = np.bincount(cells, minlength=len(mixtures))
        self.seen = counts > _SEEN * counts.max()

    @property
    def vertices(self) -> Floats:
        """(V, 2) in the reference picture."""
        return self._enlarged(self._vertices)

    def _enlarged(self, pixels: Floats) -> Floats:
        return (pixels + 0.5) * self._factor - 0.5

    def _on_set(self, camera: Camera, pixels: Floats) -> Floats:
        """Where pixels (..., 2) fall on a guess at the set: a floor, and a dome round it."""
        rays, offset = camera.rays(pixels), camera.position - self.camera.position
        along = rays @ offset
        reach = np.sqrt(np.maximum(along**2 - offset @ offset + self._distance**2, 0)) - along
        if (height := camera.position[2] - self._floor) > 0:
            reach = np.minimum(reach, height / np.maximum(-rays[..., 2], 1e-9))
        return camera.position + reach[..., None] * rays

    def bent(self, camera: Camera, picture: Image) -> Floats:
        """(V, 2): the grid's vertices in another picture of the same view."""
        if np.array_equal(camera.camera_from_world, self.camera.camera_from_world):
            return self.vertices
        small = replace(self._small, camera_from_world=camera.camera_from_world)
        vertices = small.project(self._on_set(self._small, self._vertices))
        if len(self._corners) < _FEWEST:
            return self._enlarged(vertices)
        grey = shrunk(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), self._factor)
        xs, ys = ((np.arange(_MAP) + 0.5) * side / _MAP - 0.5 for side in small.size)
        sources = self._small.project(self._on_set(small, np.stack(np.meshgrid(xs, ys), axis=-1)))
        x, y = cv2.split(cv2.resize(np.clip(sources, -1e4, 1e4).astype(np.float32), small.size))
        before = cv2.remap(self._grey, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        before = cv2.convertScaleAbs(before, alpha=cv2.mean(grey)[0] / (cv2.mean(before)[0] + 1))
        starts = np.clip(small.project(self._on_set(self._small, self._corners)), -1e4, 1e4)
        ends = follow(before, grey, starts)
        found = np.flatnonzero(np.isfinite(ends[:, 0]))
        found = found[np.linalg.norm(follow(grey, before, ends[found]) - starts[found], axis=1) < 1]
        if len(found) >= _FEWEST:
            cells, shares = locate(self._corners[found], small.size, CELLS)
            vertices = bend(vertices, self.triangles, self.triangles[cells], shares, ends[found])
        return self._enlarged(vertices)

    def cells(self, bent: Floats, roi: RoiCamera) -> Ints:
        """(H / STEP, W / STEP): the bent grid's nearest triangle at each pixel of a window."""
        # Far outside the picture a lens's polynomial cannot be undone.
        size = np.array(roi.camera.size)
        rays = roi.camera.rays(np.clip(bent, -0.1 * size, 1.1 * size)) @ roi.matrix[:, :3].T
        screen = np.column_stack([rays[:, :2] / np.maximum(rays[:, 2:], 1e-3) / STEP, rays[:, 2]])
        raster = Raster((roi.size[0] // STEP, roi.size[1] // STEP))
        cells = raster.draw(screen, self.triangles).faces
        if cells.min() < 0 <= cells.max():
            rows, columns = distance_transform_edt(cells < 0, None, False, True)
            cells = cells[rows, columns]
        return np.maximum(cells, 0)

    def warped(self, bent: Floats, box: tuple[slice, slice]) -> tuple[Image, Image]:
        """A box of the other picture as the reference shows it, and 255 where that is clear."""
        rows, columns = box
        size = (columns.stop - columns.start, rows.stop - rows.start)
        screen = np.column_stack([bent - (columns.start, rows.start), np.ones(len(bent))])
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
