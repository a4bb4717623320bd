"""How badly whole silhouettes agree with the body's, for thousands of poses a second.

The energy is the paper's two-way distance: a constant for each uncovered silhouette pixel, and for
each covered background pixel one that grows with its distance from the silhouette. Up to a
constant that is a sum of one cost map over the covered pixels, so a pose costs one look-up at each
end of each covered stretch of a scan line. Limbs that stay still are drawn once.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ..arrays import Bools, Floats, Ints
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, pose_bones, skin_points
from ..evidence.silhouettes.silhouette import Silhouette
from ..geometry.outline import ROWS, Topology, folds, project, spans
from ..geometry.raster import Raster
from ..geometry.roi_camera import RoiCamera
from ..jit import kernel
from ..thread_pool import core_count, parallel_map

_CELL = 0.018  # metres between scan lines
_FAR = 0.1  # metres outside the silhouette over which a pixel's cost grows by 1
_NEAR_COST = 0.0  # with more, hiding a limb in the trunk beats a near miss
_MOST_COST = 2.0
_PARTS = 2  # of a batch for each core, since one may join late


@kernel
def _energies(
    turns: Floats,
    translations: Floats,
    scales: Floats,
    chain: tuple[Ints, Floats, Floats],
    world: Floats,
    skin: tuple[Floats, Ints, Floats, Bools],
    topology: tuple[Ints, Ints, Ints],
    matrices: Floats,
    sums: Floats,
) -> Floats:
    out = np.empty(len(turns))
    for particle in range(len(turns)):
        _, deforms, bone_turns = pose_bones(chain, turns[particle], translations[particle], scales)
        points = skin_points(skin, deforms, bone_turns, world)
        energy = 0.0
        for view in range(len(matrices)):
            screen = project(points, matrices[view])
            ends, reach = spans(screen, folds(screen, topology), ROWS, 1.0, sums.shape[1])
            for s in range(len(ends)):
                for side in range(2):
                    x = min(max(reach[s, side] + 0.5, 0.0), sums.shape[2] - 1.001)
                    low, high = sums[view, ends[s, 0], int(x)], sums[view, ends[s, 0], int(x) + 1]
                    energy += (2 * side - 1) * (low + (x - int(x)) * (high - low))
        out[particle] = energy
    return out


class SilhouetteEnergy:
    """In square metres of wrong silhouette for an average view, up to a constant."""

    def __init__(
        self,
        body_model: BodyModel,
        views: Sequence[tuple[RoiCamera, Silhouette]],
        posed: PosedSkeleton,
        moving: Bools,
        bonuses: Sequence[Floats] = (),
    ) -> None:
        """Only the `moving` bones (J,) may differ from `posed`.

        `bonuses`, a map of any size for each view, are gained for covering a place in any case.
        """
        self.body_model, self.scales = body_model, np.array(posed.pose.scales, float, order="C")
        skin, triangles = body_model.coarse.skin, body_model.coarse.topology.triangles
        moves = ((moving[skin.bones] * skin.weights).sum(1) > 0.1)[triangles].any(1)
        used, corners = np.unique(triangles[moves], return_inverse=True)
        self._skin, self._topology = skin.take(used), Topology.of(corners.reshape(-1, 3))
        matrices, maps = [], []
        for view, (roi, silhouette) in enumerate(views):
            matrix, costs = self._costs(roi, silhouette)
            still = Raster((costs.shape[1], costs.shape[0])).draw(
                project(posed.points(skin), matrix), triangles[~moves]
            )
            matrices.append(matrix)
            costs = np.where(still.faces < 0, costs, 0)
            if bonuses:
                cell = roi.pixel * roi.size[0] / costs.shape[1]
                costs = costs - cv2.resize(bonuses[view], costs.shape[::-1]) * cell**2
            maps.append(costs / len(views))
        self._matrices = np.array(matrices)
        height, width = np.max([costs.shape for costs in maps], axis=0)
        self._sums = np.zeros((len(maps), height, width + 1), np.float32)
        for sums, costs in zip(self._sums, maps, strict=True):
            sums[: costs.shape[0], 1 : costs.shape[1] + 1] = costs
        np.cumsum(self._sums, axis=2, out=self._sums)

    def _costs(self, roi: RoiCamera, silhouette: Silhouette) -> tuple[Floats, Floats]:
        """A coarser window's matrix, and what it costs to cover each of its pixels."""
        shrink = max(1, round(_CELL * self.body_model.unit / roi.pixel))
        cover, known = (
            cv2.resize(picture, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
            / np.float32(255)
            for picture in (silhouette.cover, silhouette.known)
        )
        cell = shrink * roi.pixel
        away = cv2.distanceTransform((cover * known < 0.5).astype(np.uint8), cv2.DIST_L2, 3) * cell
        outside = np.minimum(_NEAR_COST + away / (_FAR * self.body_model.unit), _MOST_COST)
        smaller = (
            np.array([[1, 0, 0.5 - shrink / 2], [0, 1, 0.5 - shrink / 2], [0, 0, shrink]]) / shrink
        )
        return smaller @ roi.matrix, ((1 - cover) * outside - cover) * known * cell**2

    def __call__(self, turns: Floats, translations: Floats) -> Floats:
        """(N,) for poses given as rotations (N, J, 4) and translations (N, J, 3)."""
        kinematics = self.body_model.kinematics

        def score(part: slice) -> Floats:
            return _energies(
                np.ascontiguousarray(turns[part]),
                np.ascontiguousarray(translations[part]),
                self.scales,
                kinematics.chain,
                kinematics.world,
                self._skin.arrays,
                self._topology.arrays,
                self._matrices,
                self._sums,
            )

        size = len(turns) // (_PARTS * core_count()) + 1
        parts = [slice(at, at + size) for at in range(0, len(turns) or 1, size)]
        return np.concatenate(parallel_map(score, parts))
