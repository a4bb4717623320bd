"""How well a pose explains every pixel round the actor, with no mask (Wang et al. 2017).

E = Σₘ model-view + λ·Σₘₙ view-view. In the first, a covered pixel costs ψᶠ / (ψᵇ + ψᶠ) and any
other ψᵇ / (ψᵇ + τ). In the second, a point of the body costs its difference in colour between two
views, or the most if the second view shows another part of the surface there.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ..arrays import Bools, Floats, Ints
from ..evidence.body_colours import Triangles, inside
from ..evidence.mixtures import FARTHEST, distances
from ..evidence.palette import Palette
from ..kernels import kernel
from ..model.figure import Figure
from ..model.kinematics import Posed
from ..model.outline import project
from ..model.raster import Raster

_CELL = 0.018  # metres between the pixels that are compared
_VIEW_VIEW = 0.3  # the paper's λ
_UNLIKE = 0.25  # the difference in colour, of 1, at which two views disagree
_STRANGE = 0.9  # of τ: a colour that a triangle never had
_STRANGE_SHARE = 0.4  # of a limb's pixels, at which its doubt is 1
_FEW = 12  # pixels of a good fit that every limb starts with


@kernel
def _view_view(
    drawn: tuple[Ints, Floats, Floats],
    other: tuple[Ints, Floats, Floats],
    transfer: Floats,
    close: Bools,
) -> float:
    """Each view is its faces, depths and colours. `transfer` (3, 4) takes (x·z, y·z, z, 1) across."""
    (faces, depths, colours), (other_faces, _, other_colours) = drawn, other
    total, count = 0.0, 0
    for y in range(faces.shape[0]):
        for x in range(faces.shape[1]):
            if faces[y, x] < 0:
                continue
            z, cost = depths[y, x], _UNLIKE
            u = (transfer[0, 0] * x + transfer[0, 1] * y + transfer[0, 2]) * z + transfer[0, 3]
            v = (transfer[1, 0] * x + transfer[1, 1] * y + transfer[1, 2]) * z + transfer[1, 3]
            w = (transfer[2, 0] * x + transfer[2, 1] * y + transfer[2, 2]) * z + transfer[2, 3]
            u, v = u / w + 0.5, v / w + 0.5
            if w > 0 and 0 <= u < other_faces.shape[1] and 0 <= v < other_faces.shape[0]:
                face = other_faces[int(v), int(u)]
                if face >= 0 and close[faces[y, x], face]:
                    square = 0.0
                    for c in range(3):
                        square += (colours[y, x, c] - other_colours[int(v), int(u), c]) ** 2
                    cost = min(square**0.5, cost)
            total, count = total + cost, count + 1
    return total / count if count else _UNLIKE


class _View:
    """A palette on a coarser grid."""

    def __init__(self, palette: Palette, unit: float) -> None:
        window = palette.window
        step = max(1, round(_CELL * unit / window.pixel))
        self.matrix = window.matrix / [[step], [step], [1]]
        self.body, self.colours = palette.body, np.array(palette.colours[::step, ::step])
        self.known = palette.known[::step, ::step] > 0
        y, x = np.indices(self.known.shape) * step
        self.behind = palette.from_background(self.colours, x, y)
        self.uncovered = self.behind / (self.behind + FARTHEST)
        self.forward = window.matrix[2, :3]

    def draw(self, points: Floats, triangles: Ints) -> Raster:
        return Raster(self.known.shape[::-1]).draw(project(points, self.matrix), triangles)

    def model_view(self, faces: Ints) -> float:
        """Less its value with nothing covered."""
        covered = np.flatnonzero((faces >= 0) & self.known)
        own = distances(self.body, self.colours.reshape(-1, 3)[covered], faces.ravel()[covered])
        costs = own / (own + self.behind.ravel()[covered]) - self.uncovered.ravel()[covered]
        return float(costs.sum()) / faces.size

    def balanced(self, faces: Ints) -> Floats:
        """(h, w, 3) RGB from 0 to 1, with the body's mean grey: cameras differ in exposure."""
        colours = cv2.cvtColor(self.colours, cv2.COLOR_YCrCb2RGB)
        mean = np.array(cv2.mean(colours, (faces >= 0).view(np.uint8))[:3])
        return (colours * (0.4 / (mean + 8))).astype(np.float32)


class Consistency:
    def __init__(
        self,
        figure: Figure,
        triangles: Triangles,
        palettes: Sequence[Palette],
        near: Posed,
        view_view: bool = True,
    ) -> None:
        """`near` is about where the body is. Each view is compared with the one most like it."""
        self._figure, self._triangles = figure, triangles
        self._views = views = [_View(palette, figure.unit) for palette in palettes]
        self._pairs: list[tuple[int, int, Floats]] = []
        self._colours: list[Floats] = []
        if view_view and len(views) > 1:
            self._colours = [v.balanced(r.faces) for v, r in zip(views, self._drawn(near))]
            forwards = np.array([view.forward for view in views])
            for m, n in enumerate((forwards @ forwards.T - 3 * np.eye(len(views))).argmax(1)):
                back = np.linalg.inv(np.vstack([views[m].matrix, [0, 0, 0, 1]]))
                self._pairs.append((m, n, views[n].matrix @ back))

    def _drawn(self, posed: Posed) -> list[Raster]:
        points = posed.points(self._figure.coarse.skin)
        return [view.draw(points, self._triangles.corners) for view in self._views]

    def __call__(self, posed: Posed) -> float:
        """For an average view, up to a constant."""
        rasters = self._drawn(posed)
        energy = sum(view.model_view(raster.faces) for view, raster in zip(self._views, rasters))
        seen = [(r.faces, r.depths, colours) for r, colours in zip(rasters, self._colours)]
        for m, n, transfer in self._pairs:
            energy += _VIEW_VIEW * _view_view(seen[m], seen[n], transfer, self._triangles.close)
        return energy / len(rasters)

    def doubt(self, posed: Posed) -> Floats:
        """(J,) by limb, from how much of it lies on colours that it never had."""
        strange, counts = np.zeros((2, len(self._figure.skeleton)))
        for view, raster in zip(self._views, self._drawn(posed), strict=True):
            used = inside(raster.faces) & view.known
            faces = raster.faces[used]
            unlike = distances(view.body, view.colours[used], faces) > _STRANGE * FARTHEST
            strange += np.bincount(self._triangles.limbs[faces], unlike, len(strange))
            counts += np.bincount(self._triangles.limbs[faces], minlength=len(counts))
        return strange / (counts + _FEW) / _STRANGE_SHARE
