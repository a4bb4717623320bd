"""The overlap of a body's Gaussians with a picture's (Elhayek et al. 2015, equations 2 to 4).

E = Σⱼ min(Σᵢ Eᵢⱼ, π·σⱼ²), with Eᵢⱼ = d(cᵢ, cⱼ)·2π·σᵢ²σⱼ²/(σᵢ² + σⱼ²)·exp(−‖μᵢ − μⱼ‖²/(σᵢ² + σⱼ²)),
over the body's Gaussians i and the picture's j. The cap is a picture Gaussian's overlap with
itself, so limbs gain nothing by hiding behind one another.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.colour.quad_tree import SUPPORT, ImageGaussians, wendland
from ..geometry.outline import project
from ..geometry.roi_camera import RoiCamera
from ..jit import kernel
from .support.constraints import Constraints

_BACKGROUND = 0.1  # a weight below which a Gaussian of the picture is left out
_FAR = 6.0  # exponent beyond which a pair is left out


@kernel
def _near_pairs(
    body: tuple[Floats, Floats, Floats],
    image: tuple[Floats, Floats, Floats],
    travel: float,
    support: float,
) -> tuple[Ints, Floats]:
    """Pairs (i, j) of like colour that may come to overlap, and the distances of their colours."""
    centres, radii, colours = body
    places, sizes, tints = image
    pairs = np.empty((len(radii) * len(sizes), 2), np.int32)
    distances, count = np.empty(len(pairs)), 0
    for i in range(len(radii)):
        reach = (np.sqrt(_FAR * (radii[i] ** 2 + 16.0)) + travel) ** 2
        for j in range(len(sizes)):
            if (centres[i, 0] - places[j, 0]) ** 2 + (centres[i, 1] - places[j, 1]) ** 2 > reach:
                continue
            square = (colours[i, 0] - tints[j, 0]) ** 2 + (colours[i, 1] - tints[j, 1]) ** 2
            square += (colours[i, 2] - tints[j, 2]) ** 2
            if square < (0.8 * support) ** 2:
                pairs[count, 0], pairs[count, 1], distances[count] = i, j, np.sqrt(square)
                count += 1
    return pairs[:count], distances[:count]


@kernel
def _overlap(
    pairs: Ints, likeness: Floats, centres: Floats, radii: Floats, places: Floats, sizes: Floats
) -> tuple[float, Floats]:
    """E, and for each of the body's Gaussians ∂E/∂x, ∂E/∂y and Σⱼ 2·Eᵢⱼ/(σᵢ² + σⱼ²)."""
    sums, rates = np.zeros(len(sizes)), np.zeros(len(pairs))
    for n in range(len(pairs)):
        i, j = np.uint32(pairs[n, 0]), np.uint32(pairs[n, 1])
        narrowness = 1 / (radii[i] ** 2 + sizes[j] ** 2)
        square = (centres[i, 0] - places[j, 0]) ** 2 + (centres[i, 1] - places[j, 1]) ** 2
        if square * narrowness < _FAR:
            peak = likeness[n] * 2 * np.pi * (radii[i] * sizes[j]) ** 2 * narrowness
            overlap = peak * np.exp(-square * narrowness)
            sums[j] += overlap
            rates[n] = 2 * overlap * narrowness
    energy, pulls = 0.0, np.zeros((len(radii), 3))
    for total, size in zip(sums, sizes):
        energy += min(total, np.pi * size**2)
    for n in range(len(pairs)):
        i, j = np.uint32(pairs[n, 0]), np.uint32(pairs[n, 1])
        if sums[j] < np.pi * sizes[j] ** 2:
            pulls[i, 0] += rates[n] * (places[j, 0] - centres[i, 0])
            pulls[i, 1] += rates[n] * (places[j, 1] - centres[i, 1])
            pulls[i, 2] += rates[n]
    return energy, pulls


class OverlapTerm:
    """−weight·E for one view, as a pull on each Gaussian towards its mean-shift target.

    The rows have the gradient of the energy and the curvature of its EM bound. The projected radii
    stay as they are in `posed`: otherwise a body would gain overlap by nearing the camera.
    """

    def __init__(
        self,
        roi: RoiCamera,
        image: ImageGaussians,
        body: tuple[Skin, Floats, Floats],
        posed: PosedSkeleton,
        travel: float,
        weight: float,
    ) -> None:
        """`body` is the centres, radii (G,) in metres and colours (G, 3) in the HSV cone.

        They may move `travel` metres from `posed`. `weight` is per square metre of overlap.
        """
        image = image.take(image.weights > _BACKGROUND)
        self._roi, self._image, self._weight = roi, image, weight * roi.pixel**2
        self._centres, radii, colours = body
        screen = project(posed.points(self._centres), roi.matrix)
        self.radii = radii * roi.focal / screen[:, 2]
        self.pairs, distances = _near_pairs(
            (screen, self.radii, np.ascontiguousarray(colours, float)),
            (image.centres, image.radii, image.colours),
            travel / roi.pixel,
            SUPPORT,
        )
        self.likeness = wendland(distances) * image.weights[self.pairs[:, 1]]

    def _evaluate(self, posed: PosedSkeleton) -> tuple[Floats, float, Floats]:
        screen, image = project(posed.points(self._centres), self._roi.matrix), self._image
        sums = _overlap(self.pairs, self.likeness, screen, self.radii, image.centres, image.radii)
        return screen, *sums

    def energy(self, posed: PosedSkeleton) -> float:
        return -self._weight * self._evaluate(posed)[1]

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        screen, _, pulls = self._evaluate(posed)
        pulled = np.flatnonzero(pulls[:, 2] > 1e-6)
        rows = np.repeat(pulled, 2)
        metres = screen[rows, 2] / self._roi.focal  # in a pixel
        planes = self._roi.planes(screen[rows, :2], np.tile(np.eye(2), (len(pulled), 1)))
        planes[:, 3] -= metres * pulls[pulled, :2].ravel() / pulls[rows, 2]
        weights = self._weight * pulls[rows, 2] / (2 * metres**2)
        ones = np.ones((len(rows), 1))
        return Constraints(self._centres, rows[:, None], ones, planes, weights, np.inf * ones[:, 0])
