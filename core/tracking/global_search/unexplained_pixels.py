"""Gives pixels that nobody explains to the limb that has their colour and can reach them.

Among touching bodies a wrong arm shows no wrong contour: it sinks into someone, and its pixels go
to whoever is nearest. So this looks at all the actors together, and at colours inside the outline.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import PosedBody
from ...evidence.colour.colour_mixtures import densities
from ...evidence.roi.view_crop import ViewCrop
from ...evidence.silhouettes.occlusion import DepthLayers
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry.outline import project
from ...terms.silhouette_term import SilhouetteEnergy
from ...thread_pool import parallel_map
from ..pose_solver import PoseSolver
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
        self,
        view_crop: ViewCrop,
        present_actors: Sequence[PosedBody],
        mixtures: Sequence[Floats] | None,
    ) -> None:
        assert view_crop.foreground
        self.roi, self.foreground = view_crop.roi, view_crop.foreground
        self.layers = layers = DepthLayers(view_crop.roi, present_actors, _STEP, True, 0.0)
        covered = (view_crop.foreground.cover[::_STEP, ::_STEP] > 127) & (
            view_crop.foreground.known[::_STEP, ::_STEP] > 0
        )
        self.cells = np.nonzero(covered)
        self.owners = layers.nearest[self.cells]
        self.parts = np.choose(
            self.owners, [layers.parts(k, self.cells) for k in range(len(present_actors))]
        )
        self.explained = (self.parts >= 0).astype(float)
        self.colours = (
            view_crop.cell_colours(_STEP)[self.cells] if mixtures and view_crop.greys else None
        )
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
        cell = depth * _STEP / self.roi.focal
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


def _limbs(index: int, solver: PoseSolver, mixture: Floats | None) -> list[_Limb]:
    body_model, free, posed_body = solver.body_model, solver.prior.articulation, solver.posed_body
    joints, movable, limbs = posed_body.posed.joints(), free.mask(free.bones), []
    for bones in chains(body_model, movable, movable, whole_body=False):
        if bones.sum() > 2:
            reach = 1.25 * np.linalg.norm(np.diff(joints[bones], axis=0), axis=1).sum()
            limbs.append(
                _Limb(
                    index,
                    bones,
                    body_model.below(bones),
                    np.flatnonzero(bones)[-2:],
                    joints[bones][0],
                    reach,
                    mixture,
                )
            )
    return limbs


def reclaim(
    solvers: Sequence[PoseSolver], view_crops: Sequence[ViewCrop], mixtures: Sequence[Floats] | None
) -> None:
    """Move the limbs of `solvers` that explain clearly more of the pictures somewhere else."""
    present_actors = [solver.posed_body for solver in solvers]
    pictures = parallel_map(
        lambda view_crop: _Picture(view_crop, present_actors, mixtures),
        [view_crop for view_crop in view_crops if view_crop.foreground],
    )
    limbs = [
        limb
        for k, solver in enumerate(solvers)
        for limb in _limbs(k, solver, mixtures[k] if mixtures else None)
    ]
    if not (pictures and limbs):
        return
    areas = np.array(
        parallel_map(lambda picture: [picture.left_over(limb) for limb in limbs], pictures)
    )
    claims = np.quantile(areas, 0.65, axis=0) / [
        present_actors[limb.actor].body_model.unit ** 2 for limb in limbs
    ]
    idle = [1 / (1 + solvers[limb.actor].seen(limb.ends)) for limb in limbs]
    endured = [solvers[limb.actor].tolerated_area[limb.ends[-1]] for limb in limbs]
    worth = claims > np.clip(endured, _WORTH_A_SEARCH, _ALWAYS_WORTH)
    for choice in np.argsort(-claims * idle * worth, kind="stable")[:_MOST_SEARCHES]:
        solver, limb = solvers[limbs[choice].actor], limbs[choice]
        if worth[choice] and not _search(solver, limb, pictures):
            solver.tolerated_area[limb.ends[-1]] = _CLEARLY_MORE * claims[choice]


def _search(solver: PoseSolver, limb: _Limb, pictures: Sequence[_Picture]) -> bool:
    """Whether the limb was moved."""
    body_model, pose = solver.body_model, solver.pose
    silhouettes, bonuses = zip(*parallel_map(lambda picture: picture.evidence(limb), pictures))
    views = [(picture.roi, silhouette) for picture, silhouette in zip(pictures, silhouettes)]
    energy = SilhouetteEnergy(body_model, views, body_model.posed(pose), limb.carried, bonuses)
    prior = solver.prior.derived(
        solver.prior.articulation.only(limb.bones), solver.prior.expected, _SPREAD
    )
    found = search(body_model, views, pose, prior, solver.context.random, silhouettes=energy)
    before, after = energy(
        np.array([pose.rotations, found.rotations]), np.array([pose.translations] * 2)
    )
    solver.searched |= limb.bones
    if better := bool(after < before - _CLEAR_GAIN * body_model.unit**2):
        solver.jump(limb.bones, found)
    return better
