"""Shots: one actor in one view and frame, with how well each pixel shows the actor's surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..arrays import Floats, Image, Ints
from ..geometry import outline
from ..geometry.raster import Raster
from ..geometry.roi_camera import RoiCamera
from ..jit import kernel
from .atlas import SurfacePoints
from .bake_surface import Surface


@dataclass(frozen=True)
class ShotOptions:
    """Lengths are in metres, for an actor of 1.75 m."""

    depth_tolerance: float = 0.006  # behind the depth buffer, beside what its slope explains
    depth_step: float = 0.04  # between neighbouring pixels, from which one part occludes another
    margin: float = 0.005  # inside any outline, in which nothing is taken
    min_margin: float = 1.5  # pixels: the footage's own blur
    feather: float = 0.03  # beyond the margin, over which the weight rises
    other_actor_margin: float = 0.015  # added round another actor
    contested_divisor: int = 4  # of the quality where an error would show another actor instead
    min_cosine: float = 0.15  # between the normal and the line of sight
    half_weight_speed: float = 0.02  # a frame, at which motion blur halves the weight
    band: float = 0.012  # standard deviation of the blur that separates colour from detail


_OPTIONS = ShotOptions()
FAR = 1e9  # metres: the depth where there is no mesh


@dataclass(eq=False)
class Shot:
    """The images are (H, W) or (H, W, 3), in the ROI."""

    view: int
    roi: RoiCamera
    unit: float  # the actor's size over 1.75 m
    screen: Floats  # (V, 3) the actor's vertices: x, y and depth
    depths: Floats  # of all actors' meshes
    facing: Image  # 0 to 255: how squarely, how still and how far from an outline the mesh is seen
    picture: Image  # BGR
    foreground: Image  # not 0 where the footage may show the actor
    gain: Floats  # (3,) brings the picture to the common exposure
    weight: float = 1.0  # for resolution and sharpness
    # Set by `prepare`.
    quality: Image | None = None  # 0 to 255: the square root of each pixel's weight
    blurred: Image | None = None  # the picture's low frequencies, from the actor's pixels alone

    def pixels(self, metres: float) -> float:
        """A length on an actor of 1.75 m, in this shot."""
        return metres * self.unit / self.roi.pixel

    def prepare(self) -> None:
        """Derive `quality` and `blurred`, after any change to the picture or the foreground."""
        feathered = _feather(self.foreground, self.unit / self.roi.pixel)
        self.quality = cv2.multiply(self.facing, feathered, scale=1 / 255)
        self.blurred = masked_blur(self.picture, self.quality, self.pixels(_OPTIONS.band))

    def sample(self, points: SurfacePoints, out: Floats) -> None:
        """Fill `out` (N, 7): blurred BGR and sharp BGR after the gain, then quality from 0 to 1.

        The colours are undefined where the quality is 0.
        """
        assert self.quality is not None and self.blurred is not None
        # A pixel's width of depth is allowed for each unit of slope, up to the grazing limit.
        tolerance = _OPTIONS.depth_tolerance * self.unit + 2 * self.roi.pixel
        images = self.depths, self.quality, self.blurred, self.picture
        _sample(points.corners, points.shares, self.screen, *images, self.gain, tolerance, out)

    def project(self, points: SurfacePoints) -> Floats:
        """(N, 2) pixels."""
        return _project(points.corners, points.shares, self.screen)


class MeshCover(NamedTuple):
    """(H, W) masks in a shot."""

    visible: Image  # where the actor's mesh is the nearest
    contested: Image  # the part of that with another actor behind it or beside it


def take_shot(
    view: int,
    roi: RoiCamera,
    picture: Image,
    surface: Surface,
    row: int,
    others: Sequence[Surface],
) -> tuple[Shot, MeshCover]:
    """The shot of a picture in the footage's size, and where the actor's mesh is in it."""
    vertices, scale = surface.vertices(row), surface.unit / roi.pixel
    screen = outline.project(vertices, roi.matrix)
    raster = Raster(roi.size).draw(screen, surface.triangles)
    rest = Raster(roi.size)
    for other in others:
        rest.draw(outline.project(other.vertices(row), roi.matrix), other.triangles)
    body = cv2.compare(raster.faces, 0, cv2.CMP_GE)
    own = cv2.compare(raster.depths, rest.depths, cv2.CMP_LT)

    cosines = _cosines(vertices, surface.triangles, surface.welded, roi.camera.position)
    stillness = 1 / np.hypot(1, surface.speeds(row) / (_OPTIONS.half_weight_speed * surface.unit))
    by_vertex = np.clip((cosines - _OPTIONS.min_cosine) / (1 - _OPTIONS.min_cosine), 0, 1)
    by_face = (255 * by_vertex * stillness)[surface.triangles].mean(axis=1).astype(np.uint8)
    facing = cv2.blur(by_face.take(raster.faces, mode="clip") & own, (3, 3))

    # Only the far side of a step in depth is unsafe, but the near side is at a grazing angle.
    step = _OPTIONS.depth_step * surface.unit + 4 * roi.pixel
    depths = np.minimum(np.minimum(raster.depths, rest.depths), np.float32(FAR))
    clear = own & cv2.compare(depths - cv2.erode(depths, np.ones((3, 3))), step, cv2.CMP_LT)
    contested = np.zeros_like(own)
    if others:
        reach = np.ones((2 * round(_OPTIONS.other_actor_margin * scale) + 1,) * 2)
        clear &= ~cv2.dilate(cv2.compare(rest.depths, raster.depths, cv2.CMP_LT) & body, reach)
        contested = cv2.dilate(cv2.compare(rest.faces, 0, cv2.CMP_GE), reach) & own
        facing = np.where(contested, facing // _OPTIONS.contested_divisor, facing)
    facing = cv2.multiply(facing, _feather(clear, scale), scale=1 / 255)
    shot = Shot(
        view,
        roi,
        surface.unit,
        screen.astype(np.float32),
        depths,
        facing,
        roi.resample(picture),
        roi.valid_mask,
        np.ones(3, np.float32),
    )
    return shot, MeshCover(own, contested)


def masked_blur(image: Any, mask: Image, sigma: float) -> Any:
    """Normalised convolution of bytes or floats (H, W, C), where the mask (H, W) is not 0."""
    shrink = max(min(round(sigma / 2), *mask.shape), 1)
    sums, weights = (
        cv2.GaussianBlur(
            cv2.resize(each, None, None, 1 / shrink, 1 / shrink, cv2.INTER_AREA).astype(np.float32),
            (0, 0),
            max(sigma / shrink, 0.5),
        )
        for each in (cv2.copyTo(image, mask), cv2.compare(mask, 0, cv2.CMP_GT))
    )
    small = sums * (255 / (weights[..., None] + np.float32(1e-6)))
    small = cv2.convertScaleAbs(small) if image.dtype == np.uint8 else small
    return cv2.resize(small, mask.shape[::-1])


def _feather(mask: Image, scale: float) -> Image:
    """(H, W) rising from 0 just inside the mask to 255. `scale` is pixels to the metre."""
    distances = cv2.distanceTransform(mask, cv2.DIST_L2, 3)
    margin = max(_OPTIONS.margin * scale, _OPTIONS.min_margin)
    ramp = (np.minimum(distances, 1e6) - margin) * (255 / max(_OPTIONS.feather * scale, 1))
    return ramp.clip(0, 255).astype(np.uint8)


@kernel
def _cosines(vertices: Floats, triangles: Ints, welded: Ints, eye: Floats) -> Floats:
    """(V,) |cos| between each smooth normal and the line of sight: winding does not matter."""
    normals = np.zeros((len(vertices), 3))
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            part = (vertices[b, j] - vertices[a, j]) * (vertices[c, k] - vertices[a, k]) - (
                vertices[b, k] - vertices[a, k]
            ) * (vertices[c, j] - vertices[a, j])
            for corner in (a, b, c):
                normals[welded[corner], i] += part
    out = np.empty(len(vertices))
    for v in range(len(vertices)):
        dot, normal_sq, ray_sq = 0.0, 0.0, 0.0
        for i in range(3):
            normal, ray = normals[welded[v], i], vertices[v, i] - eye[i]
            dot, normal_sq, ray_sq = dot + normal * ray, normal_sq + normal**2, ray_sq + ray**2
        # The normals of a sheet with two sides cancel.
        out[v] = abs(dot) / np.sqrt(normal_sq * ray_sq) if normal_sq * ray_sq > 1e-36 else 0.5
    return out


@kernel
def _locate(corners: Ints, shares: Floats, screen: Floats, n: int) -> tuple[float, float, float]:
    """Point n's pixel and depth, interpolated with perspective."""
    x, y, depth = 0.0, 0.0, 0.0
    for k in range(3):
        v = corners[n, k]
        part = shares[n, k] * screen[v, 2]
        x, y, depth = x + part * screen[v, 0], y + part * screen[v, 1], depth + part
    return x / depth, y / depth, depth


