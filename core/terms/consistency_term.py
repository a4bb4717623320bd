"""The colour consistency of a pose with all pixels near the actor, unmasked (Wang et al. 2017).

E = Σₘ model-view + λ·Σₘₙ view-view. In the first, a covered pixel costs ψᶠ / (ψᵇ + ψᶠ) and any
other ψᵇ / (ψᵇ + τ), where ψᶠ and ψᵇ are its distances from the body's and the background's colour
models. In the second, a point of the body costs its colour difference between two views, or the
maximum if the second view shows another part of the surface there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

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

_MAX_DIFFERENCE = 0.25  # the cap on the RGB distance between two views, with channels from 0 to 1


@dataclass(frozen=True)
class ConsistencyOptions:
    """Thresholds of the colour consistency. τ is `MAX_COLOUR_DISTANCE`."""

    cell_size: float = 0.018  # metres between the pixels that are compared
    view_view_weight: float = 0.3  # the paper's λ
    outlier_distance: float = 0.9  # of τ: beyond it, a colour does not match its triangle
    outlier_fraction: float = 0.4  # of a limb's pixels, at which its doubt is 1
    foreground_distance: float = 0.6  # of τ: beyond it, a colour is not the background's
    match_distance: float = 0.25  # of τ: within it, a colour matches a triangle
    match_fraction: float = 0.25  # of a limb's triangles, for a colour to be that limb's
    search_band: tuple[float, float] = (0.03, 0.4)  # metres from the body's outline
    uncovered_area: float = 0.006  # m² of a limb's colours there, at which its suspicion is 1
    max_samples: int = 60  # pixels of that band that are tested
    prior_count: int = 12  # inlier pixels added to every limb


_OPTIONS = ConsistencyOptions()


@kernel
def _view_view(
    drawn: tuple[Ints, Floats, Floats],
    other: tuple[Ints, Floats, Floats],
    transfer: Floats,
    close: Bools,
) -> float:
    """The mean capped colour difference between two views, each as faces, depths and colours.

    `transfer` (3, 4) maps (x·z, y·z, z, 1) in the first to homogeneous pixels in the second.
    """
    (faces, depths, colours), (other_faces, _, other_colours) = drawn, other
    total, count = 0.0, 0
    for y in range(faces.shape[0]):
        for x in range(faces.shape[1]):
            if faces[y, x] < 0:
                continue
            z, cost = depths[y, x], _MAX_DIFFERENCE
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
    return total / count if count else _MAX_DIFFERENCE


class _View:
    """A view's colours on a coarser grid."""

    def __init__(self, model: ViewColours, unit: float) -> None:
        roi = model.roi
        step = max(1, round(_OPTIONS.cell_size * unit / roi.pixel))
        self.matrix = roi.matrix / [[step], [step], [1]]
        self.body, self.colours = model.body, np.array(model.colours[::step, ::step])
        self.known = model.known[::step, ::step] > 0
        self.size = (self.known.shape[1], self.known.shape[0])
        y, x = np.indices(self.known.shape) * step
        self.background_distances = model.from_background(self.colours, x, y)
        self.foreground = (
            (self.background_distances > _OPTIONS.foreground_distance * MAX_COLOUR_DISTANCE)
            & self.known
            & model.background_seen(x, y)
        )
        self.cell = step * roi.pixel / unit  # metres, on an adult
        self.forward = roi.matrix[2, :3]

    def draw(self, points: Floats, triangles: Ints) -> Raster:
        return Raster(self.size).draw(project(points, self.matrix), triangles)

    def costs(self, faces: Ints, pixels: Ints) -> Floats:
        """(N,) the model-view cost of `pixels` (flat indices), with `faces` (h, w) rendered."""
        shown, background = faces.ravel()[pixels], self.background_distances.ravel()[pixels]
        foreground = distances(self.body, self.colours.reshape(-1, 3)[pixels], np.maximum(shown, 0))
        costs = np.where(
            shown < 0,
            background / (background + MAX_COLOUR_DISTANCE),
            foreground / (foreground + background),
        )
        return costs * self.known.ravel()[pixels] / faces.size

    def balanced(self, faces: Ints) -> Floats:
        """(h, w, 3) RGB from 0 to 1, with the body's mean grey: cameras differ in exposure."""
        colours = cv2.cvtColor(self.colours, cv2.COLOR_YCrCb2RGB)
        mean = np.array(cv2.mean(colours, (faces >= 0).view(np.uint8))[:3])
        return (colours * (0.4 / (mean + 8))).astype(np.float32)


