"""How well a pose explains every pixel round the actor, with no mask (Wang et al. 2017).

E = Σₘ model-view + λ·Σₘₙ view-view. In the first, a covered pixel costs ψᶠ / (ψᵇ + ψᶠ) and any
other ψᵇ / (ψᵇ + τ). In the second, a point of the body costs its difference in colour between two
views, or the most if the second view shows another part of the surface there.
"""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from ..arrays import Bools, Floats, Ints
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton
from ..evidence.colour.body_colours import ColourTriangles, inside
from ..evidence.colour.colour_mixtures import MAX_COLOUR_DISTANCE, distances
from ..evidence.colour.view_colours import ViewColours
from ..geometry.outline import project
from ..geometry.raster import Raster
from ..jit import kernel

_CELL = 0.018  # metres between the pixels that are compared
_VIEW_VIEW = 0.3  # the paper's λ
_UNLIKE = 0.25  # the difference in colour, of 1, at which two views disagree
_STRANGE = 0.9  # of τ: a colour that a triangle never had
_STRANGE_SHARE = 0.4  # of a limb's pixels, at which its doubt is 1
_ODD, _ALIKE = 0.6, 0.25  # of τ: from the background, and from a triangle
_ALIKE_SHARE = 0.25  # of a limb's triangles, for a colour to be that limb's
_BESIDE = (0.03, 0.4)  # metres from the body's outline
_MISSED_AREA = 0.006  # square metres of a limb's colours there, at which its suspicion is 1
_MOST_TRIED = 60  # pixels
_FEW = 12  # pixels of a good fit that every limb starts with


@kernel
def _view_view(
    drawn: tuple[Ints, Floats, Floats],
    other: tuple[Ints, Floats, Floats],
    transfer: Floats,
    close: Bools,
) -> float:
    """A view is faces, depths and colours. `transfer` (3, 4) takes (x·z, y·z, z, 1) across."""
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
    """A view's colours on a coarser grid."""

    def __init__(self, model: ViewColours, unit: float) -> None:
        roi = model.roi
        step = max(1, round(_CELL * unit / roi.pixel))
        self.matrix = roi.matrix / [[step], [step], [1]]
        self.body, self.colours = model.body, np.array(model.colours[::step, ::step])
        self.known = model.known[::step, ::step] > 0
        self.size = (self.known.shape[1], self.known.shape[0])
        y, x = np.indices(self.known.shape) * step
        self.behind = model.from_background(self.colours, x, y)
        self.foreign = (
            (self.behind > _ODD * MAX_COLOUR_DISTANCE) & self.known & model.background_seen(x, y)
        )
        self.cell = step * roi.pixel / unit  # metres, on an adult
        self.forward = roi.matrix[2, :3]

    def draw(self, points: Floats, triangles: Ints) -> Raster:
        return Raster(self.size).draw(project(points, self.matrix), triangles)

    def costs(self, faces: Ints, pixels: Ints) -> Floats:
        """(N,) what it costs that these pixels, counted row by row, show `faces` (h, w)."""
        shown, behind = faces.ravel()[pixels], self.behind.ravel()[pixels]
        own = distances(self.body, self.colours.reshape(-1, 3)[pixels], np.maximum(shown, 0))
        costs = np.where(shown < 0, behind / (behind + MAX_COLOUR_DISTANCE), own / (own + behind))
        return costs * self.known.ravel()[pixels] / faces.size

    def balanced(self, faces: Ints) -> Floats:
        """(h, w, 3) RGB from 0 to 1, with the body's mean grey: cameras differ in exposure."""
        colours = cv2.cvtColor(self.colours, cv2.COLOR_YCrCb2RGB)
        mean = np.array(cv2.mean(colours, (faces >= 0).view(np.uint8))[:3])
        return (colours * (0.4 / (mean + 8))).astype(np.float32)


