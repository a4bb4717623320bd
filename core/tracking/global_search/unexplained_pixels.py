"""Gives pixels that nobody explains to the limb that has their colour and can reach them.

Among touching bodies a wrong arm shows no wrong contour: it sinks into someone, and its pixels go
to whoever is nearest. So this looks at all the actors together, and at colours inside the outline.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import Placed
from ...evidence.colour.colour_mixtures import densities
from ...evidence.roi.view_crop import Shot
from ...evidence.silhouettes.occlusion import Layers
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry.outline import project
from ...terms.pose_prior import PosePrior
from ...terms.silhouette_term import SilhouetteEnergy
from ...thread_pool import in_parallel
from ..pose_solver import Attempt
from .chain_search import chains, search

_STEP = 4  # window pixels to a cell
_FAMILIAR = 4e-6  # the density at which a colour is as likely a part's as not
_WORTH_A_SEARCH = 0.003  # square metres left over, in a third of the views; a palm is 0.008
_ALWAYS_WORTH = 0.009  # less is searched again only if it grows
_CLEARLY_MORE = 1.6
_CLEAR_GAIN = 0.002
_MOST_SEARCHES = 2  # a frame
_COLOUR_WORTH = 0.8  # of a silhouette's pixel
_SPREAD = 1.0  # radians from the prediction


class _Picture:
    """One view's foreground cells, and how well the bodies as they stand explain each."""

    def __init__(
        self, shot: Shot, company: Sequence[Placed], mixtures: Sequence[Floats] | None
    ) -> None:
        assert shot.foreground
        self.window, self.foreground = shot.window, shot.foreground
        self.layers = layers = Layers(shot.window, company, _STEP, True, 0.0)
        covered = (shot.foreground.cover[::_STEP, ::_STEP] > 127) & (
            shot.foreground.known[::_STEP, ::_STEP] > 0
        )
        self.cells = np.nonzero(covered)
        self.owners = layers.nearest[self.cells]
        self.parts = np.choose(
            self.owners, [layers.parts(k, self.cells) for k in range(len(company))]
        )
        self.explained = (self.parts >= 0).astype(float)
        self.colours = shot.cell_colours(_STEP)[self.cells] if mixtures and shot.greys else None
        for actor, mixture in enumerate(mixtures or ()) if self.colours is not None else ():
            own = np.flatnonzero((self.owners == actor) & (self.parts >= 0))
            self.explained[own] = self._familiar(mixture, own, self.parts[own, None])
        # Every edge leaves a line of cells that belong to neither side.
        odd = cv2.erode(self._spread(self.explained < 0.5), np.ones((2, 2), np.uint8))
        self.odd = np.flatnonzero(odd[self.cells])
        self.explained[cv2.dilate(odd, np.ones((3, 3), np.uint8))[self.cells] == 0] = 1

    def _spread(self, values: Floats) -> Floats:
        grid = np.zeros(self.layers.nearest.shape, np.float32)
        grid[self.cells] = values
        return grid

    def _familiar(self, mixture: Floats, cells: Floats, parts: Floats) -> Floats:
        """From 0 to 1: whether the cells (N,) have a colour of any of their `parts` (N, S)."""
        if self.colours is None:
            return np.ones(len(cells))
        density = densities(mixture, self.colours[cells], np.array(parts, np.int32, order="C")).max(
            1
        )
        return density / (density + _FAMILIAR)

    def _suits(self, limb: "_Limb", cells: Floats) -> Floats:
        if limb.mixture is None:
            return np.ones(len(cells))
        return self._familiar(limb.mixture, cells, np.tile(limb.ends, (len(cells), 1)))

    def left_over(self, limb: "_Limb") -> float:
        """The area, in square metres, of unexplained cells that could be this limb's."""
        x, y, depth = project(limb.root[None], self.layers.matrix)[0]
        cell = depth * _STEP / self.window.focal
        rows, columns = (axis[self.odd] for axis in self.cells)
        near = self.odd[np.hypot(columns - x, rows - y) * cell < limb.reach]
        return float(self._suits(limb, near).sum() * cell**2)

    def evidence(self, limb: "_Limb") -> tuple[Silhouette, Floats]:
        """The foreground that the others leave, and (h, w) what colour adds for covering a cell."""
        others = np.delete(self.layers.distances, limb.actor, axis=0).min(0) == 0
        known = cv2.subtract(
            self.foreground.known,
            self.layers.enlarged(others * np.uint8(255)) & self.foreground.cover,
        )
        its_own = (self.owners == limb.actor) & limb.carried[self.parts] & (self.parts >= 0)
        open_to_it = np.where(its_own, 1, 1 - self.explained) * (self.colours is not None)
        bonus = _COLOUR_WORTH * open_to_it * self._suits(limb, np.arange(len(its_own)))
        return Silhouette(self.foreground.cover, known, self.foreground.contour), self._spread(
            bonus
        )


