"""A point of the surface should be where its texture has gone since the last frame."""

from dataclasses import replace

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
from ..thread_pool import parallel_map
from .support.constraints import Constraints, FixedTerm, Term
from .support.cue import Cue
from .support.frame_context import FrameContext, PreviousFrame

_ROUGH_LEVELS, _FINE_LEVELS = (2, 1), (0,)
_GRID = 8  # pixels between patches
_SAME_SURFACE = 0.05  # metres of depth
_HALVED = np.array([[0.5], [0.5], [1.0]])
_VAGUEST = 0.35  # pixels
_SLIP = 0.003  # metres by which cloth moves over the body in a frame
_TOLERANCE = 2.5  # noises
_CORRELATED = 0.08  # metres: patches within this square count as one measurement
# Flow's errors add up from frame to frame, so it is trusted less than its noise alone would say.
_POSE_TRUST, _SURFACE_TRUST = 0.2, 0.7
_LONE_TRUST = 0.55  # for the pose, where no sharp silhouette can do better
_SIFT_NOISE = 0.7  # pixels
_SIFT_WORTH = 0.05  # metres: the side of the patch that a feature stands for


class _Seen(VisibleSurface):
    """What one view saw of the actor in the last frame."""

    def __init__(self, context: FrameContext, past: PreviousFrame, view_crop: ViewCrop) -> None:
        self.before, self.after = past.view_crops[view_crop.name], view_crop
        roi, triangles = self.before.roi, context.body_model.proxy.topology.triangles
        points, halved = past.posed.points(past.skin), roi.matrix * _HALVED
        half = Raster((roi.size[0] // 2, roi.size[1] // 2))
        half.draw(project(points, halved), triangles)
        for other in past.others:
            coarse = other.body_model.coarse
            half.draw(project(other.posed.points(coarse.skin), halved), coarse.topology.triangles)
        allowed = roi.valid_mask[::2, ::2].copy()
        if context.network and (palette := context.network.colour_histogram) is not None:
            # A limb that is a little off would otherwise take hold of whatever is behind it.
            allowed &= ~rare_colour_mask(self.before, palette)
        super().__init__(half, project(points, roi.matrix), triangles, allowed, roi.pixel)
        cells = np.argwhere(self.on_actor[:: _GRID // 2, :: _GRID // 2])
        self.grid = self.anchor(cells[:, ::-1] * float(_GRID))


@gil_kernel
def _sure_axes(information: Floats) -> tuple[Ints, Floats, Floats]:
    """The axes along which tracks (N, 2, 2) are sure: whose (n,), which way (n, 2), how sure."""
    most, n = 2 * len(information), 0
    tracks, axes, sureness = np.empty(most, np.int64), np.empty((most, 2)), np.empty(most)
    for k in range(len(information)):
        xx, xy, yy = information[k, 0, 0], information[k, 0, 1], information[k, 1, 1]
        angle, spread = np.arctan2(2 * xy, xx - yy) / 2, np.hypot((xx - yy) / 2, xy)
        x, y = np.cos(angle), np.sin(angle)
        for _ in range(2):
            tracks[n], axes[n, 0], axes[n, 1], sureness[n] = k, x, y, (xx + yy) / 2 + spread
            n += sureness[n] > _VAGUEST**-2
            x, y, spread = -y, x, -spread
    return tracks[:n], axes[:n], sureness[:n]


class _TextureCue(Cue):
    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        past = context.past
        self._rows: list[Constraints] = []  # by view
        self._views: list[_Seen] = []
        if past:
            filmed = [name for name, view_crop in past.view_crops.items() if view_crop.greys]
            view_crops = [
                s
                for s in view_subset(context.view_crops, context.frame)
                if s.greys and s.name in filmed
            ]
            self._views = parallel_map(
                lambda view_crop: _Seen(context, past, view_crop), view_crops
            )

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        """Loose cloth says little about the bones under it."""
        terms: list[Term] = []
        trust = _POSE_TRUST if self.context.has_exact_silhouettes else _LONE_TRUST
        for rows in self._joined():
            drift = self.context.spreads[rows.corners[:, 0]] ** 2
            growth = 1 + drift / (rows.tolerances / _TOLERANCE) ** 2
            terms.append(
                FixedTerm(
                    replace(
                        rows,
                        weights=trust * rows.weights / growth,
                        tolerances=rows.tolerances * growth**0.5,
                    )
                )
            )
        return terms

    def _joined(self) -> list[Constraints]:
        """As two terms, since each has a fixed cost in every step, and two can run side by side."""
        return [Constraints.joined(half) for half in (self._rows[::2], self._rows[1::2]) if half]

    def surface_terms(self, posed: PosedSkeleton) -> list[Term]:
        return [
            FixedTerm(replace(rows, weights=_SURFACE_TRUST * rows.weights))
            for rows in self._joined()
        ]

    def _constrain(self, seen: _Seen, anchors: Anchors, tracks: Tracks, side: float) -> Constraints:
        """The Plücker line of each track, as two planes along the axes of its uncertainty."""
        assert self.context.past
        roi, unit = seen.after.roi, self.context.body_model.unit
        track, axes, sureness = _sure_axes(tracks.information)
        found, planes = tracks.found[track], roi.planes(tracks.pixels.take(track, 0), axes)
        variances = roi.pixel**2 / sureness + (_SLIP * unit) ** 2
        weights = min(1.0, side / (_CORRELATED * unit)) ** 2 / variances
        corners, shares = anchors.corners.take(found, 0), anchors.shares.take(found, 0)
        tolerances = _TOLERANCE * np.sqrt(variances)
        return Constraints(self.context.past.skin, corners, shares, planes, weights, tolerances)


class FlowCue(_TextureCue):
    """Patches on a grid, followed again in each round from where the body then puts them."""

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        if not self.context.past:
            return []
        points = posed.points(self.context.past.skin)
        reach = _SAME_SURFACE * self.context.body_model.unit

        def follow(seen: _Seen) -> Constraints:
            anchors, stride = seen.grid, 2 if rough else 1
            usable, guesses, warps = anchors.transfer(
                project(points, seen.after.roi.matrix), stride
            )
            tracks = track_patches(
                seen.before.greys,
                seen.after.greys,
                seen.depths,
                anchors.pixels.take(usable, 0),
                guesses,
                warps,
                reach,
                _ROUGH_LEVELS if rough else _FINE_LEVELS,
            )
            tracks = Tracks(usable[tracks.found], tracks.pixels, tracks.information)
            return self._constrain(seen, anchors, tracks, _GRID * seen.after.roi.pixel * stride)

        self._rows = parallel_map(follow, self._views)
        return super().terms(posed, rough)


class SiftCue(_TextureCue):
    """Features matched once, wherever they went."""

    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        self._rows = parallel_map(self._match, self._views)

    def _match(self, seen: _Seen) -> Constraints:
        on_actor = cv2.resize(seen.on_actor, seen.before.roi.size)
        before, after = match_features(seen.before.greys[0], on_actor, seen.after.greys[0])
        anchors = seen.anchor(before)
        count = len(anchors.kept)
        information = np.tile(np.eye(2) / _SIFT_NOISE**2, (count, 1, 1))
        tracks = Tracks(np.arange(count), after[anchors.kept], information)
        return self._constrain(
            seen, anchors, tracks, 2 * _SIFT_WORTH * self.context.body_model.unit
        )