@kernel
def _project(corners: Ints, shares: Floats, screen: Floats) -> Floats:
    out = np.empty((len(corners), 2), np.float32)
    for n in range(len(corners)):
        out[n, 0], out[n, 1], _ = _locate(corners, shares, screen, n)
    return out


@kernel
def _sample(
    corners: Ints,
    shares: Floats,
    screen: Floats,
    depths: Floats,
    quality: Image,
    blurred: Image,
    picture: Image,
    gain: Floats,
    tolerance: float,
    out: Floats,
) -> None:
    height, width = depths.shape
    for n in range(len(corners)):
        out[n, 6] = 0
        x, y, depth = _locate(corners, shares, screen, n)
        if not (0 <= x < width - 1 and 0 <= y < height - 1):
            continue
        column, row = int(x + 0.5), int(y + 0.5)
        if quality[row, column] == 0 or abs(depth - depths[row, column]) > tolerance:
            continue
        j, i = int(x), int(y)
        u, v = x - j, y - i
        a, b, c, d = (1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v
        for k in range(3):
            out[n, k] = gain[k] * blurred[row, column, k]
            out[n, 3 + k] = gain[k] * (
                a * picture[i, j, k]
                + b * picture[i, j + 1, k]
                + c * picture[i + 1, j, k]
                + d * picture[i + 1, j + 1, k]
            )
        out[n, 6] = quality[row, column] / 255