class Consistency:
    def __init__(
        self,
        body_model: BodyModel,
        triangles: ColourTriangles,
        models: Sequence[ViewColours],
        near: PosedSkeleton,
        view_view: bool = True,
    ) -> None:
        """`near` is about where the body is. Each view is compared with the one most like it."""
        self._body_model, self._triangles = body_model, triangles
        self._views = views = [_View(model, body_model.unit) for model in models]
        self._pairs: list[tuple[int, int, Floats]] = []
        self._colours: list[Floats] = []
        if view_view and len(views) > 1:
            self._colours = [v.balanced(r.faces) for v, r in zip(views, self._drawn(near))]
            forwards = np.array([view.forward for view in views])
            for m, n in enumerate((forwards @ forwards.T - 3 * np.eye(len(views))).argmax(1)):
                back = np.linalg.inv(np.vstack([views[m].matrix, [0, 0, 0, 1]]))
                self._pairs.append((m, n, views[n].matrix @ back))

    def _drawn(self, posed: PosedSkeleton) -> list[Raster]:
        points = posed.points(self._body_model.coarse.skin)
        return [view.draw(points, self._triangles.corners) for view in self._views]

    def near(self, posed: PosedSkeleton, moving: Bools) -> Callable[[PosedSkeleton], float]:
        """E of poses that differ from this one in the `moving` bones (J,) alone.

        It is for an average view, and up to a constant. What stays still is drawn once.
        """
        skin, corners = self._body_model.coarse.skin, self._triangles.corners
        moves = ((moving[skin.bones] * skin.weights).sum(1) > 0)[corners].any(1)
        order = np.concatenate([np.flatnonzero(~moves), np.flatnonzero(moves), [-1]])
        order, loose = order.astype(np.int32), corners[moves]
        stills = [view.draw(posed.points(skin), corners[~moves]) for view in self._views]
        bases = [order[still.faces] for still in stills]
        costs = [v.costs(base, np.arange(base.size)) for v, base in zip(self._views, bases)]

        def energy(tried: PosedSkeleton) -> float:
            total, seen = 0.0, []
            for view, still, cost in zip(self._views, stills, costs, strict=True):
                raster = Raster(view.size)
                raster.depths[:], raster.faces[:], raster.starts = (
                    still.depths,
                    still.faces,
                    still.starts[:],
                )
                raster.draw(project(tried.points(skin), view.matrix), loose)
                faces, changed = (
                    order.take(raster.faces),
                    np.flatnonzero(raster.faces != still.faces),
                )
                total += float((view.costs(faces, changed) - cost[changed]).sum())
                seen.append((faces, raster.depths))
            for m, n, transfer in self._pairs:
                first, second = ((*seen[k], self._colours[k]) for k in (m, n))
                total += _VIEW_VIEW * _view_view(first, second, transfer, self._triangles.close)
            return total / len(seen)

        return energy

    def doubt(self, posed: PosedSkeleton) -> Floats:
        """(J,) by limb: from how much of it lies on colours that it never had."""
        strange, counts = np.zeros((2, len(self._body_model.skeleton)))
        limbs = self._triangles.limbs
        for view, raster in zip(self._views, self._drawn(posed), strict=True):
            used = inside(raster.faces) & view.known
            faces = raster.faces[used]
            unlike = (
                distances(view.body, view.colours[used], faces) > _STRANGE * MAX_COLOUR_DISTANCE
            )
            strange += np.bincount(limbs[faces], unlike, len(strange))
            counts += np.bincount(limbs[faces], minlength=len(counts))
        return strange / (counts + _FEW) / _STRANGE_SHARE

    def suspicion(self, posed: PosedSkeleton) -> Floats:
        """(J,) by limb, from pixels beside the body that have its colours and not the background's.

        A leg that has slipped onto the other leaves only that. A passer-by does too.
        """
        return np.max(
            [self._missed(v, r.faces) for v, r in zip(self._views, self._drawn(posed))], 0
        )

    def _missed(self, view: _View, faces: Ints) -> Floats:
        body_model, limbs = self._body_model, self._triangles.limbs
        away = cv2.distanceTransform((faces < 0).view(np.uint8), cv2.DIST_L2, 3) * view.cell
        odd = view.foreign & (away > _BESIDE[0]) & (away < _BESIDE[1])
        colours = view.colours[cv2.erode(odd.view(np.uint8), np.ones((2, 2), np.uint8)) > 0]
        stride, tried = len(colours) // _MOST_TRIED + 1, np.arange(0, len(limbs), 3)
        pairs = np.broadcast_arrays(colours[::stride, None], tried[:, None])
        alike = (
            distances(view.body, pairs[0].astype(np.uint8), pairs[1][..., 0])
            < _ALIKE * MAX_COLOUR_DISTANCE
        )
        owned = np.eye(len(body_model.skeleton))[limbs[tried]]
        matched = alike @ owned > _ALIKE_SHARE * owned.sum(0)
        return np.sqrt(matched.sum(0) * stride * view.cell**2 / _MISSED_AREA)
