"""A shape prior for segmentation: each pixel's body part, in poses sampled round the prediction.

Poses are sampled in 3D and weighted by how well they explain the foreground in all views. Unlike
blurring one projection, this gives some probability to a limb about to emerge from behind someone.
Parts are numbered across all actors: an actor's bones follow those of the one before.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...body.body_model import PosedBody
from ...geometry.outline import MIN_DEPTH, project
from ...jit import kernel


@dataclass(frozen=True)
class ShapePriorOptions:
    """Tuning of `ShapeSamples`."""

    rotation_sigma: float = 0.1  # radians, of the samples about the predicted pose
    translation_sigma: float = 0.04  # the same for translations, in `Articulation.stride`s
    max_thickness: float = 0.3  # metres from a body's front to its back
    max_part_weight: float = 4.0  # cap on the inverse-area weight of a small part's pixels


_OPTIONS = ShapePriorOptions()


@kernel
def _rasterise_parts(
    samples: Floats,
    matrix: Floats,
    triangles: Ints,
    parts: Ints,
    actors: Ints,
    max_thickness: float,
    out: Ints,
) -> None:
    """Fill `out` (S, H, W) with the visible part for each of `samples` (S, M, 3).

    Back faces have their own depth buffer. Where the nearest back face is another actor's, the two
    bodies intersect, and that actor's part (such as a hand inside a chest) takes the pixel.
    """
    _, height, width = out.shape
    depths, nearest = (
        np.empty((2, height, width), np.float32),
        np.empty((2, height, width), np.int32),
    )
    for s in range(len(samples)):
        screen = project(samples[s], matrix)
        depths[:] = np.inf
        for t in range(len(triangles)):
            a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
            ax, ay = screen[a, 0], screen[a, 1]
            bx, by, cx, cy = (
                screen[b, 0] - ax,
                screen[b, 1] - ay,
                screen[c, 0] - ax,
                screen[c, 1] - ay,
            )
            left = int(np.ceil(max(ax + min(0.0, bx, cx), 0.0)))
            right = int(np.floor(min(ax + max(0.0, bx, cx), width - 1.0)))
            top = int(np.ceil(max(ay + min(0.0, by, cy), 0.0)))
            bottom = int(np.floor(min(ay + max(0.0, by, cy), height - 1.0)))
            area, depth = bx * cy - by * cx, (screen[a, 2] + screen[b, 2] + screen[c, 2]) / 3
            if min(screen[a, 2], screen[b, 2], screen[c, 2]) <= MIN_DEPTH:
                continue
            back_facing, sign = int(area > 0), 1.0 if area > 0 else -1.0
            for y in range(top, bottom + 1):
                for x in range(left, right + 1):
                    u, v = (
                        sign * ((x - ax) * cy - (y - ay) * cx),
                        sign * ((y - ay) * bx - (x - ax) * by),
                    )
                    if (
                        (u >= 0)
                        & (v >= 0)
                        & (u + v < sign * area)
                        & (depth < depths[back_facing, y, x])
                    ):
                        depths[back_facing, y, x], nearest[back_facing, y, x] = depth, t
        for y in range(height):
            for x in range(width):
                front, back = depths[0, y, x], depths[1, y, x]
                if front == np.inf and back == np.inf:
                    out[s, y, x] = -1
                    continue
                penetrating = (
                    front <= back < front + max_thickness
                    and actors[nearest[0, y, x]] != actors[nearest[1, y, x]]
                )
                out[s, y, x] = parts[nearest[int(back < front or penetrating), y, x]]


class ShapeSamples:
    """`count` random poses of all actors, the first being the predicted one."""

    def __init__(
        self, present_actors: Sequence[PosedBody], count: int, random: np.random.Generator
    ) -> None:
        points, triangles, parts, actors = [], [], [], []
        part_weights: list[Floats] = []
        vertex_offset = 0
        for index, actor in enumerate(present_actors):
            body_model, articulation = actor.body_model, actor.body_model.articulation
            proxy = body_model.coarse
            sigmas = np.repeat(
                [_OPTIONS.rotation_sigma, _OPTIONS.translation_sigma],
                [3 * len(articulation.rotated), 3 * len(articulation.moved)],
            )
            steps = (
                random.normal(size=(count, len(sigmas))) * sigmas * (np.arange(count) > 0)[:, None]
            )
            poses = (articulation.advance(actor.posed.pose, step) for step in steps)
            points.append(np.array([body_model.posed(pose).points(proxy.skin) for pose in poses]))
            faces, limbs = proxy.topology.triangles.astype(np.int32), body_model.limbs_of(proxy)
            triangles.append(
                vertex_offset + (faces if body_model.faces_outward else faces[:, ::-1])
            )
            parts.append(sum(each.size for each in part_weights) + limbs[faces[:, 0]])
            actors.append(np.full(len(faces), index))
            areas = np.bincount(limbs, proxy.areas, len(body_model.skeleton))
            part_weights.append(
                np.minimum(areas[areas > 0].mean() / (areas + 1e-30), _OPTIONS.max_part_weight)
            )
            vertex_offset += len(proxy)
        self._points, self._part_weights = (
            np.concatenate(points, axis=1),
            np.concatenate([*part_weights, [0]]),
        )
        self._faces = [
            np.array(np.concatenate(values), np.int32, order="C")
            for values in (triangles, parts, actors)
        ]
        self._max_thickness = _OPTIONS.max_thickness * max(
            actor.body_model.unit for actor in present_actors
        )

    def drawn(self, matrix: Floats, shape: tuple[int, ...]) -> Ints:
        """(S, H, W): the part at each pixel of the camera `matrix` (3, 4), or -1."""
        out = np.empty((len(self._points), *shape), np.int32)
        triangles, parts, actors = self._faces
        _rasterise_parts(self._points, matrix, triangles, parts, actors, self._max_thickness, out)
        return out

    def errors(self, labels: Ints, foreground: Bools, background: Bools) -> Floats:
        """(S,): uncovered foreground plus covered background pixels; small parts weigh more.

        `labels` (S, H, W) is the result of `drawn`, and the masks are (H, W).
        """
        return (labels[:, foreground] < 0).sum(1) + self._part_weights[labels[:, background]].sum(1)
