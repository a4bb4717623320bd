"""Which body part a pixel probably shows, from many poses near the expected ones.

Poses are drawn in 3D and weighed by how well they explain the foreground in all views. Unlike
blurring one projection, that gives its chance to a limb about to come out from behind someone.
Parts are numbered through all the actors: an actor's bones follow those of the one before.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...body.body_model import PosedBody
from ...geometry.outline import NEAREST_DEPTH, project
from ...jit import kernel

_TURN, _SHIFT = 0.1, 0.04  # radians and strides, of the samples about the expected pose
_THICKEST = 0.3  # metres from a body's front to its back
_MOST_FAVOUR = 4.0  # for a small part's pixels


@kernel
def _draw_parts(
    samples: Floats,
    matrix: Floats,
    triangles: Ints,
    parts: Ints,
    actors: Ints,
    thickest: float,
    out: Ints,
) -> None:
    """Fill out (S, H, W) with the part seen for each of samples (S, M, 3).

    Faces turned away are drawn apart. Where the nearest of those is another actor's, the two bodies
    intersect, and that actor's part, a hand sunk in a chest, takes the pixel.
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
            if min(screen[a, 2], screen[b, 2], screen[c, 2]) <= NEAREST_DEPTH:
                continue
            away, sign = int(area > 0), 1.0 if area > 0 else -1.0
            for y in range(top, bottom + 1):
                for x in range(left, right + 1):
                    u, v = (
                        sign * ((x - ax) * cy - (y - ay) * cx),
                        sign * ((y - ay) * bx - (x - ax) * by),
                    )
                    if (u >= 0) & (v >= 0) & (u + v < sign * area) & (depth < depths[away, y, x]):
                        depths[away, y, x], nearest[away, y, x] = depth, t
        for y in range(height):
            for x in range(width):
                front, back = depths[0, y, x], depths[1, y, x]
                if front == np.inf and back == np.inf:
                    out[s, y, x] = -1
                    continue
                sunk = (
                    front <= back < front + thickest
                    and actors[nearest[0, y, x]] != actors[nearest[1, y, x]]
                )
                out[s, y, x] = parts[nearest[int(back < front or sunk), y, x]]


class ShapeSamples:
    """`count` poses of everyone, the first being the expected one."""

    def __init__(
        self, present_actors: Sequence[PosedBody], count: int, random: np.random.Generator
    ) -> None:
        points, triangles, parts, actors = [], [], [], []
        favours: list[Floats] = []
        vertices = 0
        for index, actor in enumerate(present_actors):
            body_model, articulation = actor.body_model, actor.body_model.articulation
            proxy = body_model.coarse
            spreads = np.repeat(
                [_TURN, _SHIFT], [3 * len(articulation.rotated), 3 * len(articulation.moved)]
            )
            steps = (
                random.normal(size=(count, len(spreads)))
                * spreads
                * (np.arange(count) > 0)[:, None]
            )
            poses = (articulation.advance(actor.posed.pose, step) for step in steps)
            points.append(np.array([body_model.posed(pose).points(proxy.skin) for pose in poses]))
            faces, limbs = proxy.topology.triangles.astype(np.int32), body_model.limbs_of(proxy)
            triangles.append(vertices + (faces if body_model.faces_outward else faces[:, ::-1]))
            parts.append(sum(each.size for each in favours) + limbs[faces[:, 0]])
            actors.append(np.full(len(faces), index))
            areas = np.bincount(limbs, proxy.areas, len(body_model.skeleton))
            favours.append(np.minimum(areas[areas > 0].mean() / (areas + 1e-30), _MOST_FAVOUR))
            vertices += len(proxy)
        self._points, self._favours = (
            np.concatenate(points, axis=1),
            np.concatenate([*favours, [0]]),
        )
        self._faces = [
            np.array(np.concatenate(values), np.int32, order="C")
            for values in (triangles, parts, actors)
        ]
        self._thickest = _THICKEST * max(actor.body_model.unit for actor in present_actors)

    def drawn(self, matrix: Floats, shape: tuple[int, ...]) -> Ints:
        """(S, H, W): the part at each pixel of the camera `matrix` (3, 4), or -1."""
        out = np.empty((len(self._points), *shape), np.int32)
        triangles, parts, actors = self._faces
        _draw_parts(self._points, matrix, triangles, parts, actors, self._thickest, out)
        return out

    def errors(self, drawn: Ints, foreground: Bools, background: Bools) -> Floats:
        """(S,): foreground left uncovered, plus background covered; small parts weigh more."""
        return (drawn[:, foreground] < 0).sum(1) + self._favours[drawn[:, background]].sum(1)
