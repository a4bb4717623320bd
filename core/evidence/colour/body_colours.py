"""A colour mixture for each triangle of an actor's coarse proxy, in each view."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats, Image, Ints
from ...body.body_model import BodyModel, PosedBody
from ...geometry.outline import project
from ...geometry.raster import Raster
from ...geometry.roi_camera import RoiCamera
from .colour_mixtures import BLACK, fill_from_nearest, is_known, unknown_mixtures, update_mixtures

HIDDEN = -2  # in place of a triangle index, where someone else is in front
_POOLED_TRIANGLES = 5  # that learn from each pixel, since clothes slide and poses are not exact
_SHADING_SIGMA = 0.1  # relative change of a colour as a limb rotates in the light
_KERNEL_3X3 = np.ones((3, 3), np.uint8)
_CLOSE_DISTANCE = 0.12  # metres along the surface, within which triangles are `close`


class ColourTriangles:
    """The triangles of a body model's coarse proxy, and their neighbourhoods."""

    def __init__(self, body_model: BodyModel) -> None:
        coarse = body_model.coarse
        self.corners = coarse.topology.triangles
        self.limbs = body_model.limbs_of(coarse)[self.corners[:, 0]]
        self.centres = coarse.skin.rest[self.corners].mean(1)
        tree = cKDTree(self.centres)
        self.neighbours = tree.query(self.centres, range(1, min(_POOLED_TRIANGLES, len(self)) + 1))[
            1
        ]
        # (P,): the nearest triangle to each vertex of the fine proxy.
        self.nearest_triangles: Ints = tree.query(body_model.proxy.skin.rest)[1]
        a, b = coarse.topology.edges.T
        lengths = (
            np.linalg.norm(coarse.skin.rest[a] - coarse.skin.rest[b], axis=1) * body_model.metres
        )
        graph = coo_array((lengths, (a.astype(np.int32), b.astype(np.int32))), (len(coarse),) * 2)
        near = np.isfinite(dijkstra(graph.tocsr(), False, limit=_CLOSE_DISTANCE * body_model.unit))
        # (T, T): whether the geodesic distance between two triangles is short.
        self.close: Bools = np.ascontiguousarray(near[self.corners].any(1)[:, self.corners].any(2))

    def __len__(self) -> int:
        return len(self.corners)


def visible_faces(actor: PosedBody, others: Sequence[PosedBody], roi: RoiCamera, step: int) -> Ints:
    """(H / step, W / step): the actor's coarse triangle by pixel; -1 for none, or `HIDDEN`."""
    raster = Raster((roi.size[0] // step, roi.size[1] // step))
    for each in (actor, *others):
        coarse = each.body_model.coarse
        screen = project(each.posed.points(coarse.skin), roi.matrix / [[step], [step], [1]])
        raster.draw(screen, coarse.topology.triangles)
    raster.faces[raster.faces >= raster.starts[1]] = HIDDEN
    return raster.faces


def inside(faces: Ints) -> Bools:
    """The pixels of `visible_faces` on the actor, less the border, where background mixes in."""
    return cv2.erode((faces >= 0).view(np.uint8), _KERNEL_3X3) > 0


def learn_colours(
    triangles: ColourTriangles, views: dict[str, tuple[Image, Ints]], valid_bones: Bools
) -> dict[str, Floats]:
    """Mixtures (T, K, 7) by view, from YCrCb colours and `visible_faces`, on `valid_bones` (J,).

    A triangle that a view does not show takes another view's colours, or else its neighbours'.
    """
    learnt = {}
    for name, (colours, faces) in views.items():
        used = inside(faces) & valid_bones[triangles.limbs][np.maximum(faces, 0)]
        cells = triangles.neighbours[faces[used]]
        samples = np.repeat(colours[used], cells.shape[1], axis=0)
        learnt[name] = update_mixtures(unknown_mixtures(len(triangles)), samples, cells.ravel())
        learnt[name][:, :, 4:] += (_SHADING_SIGMA * (learnt[name][:, :, 1:4] - BLACK)) ** 2
    complete = {}
    for name, mixtures in learnt.items():
        for other in learnt.values():
            mixtures = np.where(is_known(mixtures)[:, None, None], mixtures, other)
        complete[name] = fill_from_nearest(mixtures, triangles.centres)
    return complete
