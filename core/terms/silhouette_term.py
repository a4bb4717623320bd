"""The silhouette mismatch of a batch of poses, for global search: thousands of poses a second.

The energy is the paper's two-way distance: a constant for each uncovered silhouette pixel, and for
each covered background pixel one that grows with its distance from the silhouette. Up to a
constant that is a sum of one cost map over the covered pixels, so a pose costs one look-up at each
end of each covered span of a scan line. Static limbs are rendered once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class SilhouetteEnergyOptions:
    """Resolution and cost map of the silhouette energy. Lengths are for an adult."""

    cell_size: float = 0.018  # metres between scan lines
    cost_distance: float = 0.1  # metres outside the silhouette over which a pixel's cost grows by 1
    min_cost: float = 0.0  # just outside; with more, hiding a limb in the trunk beats a near fit
    max_cost: float = 2.0  # of a covered background pixel
    chunks_per_core: int = 2  # of a batch, since a thread may start late


_OPTIONS = SilhouetteEnergyOptions()


@kernel
def _energies(
    quats: Floats,
    translations: Floats,
    scales: Floats,
    chain: tuple[Ints, Floats, Floats],
    world: Floats,
    skin: tuple[Floats, Ints, Floats, Bools],
    topology: tuple[Ints, Ints, Ints],
    matrices: Floats,
    sums: Floats,
) -> Floats:
    """(N,) the energy of each pose. `sums` (views, H, W + 1) holds prefix sums of the costs."""
    out = np.empty(len(quats))
    for particle in range(len(quats)):
        _, deforms, bone_quats = pose_bones(chain, quats[particle], translations[particle], scales)
        points = skin_points(skin, deforms, bone_quats, world)
        energy = 0.0
        for view in range(len(matrices)):
            screen = project(points, matrices[view])
            ends, extents = spans(screen, folds(screen, topology), ROWS, 1.0, sums.shape[1])
            for s in range(len(ends)):
                for side in range(2):
                    x = min(max(extents[s, side] + 0.5, 0.0), sums.shape[2] - 1.001)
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

        `bonuses`, a map of any size for each view, are subtracted from the cost of covering a
        pixel, even where the static limbs cover it.
        """
        self.body_model, self.scales = body_model, np.array(posed.pose.scales, float, order="C")
        skin, triangles = body_model.coarse.skin, body_model.coarse.topology.triangles
        moves = ((moving[skin.bones] * skin.weights).sum(1) > 0.1)[triangles].any(1)
        used, corners = np.unique(triangles[moves], return_inverse=True)
        self._skin, self._topology = skin.take(used), Topology.of(corners.reshape(-1, 3))
        matrices, maps = [], []
        for view, (roi, silhouette) in enumerate(views):
            matrix, costs = self._costs(roi, silhouette)
            static = Raster((costs.shape[1], costs.shape[0])).draw(
                project(posed.points(skin), matrix), triangles[~moves]
            )
            matrices.append(matrix)
            costs = np.where(static.faces < 0, costs, 0)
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
        """The downsampled ROI's matrix (3, 4), and the cost (h, w) of covering each pixel."""
        factor = max(1, round(_OPTIONS.cell_size * self.body_model.unit / roi.pixel))
        cover, valid = (
            cv2.resize(picture, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
            / np.float32(255)
            for picture in (silhouette.cover, silhouette.known)
        )
        cell = factor * roi.pixel
        distances = (
            cv2.distanceTransform((cover * valid < 0.5).astype(np.uint8), cv2.DIST_L2, 3) * cell
        )
        outside = np.minimum(
            _OPTIONS.min_cost + distances / (_OPTIONS.cost_distance * self.body_model.unit),
            _OPTIONS.max_cost,
        )
        downsample = (
            np.array([[1, 0, 0.5 - factor / 2], [0, 1, 0.5 - factor / 2], [0, 0, factor]]) / factor
        )
        return downsample @ roi.matrix, ((1 - cover) * outside - cover) * valid * cell**2

    def __call__(self, quats: Floats, translations: Floats) -> Floats:
        """(N,) for poses given as rotations (N, J, 4) and translations (N, J, 3)."""
        kinematics = self.body_model.kinematics

        def score(part: slice) -> Floats:
            return _energies(
                np.ascontiguousarray(quats[part]),
                np.ascontiguousarray(translations[part]),
                self.scales,
                kinematics.chain,
                kinematics.world,
                self._skin.arrays,
                self._topology.arrays,
                self._matrices,
                self._sums,
            )

        size = len(quats) // (_OPTIONS.chunks_per_core * core_count()) + 1
        parts = [slice(at, at + size) for at in range(0, len(quats) or 1, size)]
        return np.concatenate(parallel_map(score, parts))
