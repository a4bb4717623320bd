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

_MIN_WEIGHT = 0.1  # an image Gaussian with less is background, and is left out
_MAX_EXPONENT = 6.0  # beyond it, a pair's overlap counts as zero


@kernel
def _near_pairs(
    body: tuple[Floats, Floats, Floats],
    image: tuple[Floats, Floats, Floats],
    max_displacement: float,
    support: float,
) -> tuple[Ints, Floats]:
    """Pairs (i, j) of similar colour that may come to overlap, and their colour distances."""
    centres, radii, colours = body
    image_centres, image_radii, image_colours = image
    pairs = np.empty((len(radii) * len(image_radii), 2), np.int32)
    distances, count = np.empty(len(pairs)), 0
    for i in range(len(radii)):
        max_square = (np.sqrt(_MAX_EXPONENT * (radii[i] ** 2 + 16.0)) + max_displacement) ** 2
        for j in range(len(image_radii)):
            if (centres[i, 0] - image_centres[j, 0]) ** 2 + (
                centres[i, 1] - image_centres[j, 1]
            ) ** 2 > max_square:
                continue
            square = (colours[i, 0] - image_colours[j, 0]) ** 2 + (
                colours[i, 1] - image_colours[j, 1]
            ) ** 2
            square += (colours[i, 2] - image_colours[j, 2]) ** 2
            if square < (0.8 * support) ** 2:
                pairs[count, 0], pairs[count, 1], distances[count] = i, j, np.sqrt(square)
                count += 1
    return pairs[:count], distances[:count]


@kernel
def _overlap(
    pairs: Ints,
    similarity: Floats,
    centres: Floats,
    radii: Floats,
    image_centres: Floats,
    image_radii: Floats,
) -> tuple[float, Floats]:
    """E, and for each of the body's Gaussians ∂E/∂x, ∂E/∂y and Σⱼ 2·Eᵢⱼ/(σᵢ² + σⱼ²)."""
    sums, rates = np.zeros(len(image_radii)), np.zeros(len(pairs))
    for n in range(len(pairs)):
        i, j = np.uint32(pairs[n, 0]), np.uint32(pairs[n, 1])
        precision = 1 / (radii[i] ** 2 + image_radii[j] ** 2)
        square = (centres[i, 0] - image_centres[j, 0]) ** 2 + (
            centres[i, 1] - image_centres[j, 1]
        ) ** 2
        if square * precision < _MAX_EXPONENT:
            peak = similarity[n] * 2 * np.pi * (radii[i] * image_radii[j]) ** 2 * precision
            overlap = peak * np.exp(-square * precision)
            sums[j] += overlap
            rates[n] = 2 * overlap * precision
    energy, derivatives = 0.0, np.zeros((len(radii), 3))
    for total, size in zip(sums, image_radii):
        energy += min(total, np.pi * size**2)
    for n in range(len(pairs)):
        i, j = np.uint32(pairs[n, 0]), np.uint32(pairs[n, 1])
        if sums[j] < np.pi * image_radii[j] ** 2:
            derivatives[i, 0] += rates[n] * (image_centres[j, 0] - centres[i, 0])
            derivatives[i, 1] += rates[n] * (image_centres[j, 1] - centres[i, 1])
            derivatives[i, 2] += rates[n]
    return energy, derivatives


class OverlapTerm:
    """−weight·E for one view, as constraints from each Gaussian to its mean-shift target.

    The rows have the gradient of the energy and the curvature of its EM bound. The projected radii
    stay as they are in `posed`: otherwise a body would gain overlap by nearing the camera.
    """

    def __init__(
        self,
        roi: RoiCamera,
        image: ImageGaussians,
        body: tuple[Skin, Floats, Floats],
        posed: PosedSkeleton,
        max_displacement: float,
        weight: float,
    ) -> None:
        """`body` is the centres, radii (G,) in metres and colours (G, 3) in the HSV cone.

        They may move `max_displacement` metres from `posed`.
        `weight` is per square metre of overlap.
        """
        image = image.take(image.weights > _MIN_WEIGHT)
        self._roi, self._image, self._weight = roi, image, weight * roi.pixel**2
        self._centres, radii, colours = body
        screen = project(posed.points(self._centres), roi.matrix)
        self.radii = radii * roi.focal / screen[:, 2]
        self.pairs, distances = _near_pairs(
            (screen, self.radii, np.ascontiguousarray(colours, float)),
            (image.centres, image.radii, image.colours),
            max_displacement / roi.pixel,
            SUPPORT,
        )
        self.similarity = wendland(distances) * image.weights[self.pairs[:, 1]]

    def _evaluate(self, posed: PosedSkeleton) -> tuple[Floats, float, Floats]:
        screen, image = project(posed.points(self._centres), self._roi.matrix), self._image
        sums = _overlap(self.pairs, self.similarity, screen, self.radii, image.centres, image.radii)
        return screen, *sums

    def energy(self, posed: PosedSkeleton) -> float:
        """−weight·E at this pose."""
        return -self._weight * self._evaluate(posed)[1]

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        screen, _, derivatives = self._evaluate(posed)
        active = np.flatnonzero(derivatives[:, 2] > 1e-6)
        rows = np.repeat(active, 2)
        pixel_sizes = screen[rows, 2] / self._roi.focal  # metres per pixel
        planes = self._roi.planes(screen[rows, :2], np.tile(np.eye(2), (len(active), 1)))
        planes[:, 3] -= pixel_sizes * derivatives[active, :2].ravel() / derivatives[rows, 2]
        weights = self._weight * derivatives[rows, 2] / (2 * pixel_sizes**2)
        ones = np.ones((len(rows), 1))
        return Constraints(self._centres, rows[:, None], ones, planes, weights, np.inf * ones[:, 0])
