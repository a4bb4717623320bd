"""The texture terms: surface points follow optical flow or SIFT matches from the last frame."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..arrays import Floats, Ints
from ..body.kinematics import PosedSkeleton
from ..evidence.colour.colour_histogram import rare_colour_mask
from ..evidence.features.optical_flow import Tracks, track_patches
from ..evidence.features.sift import match_features
from ..evidence.features.surface_anchors import Anchors, VisibleSurface
from ..evidence.roi.view_crop import ViewCrop, view_subset
from ..geometry.outline import project
from ..geometry.raster import Raster
from ..jit import gil_kernel
from ..job.observations import FlowObservation
from ..thread_pool import parallel_map
from .support.constraints import Constraints, FixedTerm, Term
from .support.cue import Cue
from .support.frame_context import FrameContext, PreviousFrame

_HALF_SIZE = np.array([[0.5], [0.5], [1.0]])  # scales a projection matrix to half resolution
_MIN_COVER = 64  # of 255, in an estimated mask, for a pixel to be on the actor
_MAX_TRACK_SIGMA = 0.35  # pixels: the largest sigma of a track's axis that is used


@dataclass(frozen=True)
class TextureOptions:
    """Sampling, noise and weights of the flow and SIFT terms. Lengths are for an adult."""

    rough_levels: tuple[int, ...] = (2, 1)  # of the image pyramid, in the rough round
    fine_levels: tuple[int, ...] = (0,)  # and in the fine round
    patch_spacing: int = 8  # pixels
    depth_threshold: float = 0.05  # metres of depth within which pixels are on the same surface
    slip_sigma: float = 0.003  # metres by which cloth moves over the body in a frame
    tolerance: float = 2.5  # sigmas: the scale of the robust loss
    correlation_length: float = 0.08  # metres: patches within this square are one measurement
    pose_weight: float = 0.2  # below 1 because flow errors accumulate from frame to frame
    maskless_pose_weight: float = 0.55  # the same, where there are no exact silhouettes
    surface_weight: float = 0.7  # the same, in surface capture
    sift_sigma: float = 0.7  # pixels
    sift_patch_size: float = 0.05  # metres: the size of the patch that a feature stands for


_OPTIONS = TextureOptions()


class _PreviousView(VisibleSurface):
    """The actor's visible surface in one view of the previous frame."""

    def __init__(self, context: FrameContext, past: PreviousFrame, view_crop: ViewCrop) -> None:
        self.before, self.after = past.view_crops[view_crop.name], view_crop
        roi, triangles = self.before.roi, context.body_model.proxy.topology.triangles
        points, halved = past.posed.points(past.skin), roi.matrix * _HALF_SIZE
        half = Raster((roi.size[0] // 2, roi.size[1] // 2))
        half.draw(project(points, halved), triangles)
        for other in past.others:
            coarse = other.body_model.coarse
            half.draw(project(other.posed.points(coarse.skin), halved), coarse.topology.triangles)
        allowed = roi.valid_mask[::2, ::2].copy()
        if context.network and (palette := context.network.colour_histogram) is not None:
            # A slightly misaligned limb would otherwise be anchored to the background.
            allowed &= ~rare_colour_mask(self.before, palette)
        super().__init__(half, project(points, roi.matrix), triangles, allowed, roi.pixel)
        cells = np.argwhere(
            self.on_actor[:: _OPTIONS.patch_spacing // 2, :: _OPTIONS.patch_spacing // 2]
        )
        self.grid = self.anchor(cells[:, ::-1] * float(_OPTIONS.patch_spacing))


@gil_kernel
def _constrained_axes(information: Floats) -> tuple[Ints, Floats, Floats]:
    """The well-constrained eigenvectors of the tracks' information matrices (N, 2, 2).

    Returns their tracks (n,), their directions (n, 2) and their eigenvalues (n,) in 1 / pixels².
    """
    capacity, n = 2 * len(information), 0
    tracks, axes, precisions = (
        np.empty(capacity, np.int64),
        np.empty((capacity, 2)),
        np.empty(capacity),
    )
    for k in range(len(information)):
        xx, xy, yy = information[k, 0, 0], information[k, 0, 1], information[k, 1, 1]
        angle, half_gap = np.arctan2(2 * xy, xx - yy) / 2, np.hypot((xx - yy) / 2, xy)
        x, y = np.cos(angle), np.sin(angle)
        for _ in range(2):
            tracks[n], axes[n, 0], axes[n, 1], precisions[n] = k, x, y, (xx + yy) / 2 + half_gap
            n += precisions[n] > _MAX_TRACK_SIGMA**-2
            x, y, half_gap = -y, x, -half_gap
    return tracks[:n], axes[:n], precisions[:n]


class _TextureCue(Cue):
    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        past = context.past
        self._rows: list[Constraints] = []  # by view
        self._views: list[_PreviousView] = []
        if past:
            filmed = [name for name, view_crop in past.view_crops.items() if view_crop.greys]
            view_crops = [
                s
                for s in view_subset(context.view_crops, context.frame)
                if s.greys and s.name in filmed
            ]
            self._views = parallel_map(
                lambda view_crop: _PreviousView(context, past, view_crop), view_crops
            )

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        """Down-weights loose cloth, which constrains the bones under it only weakly."""
        terms: list[Term] = []
        weight = (
            _OPTIONS.pose_weight
            if self.context.has_exact_silhouettes
            else _OPTIONS.maskless_pose_weight
        )
        for rows in self._joined():
            cloth_variances = self.context.vertex_sigmas[rows.corners[:, 0]] ** 2
            inflation = 1 + cloth_variances / (rows.tolerances / _OPTIONS.tolerance) ** 2
            terms.append(
                FixedTerm(
                    replace(
                        rows,
                        weights=weight * rows.weights / inflation,
                        tolerances=rows.tolerances * inflation**0.5,
                    )
                )
            )
        return terms

    def _joined(self) -> list[Constraints]:
        """The views merged into two terms: each has an overhead, but two can run in parallel."""
        return [Constraints.joined(half) for half in (self._rows[::2], self._rows[1::2]) if half]

    def surface_terms(self, posed: PosedSkeleton) -> list[Term]:
        return [
            FixedTerm(replace(rows, weights=_OPTIONS.surface_weight * rows.weights))
            for rows in self._joined()
        ]

    def stored_flow(self) -> FlowObservation | None:
        if not (self._rows and (past := self.context.past)):
            return None
        rows = Constraints.joined(self._rows)
        return FlowObservation(
            past.frame,
            rows.corners.astype(np.uint16),
            rows.shares.astype(np.float16),
            rows.planes[:, :3].astype(np.float16),
            -rows.residuals(past.posed.points(past.skin)).astype(np.float32),
            rows.weights.astype(np.float32),
            rows.tolerances.astype(np.float16),
        )

    def _constrain(
        self, view: _PreviousView, anchors: Anchors, tracks: Tracks, side: float
    ) -> Constraints:
        """The Plücker line of each track, as two planes along the axes of its uncertainty."""
        assert self.context.past
        roi, unit = view.after.roi, self.context.body_model.unit
        information, mask = tracks.information, view.after.silhouettes.get(self.context.actor.name)
        if mask and mask.occluded is not None:  # a track off the mask follows the occluder
            x, y = np.clip(np.rint(tracks.pixels), 0, np.subtract(roi.size, 1)).astype(int).T
            information = information * (mask.cover[y, x] > _MIN_COVER)[:, None, None]
        track, axes, precisions = _constrained_axes(information)
        found, planes = tracks.found[track], roi.planes(tracks.pixels.take(track, 0), axes)
        variances = roi.pixel**2 / precisions + (_OPTIONS.slip_sigma * unit) ** 2
        weights = min(1.0, side / (_OPTIONS.correlation_length * unit)) ** 2 / variances
        corners, shares = anchors.corners.take(found, 0), anchors.shares.take(found, 0)
        tolerances = _OPTIONS.tolerance * np.sqrt(variances)
        return Constraints(self.context.past.skin, corners, shares, planes, weights, tolerances)


class FlowCue(_TextureCue):
    """Optical flow of patches on a grid, tracked again in each round from the current pose."""

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        if not self.context.past:
            return []
        points = posed.points(self.context.past.skin)
        depth_threshold = _OPTIONS.depth_threshold * self.context.body_model.unit

        def track_view(view: _PreviousView) -> Constraints:
            anchors, stride = view.grid, 2 if rough else 1
            usable, guesses, warps = anchors.transfer(
                project(points, view.after.roi.matrix), stride
            )
            tracks = track_patches(
                view.before.greys,
                view.after.greys,
                view.depths,
                anchors.pixels.take(usable, 0),
                guesses,
                warps,
                depth_threshold,
                _OPTIONS.rough_levels if rough else _OPTIONS.fine_levels,
            )
            tracks = Tracks(usable[tracks.found], tracks.pixels, tracks.information)
            return self._constrain(
                view, anchors, tracks, _OPTIONS.patch_spacing * view.after.roi.pixel * stride
            )

        self._rows = parallel_map(track_view, self._views)
        return super().terms(posed, rough)


class SiftCue(_TextureCue):
    """SIFT features, matched once per frame and independently of the pose."""

    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        self._rows = parallel_map(self._match, self._views)

    def _match(self, view: _PreviousView) -> Constraints:
        on_actor = cv2.resize(view.on_actor, view.before.roi.size)
        before, after = match_features(view.before.greys[0], on_actor, view.after.greys[0])
        anchors = view.anchor(before)
        count = len(anchors.kept)
        information = np.tile(np.eye(2) / _OPTIONS.sift_sigma**2, (count, 1, 1))
        tracks = Tracks(np.arange(count), after[anchors.kept], information)
        return self._constrain(
            view, anchors, tracks, 2 * _OPTIONS.sift_patch_size * self.context.body_model.unit
        )