class Consistency:
    """The energy E of one actor in one frame, and the per-limb errors derived from it."""

    def __init__(
        self,
        body_model: BodyModel,
        triangles: ColourTriangles,
        models: Sequence[ViewColours],
        near: PosedSkeleton,
        view_view: bool = True,
    ) -> None:
        """`near` is the approximate pose. Each view is paired with the closest in direction."""
        self._body_model, self._triangles = body_model, triangles
        self._views = views = [_View(model, body_model.unit) for model in models]
        self._pairs: list[tuple[int, int, Floats]] = []
        self._colours: list[Floats] = []
        if view_view and len(views) > 1:
            self._colours = [v.balanced(r.faces) for v, r in zip(views, self._render(near))]
            forwards = np.array([view.forward for view in views])
            for m, n in enumerate((forwards @ forwards.T - 3 * np.eye(len(views))).argmax(1)):
                unproject = np.linalg.inv(np.vstack([views[m].matrix, [0, 0, 0, 1]]))
                self._pairs.append((m, n, views[n].matrix @ unproject))

    def _render(self, posed: PosedSkeleton) -> list[Raster]:
        points = posed.points(self._body_model.coarse.skin)
        return [view.draw(points, self._triangles.corners) for view in self._views]

    def near(self, posed: PosedSkeleton, moving: Bools) -> Callable[[PosedSkeleton], float]:
        """E as a function of poses that differ from `posed` only in the `moving` bones (J,).

        It is the mean over the views, up to a constant. The static triangles are rendered once.
        """
        skin, corners = self._body_model.coarse.skin, self._triangles.corners
        moves = ((moving[skin.bones] * skin.weights).sum(1) > 0)[corners].any(1)
        order = np.concatenate([np.flatnonzero(~moves), np.flatnonzero(moves), [-1]])
        order, moving_triangles = order.astype(np.int32), corners[moves]
        static_rasters = [view.draw(posed.points(skin), corners[~moves]) for view in self._views]
        bases = [order[static.faces] for static in static_rasters]
        costs = [v.costs(base, np.arange(base.size)) for v, base in zip(self._views, bases)]

        def energy(candidate: PosedSkeleton) -> float:
            total, rendered = 0.0, []
            for view, static, cost in zip(self._views, static_rasters, costs, strict=True):
                raster = Raster(view.size)
                raster.depths[:], raster.faces[:], raster.starts = (
                    static.depths,
                    static.faces,
                    static.starts[:],
                )
                raster.draw(project(candidate.points(skin), view.matrix), moving_triangles)
                faces, changed = (
                    order.take(raster.faces),
                    np.flatnonzero(raster.faces != static.faces),
                )
                total += float((view.costs(faces, changed) - cost[changed]).sum())
                rendered.append((faces, raster.depths))
            for m, n, transfer in self._pairs:
                first, second = ((*rendered[k], self._colours[k]) for k in (m, n))
                total += _OPTIONS.view_view_weight * _view_view(
                    first, second, transfer, self._triangles.close
                )
            return total / len(rendered)

        return energy

    def doubt(self, posed: PosedSkeleton) -> Floats:
        """(J,) by limb, from the fraction of its pixels that do not match its colour model."""
        outliers, counts = np.zeros((2, len(self._body_model.skeleton)))
        limbs = self._triangles.limbs
        for view, raster in zip(self._views, self._render(posed), strict=True):
            used = inside(raster.faces) & view.known
            faces = raster.faces[used]
            is_outlier = (
                distances(view.body, view.colours[used], faces)
                > _OPTIONS.outlier_distance * MAX_COLOUR_DISTANCE
            )
            outliers += np.bincount(limbs[faces], is_outlier, len(outliers))
            counts += np.bincount(limbs[faces], minlength=len(counts))
        return outliers / (counts + _OPTIONS.prior_count) / _OPTIONS.outlier_fraction

    def suspicion(self, posed: PosedSkeleton) -> Floats:
        """(J,) by limb, from pixels beside the body that have its colours and not the background's.

        They are the only sign of a leg that has slipped onto the other; a passer-by also causes
        them.
        """
        return np.max(
            [self._uncovered(v, r.faces) for v, r in zip(self._views, self._render(posed))], 0
        )

    def _uncovered(self, view: _View, faces: Ints) -> Floats:
        """(J,) `suspicion` in one view."""
        body_model, limbs = self._body_model, self._triangles.limbs
        outline_distances = (
            cv2.distanceTransform((faces < 0).view(np.uint8), cv2.DIST_L2, 3) * view.cell
        )
        candidates = (
            view.foreground
            & (outline_distances > _OPTIONS.search_band[0])
            & (outline_distances < _OPTIONS.search_band[1])
        )
        colours = view.colours[cv2.erode(candidates.view(np.uint8), np.ones((2, 2), np.uint8)) > 0]
        stride, sampled = len(colours) // _OPTIONS.max_samples + 1, np.arange(0, len(limbs), 3)
        pairs = np.broadcast_arrays(colours[::stride, None], sampled[:, None])
        similar = (
            distances(view.body, pairs[0].astype(np.uint8), pairs[1][..., 0])
            < _OPTIONS.match_distance * MAX_COLOUR_DISTANCE
        )
        membership = np.eye(len(body_model.skeleton))[limbs[sampled]]
        matched = similar @ membership > _OPTIONS.match_fraction * membership.sum(0)
        return np.sqrt(matched.sum(0) * stride * view.cell**2 / _OPTIONS.uncovered_area)