@dataclass(frozen=True, eq=False)
class _Limb:
    actor: int
    bones: Bools  # (J,) solved
    carried: Bools  # (J,) those and all below them
    ends: Floats  # the last two bones: the rest is dressed like the trunk
    root: Floats  # (3,) in the world
    reach: float
    mixture: Floats | None


def _limbs(index: int, attempt: Attempt, mixture: Floats | None) -> list[_Limb]:
    figure, free, placed = attempt.figure, attempt.prior.articulation, attempt.placed
    joints, movable, limbs = placed.posed.joints(), free.mask(free.bones), []
    for bones in chains(figure, movable, movable, whole_body=False):
        if bones.sum() > 2:
            reach = 1.25 * np.linalg.norm(np.diff(joints[bones], axis=0), axis=1).sum()
            limbs.append(
                _Limb(
                    index,
                    bones,
                    figure.below(bones),
                    np.flatnonzero(bones)[-2:],
                    joints[bones][0],
                    reach,
                    mixture,
                )
            )
    return limbs


def reclaim(
    attempts: Sequence[Attempt], shots: Sequence[Shot], mixtures: Sequence[Floats] | None
) -> None:
    """Move the limbs of `attempts` that explain clearly more of the pictures somewhere else."""
    company = [attempt.placed for attempt in attempts]
    pictures = in_parallel(
        lambda shot: _Picture(shot, company, mixtures), [shot for shot in shots if shot.foreground]
    )
    limbs = [
        limb
        for k, attempt in enumerate(attempts)
        for limb in _limbs(k, attempt, mixtures[k] if mixtures else None)
    ]
    if not (pictures and limbs):
        return
    areas = np.array(
        in_parallel(lambda picture: [picture.left_over(limb) for limb in limbs], pictures)
    )
    claims = np.quantile(areas, 0.65, axis=0) / [
        company[limb.actor].figure.unit ** 2 for limb in limbs
    ]
    idle = [1 / (1 + attempts[limb.actor].seen(limb.ends)) for limb in limbs]
    endured = [attempts[limb.actor].unclaimed[limb.ends[-1]] for limb in limbs]
    worth = claims > np.clip(endured, _WORTH_A_SEARCH, _ALWAYS_WORTH)
    for choice in np.argsort(-claims * idle * worth, kind="stable")[:_MOST_SEARCHES]:
        attempt, limb = attempts[limbs[choice].actor], limbs[choice]
        if worth[choice] and not _search(attempt, limb, pictures):
            attempt.unclaimed[limb.ends[-1]] = _CLEARLY_MORE * claims[choice]


def _search(attempt: Attempt, limb: _Limb, pictures: Sequence[_Picture]) -> bool:
    """Whether the limb was moved."""
    figure, pose = attempt.figure, attempt.pose
    silhouettes, bonuses = zip(*in_parallel(lambda picture: picture.evidence(limb), pictures))
    views = [(picture.window, silhouette) for picture, silhouette in zip(pictures, silhouettes)]
    energy = SilhouetteEnergy(figure, views, figure.posed(pose), limb.carried, bonuses)
    prior = PosePrior(
        figure, attempt.prior.articulation.only(limb.bones), attempt.prior.expected, _SPREAD
    )
    found = search(figure, views, pose, prior, attempt.moment.random, silhouettes=energy)
    before, after = energy(
        np.array([pose.rotations, found.rotations]), np.array([pose.translations] * 2)
    )
    attempt.searched |= limb.bones
    if better := bool(after < before - _CLEAR_GAIN * figure.unit**2):
        attempt.jump(limb.bones, found)
    return better
