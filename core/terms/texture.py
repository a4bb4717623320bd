"""A point of the surface should be where its texture has gone since the last frame."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..arrays import Floats, Image, Ints
from ..evidence.flow import Tracks, follow_patches
from ..evidence.palette import PALETTE, unfamiliar
from ..evidence.shot import Shot, enough_of
from ..evidence.sift import match_features
from ..kernels import in_parallel
from ..model.kinematics import Posed
from ..model.outline import project
from ..model.raster import Raster, barycentric
from .constraints import Constraints, Fixed, Term
from .cue import Cue, Moment, Past

_ROUGH_LEVELS, _FINE_LEVELS = (2, 1), (0,)
_GRID = 8  # pixels between patches
_SAME_SURFACE = 0.05  # metres of depth
_SQUARELY = 0.35  # cosine between a patch's normal and its ray
_MOST_STRETCH = 2.0
_VAGUEST = 0.35  # pixels
_SLIP = 0.003  # metres by which cloth moves over the body in a frame
_TOLERANCE = 2.5  # noises
_CORRELATED = 0.08  # metres: patches within this square count as one measurement
# Flow's errors add up from frame to frame, so it is trusted less than its noise alone would say.
_POSE_TRUST, _SURFACE_TRUST = 0.2, 0.7
_LONE_TRUST = 0.8  # for the pose, where no sharp silhouette can do better
_SIFT_NOISE = 0.7  # pixels
_SIFT_WORTH = 0.05  # metres: the side of the patch that a feature stands for


@dataclass(frozen=True, eq=False)
class Anchors:
    """Points of the last picture, fixed to the surface that was seen there."""

    pixels: Floats  # (N, 2)
    corners: Ints  # (N, 3) proxy vertices
    shares: Floats  # (N, 3)
    unscreen: Floats  # (N, 2, 2): from offsets in the picture to shares of the triangle's sides
    kept: Ints  # (N,) which of the points that were offered


class _Seen:
    """What one view saw of the actor in the last frame."""

    def __init__(self, moment: Moment, past: Past, shot: Shot) -> None:
        self.before, self.after = past.shots[shot.name], shot
        self._triangles = moment.figure.proxy.topology.triangles
        self._screen = project(past.posed.points(past.skin), self.before.window.matrix)
        width, height = self.before.window.size
        half = Raster((width // 2, height // 2)).draw(self._screen * [0.5, 0.5, 1], self._triangles)
        for other in past.others:
            triangles = other.figure.coarse.topology.triangles
            half.draw(
                project(other.posed.points(other.figure.coarse.skin), self.before.window.matrix)
                * [0.5, 0.5, 1],
                triangles,
            )
        self._faces, self.depths = half.faces, half.depths
        seen = (half.faces >= 0) & (half.faces < len(self._triangles))
        seen &= self.before.window.filmed[::2, ::2] > 0
        if (palette := moment.memory.get(PALETTE)) is not None:
            # A limb that is a little off would otherwise take hold of whatever is behind it.
            seen &= unfamiliar(self.before, palette) == 0
        cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
        self.on_actor: Image = cv2.erode(seen.view(np.uint8), cross)  # at half size, as the depths
        np.putmask(self.depths, self.on_actor == 0, np.inf)

    def anchor(self, pixels: Floats) -> Anchors:
        x, y = ((pixels + 0.5) / 2).astype(int).T
        kept = np.flatnonzero(self.on_actor[y, x])
        corners = self._triangles[self._faces[y[kept], x[kept]]]
        screen = self._screen[corners]
        sides = screen[:, 1:] - screen[:, :1]
        normals = np.cross(sides[:, 0], sides[:, 1])
        slopes = np.hypot(normals[:, 0], normals[:, 1]) / self.before.window.pixel
        square = np.abs(normals[:, 2]) > _SQUARELY * np.hypot(slopes, normals[:, 2])
        kept, corners, screen = kept[square], corners[square], screen[square]
        (a, c), (b, d) = np.moveaxis(sides[square, :, :2], 0, -1)
        unscreen = np.moveaxis(np.array([[d, -b], [-c, a]]) / (a * d - b * c), -1, 0)
        return Anchors(pixels[kept], corners, barycentric(screen, pixels[kept]), unscreen, kept)


class _TextureCue(Cue):
    def __init__(self, moment: Moment) -> None:
        super().__init__(moment)
        past = moment.past
        self._rows: list[Constraints] = []  # by view
        self._views: list[_Seen] = []
        if past:
            filmed = [name for name, shot in past.shots.items() if shot.greys]
            shots = [
                s for s in enough_of(moment.shots, moment.frame) if s.greys and s.name in filmed
            ]
            self._views = in_parallel(lambda shot: _Seen(moment, past, shot), shots)

    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        """Loose cloth says little about the bones under it."""
        terms: list[Term] = []
        trust = _POSE_TRUST if self.moment.sharply_outlined else _LONE_TRUST
        for rows in self._joined():
            drift = self.moment.spreads[rows.corners[:, 0]] ** 2
            growth = 1 + drift / (rows.tolerances / _TOLERANCE) ** 2
            terms.append(
                Fixed(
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

    def surface_terms(self, posed: Posed) -> list[Term]:
        return [
            Fixed(replace(rows, weights=_SURFACE_TRUST * rows.weights)) for rows in self._joined()
        ]

    def _constrain(self, seen: _Seen, anchors: Anchors, tracks: Tracks, side: float) -> Constraints:
        """The Plücker line of each track, as two planes along the axes of its uncertainty."""
        assert self.moment.past
        window, unit = seen.after.window, self.moment.figure.unit
        (xx, xy), (_, yy) = np.moveaxis(tracks.information, 0, -1)
        angle, spread = np.arctan2(2 * xy, xx - yy) / 2, np.hypot((xx - yy) / 2, xy)
        angles = np.concatenate([angle, angle + np.pi / 2])
        sureness = np.concatenate([(xx + yy) / 2 + spread, (xx + yy) / 2 - spread])
        sure = np.flatnonzero(sureness > _VAGUEST**-2)
        angles, sureness, track = angles[sure], sureness[sure], sure % len(angle)
        found, pixels = tracks.found[track], tracks.pixels[track]
        planes = window.planes(pixels, np.column_stack([np.cos(angles), np.sin(angles)]))
        variances = window.pixel**2 / sureness + (_SLIP * unit) ** 2
        weights = min(1.0, side / (_CORRELATED * unit)) ** 2 / variances
        corners, shares = anchors.corners[found], anchors.shares[found]
        tolerances = _TOLERANCE * np.sqrt(variances)
        return Constraints(self.moment.past.skin, corners, shares, planes, weights, tolerances)


class FlowCue(_TextureCue):
    """Patches on a grid, followed again in each round from where the body then puts them."""

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment)
        self._anchors = in_parallel(self._grid, self._views)

    @staticmethod
    def _grid(seen: _Seen) -> Anchors:
        rows, columns = np.nonzero(seen.on_actor[:: _GRID // 2, :: _GRID // 2])
        return seen.anchor(np.column_stack([columns, rows]) * float(_GRID))

    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        if not self.moment.past:
            return []
        points = posed.points(self.moment.past.skin)
        reach = _SAME_SURFACE * self.moment.figure.unit

        def follow(view: int) -> Constraints:
            seen, anchors = self._views[view], self._anchors[view]
            now = project(points, seen.after.window.matrix)[anchors.corners][:, :, :2]
            warps = (now[:, 1:] - now[:, :1]).swapaxes(1, 2) @ anchors.unscreen
            area = warps[:, 0, 0] * warps[:, 1, 1] - warps[:, 0, 1] * warps[:, 1, 0]
            usable = np.flatnonzero(
                (area > 1 / _MOST_STRETCH) & ((warps**2).sum((1, 2)) < 1 + _MOST_STRETCH**2)
            )
            usable = usable[:: 2 if rough else 1]
            guesses = np.einsum("nk,nkd->nd", anchors.shares, now)
            tracks = follow_patches(
                seen.before.greys,
                seen.after.greys,
                seen.depths,
                anchors.pixels[usable],
                guesses[usable],
                warps[usable],
                reach,
                _ROUGH_LEVELS if rough else _FINE_LEVELS,
            )
            tracks = Tracks(usable[tracks.found], tracks.pixels, tracks.information)
            return self._constrain(
                seen, anchors, tracks, _GRID * seen.after.window.pixel * (2 if rough else 1)
            )

        self._rows = in_parallel(follow, range(len(self._views)))
        return super().terms(posed, rough)


class SiftCue(_TextureCue):
    """Features matched once, wherever they went."""

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment)
        self._rows = in_parallel(self._match, self._views)

    def _match(self, seen: _Seen) -> Constraints:
        on_actor = cv2.resize(seen.on_actor, seen.before.window.size)
        before, after = match_features(seen.before.greys[0], on_actor, seen.after.greys[0])
        anchors = seen.anchor(before)
        count = len(anchors.kept)
        information = np.tile(np.eye(2) / _SIFT_NOISE**2, (count, 1, 1))
        tracks = Tracks(np.arange(count), after[anchors.kept], information)
        return self._constrain(seen, anchors, tracks, 2 * _SIFT_WORTH * self.moment.figure.unit)
