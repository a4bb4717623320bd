"""Moves limbs onto foreground pixels that no body explains, by colour and reach.

Among touching bodies a wrong arm has no contour error: it lies inside someone else, and its pixels
are assigned to the nearest actor. So this considers all actors together, and the colours inside the
outline.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import PosedBody
from ...body.limb_chains import limb_chains
from ...evidence.colour.colour_mixtures import densities
from ...evidence.roi.view_crop import ViewCrop
from ...evidence.silhouettes.occlusion import DepthLayers
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry.outline import project
from ...terms.silhouette_term import SilhouetteEnergy
from ...thread_pool import parallel_map
from ..pose_solver import PoseSolver
from .chain_search import anneal_on_silhouettes

_STEP = 4  # ROI pixels along a cell's side


@dataclass(frozen=True)
class UnexplainedPixelOptions:
    """When unexplained pixels start a limb search, and when its result is taken."""

    neutral_density: float = 4e-6  # the density at which a colour is as likely a part's as not
    min_area: float = 0.003  # square metres unexplained, in a third of the views; a palm is 0.008
    max_tolerated_area: float = 0.009  # square metres; less is searched again only if it grows
    retry_factor: float = 1.6  # times the area that a search left, before the next search
    min_gain: float = 0.002  # square metres by which the silhouette energy must fall
    max_searches: int = 2  # a frame
    colour_weight: float = 0.8  # of a pixel of matching colour, relative to a silhouette pixel
    prior_sigma: float = 1.0  # radians from the prediction


_OPTIONS = UnexplainedPixelOptions()


class _ViewCells:
    """One view's foreground cells, and how well the current poses explain each, from 0 to 1."""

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
            self.explained[own] = self._colour_match(mixture, own, self.parts[own, None])
        # Every edge leaves a line of cells that belong to neither side.
        unexplained = cv2.erode(self._to_grid(self.explained < 0.5), np.ones((2, 2), np.uint8))
        self.unexplained = np.flatnonzero(unexplained[self.cells])
        self.explained[cv2.dilate(unexplained, np.ones((3, 3), np.uint8))[self.cells] == 0] = 1

    def _to_grid(self, values: Floats) -> Floats:
        grid = np.zeros(self.layers.nearest.shape, np.float32)
        grid[self.cells] = values
        return grid

    def _colour_match(self, mixture: Floats, cells: Floats, parts: Floats) -> Floats:
        """From 0 to 1: whether the cells (N,) have a colour of any of their `parts` (N, S)."""
        if self.colours is None:
            return np.ones(len(cells))
        density = densities(mixture, self.colours[cells], np.array(parts, np.int32, order="C")).max(
            1
        )
        return density / (density + _OPTIONS.neutral_density)

    def _limb_colour_match(self, limb: "_Limb", cells: Floats) -> Floats:
        if limb.mixture is None:
            return np.ones(len(cells))
        return self._colour_match(limb.mixture, cells, np.tile(limb.ends, (len(cells), 1)))

    def unexplained_area(self, limb: "_Limb") -> float:
        """The area, in square metres, of unexplained cells that could be this limb's."""
        x, y, depth = project(limb.root[None], self.layers.matrix)[0]
        cell = depth * _STEP / self.roi.focal
        rows, columns = (axis[self.unexplained] for axis in self.cells)
        near = self.unexplained[np.hypot(columns - x, rows - y) * cell < limb.reach]
        return float(self._limb_colour_match(limb, near).sum() * cell**2)

    def evidence(self, limb: "_Limb") -> tuple[Silhouette, Floats]:
        """The foreground that other actors leave, and the colour bonus (h, w) for each cell."""
        others = np.delete(self.layers.distances, limb.actor, axis=0).min(0) == 0
        valid = cv2.subtract(
            self.foreground.known,
            self.layers.enlarged(others * np.uint8(255)) & self.foreground.cover,
        )
        own_cells = (self.owners == limb.actor) & limb.subtree[self.parts] & (self.parts >= 0)
        available = np.where(own_cells, 1, 1 - self.explained) * (self.colours is not None)
        bonus = (
            _OPTIONS.colour_weight
            * available
            * self._limb_colour_match(limb, np.arange(len(own_cells)))
        )
        return Silhouette(self.foreground.cover, valid, self.foreground.contour), self._to_grid(
            bonus
        )


@dataclass(frozen=True, eq=False)
class _Limb:
    actor: int  # index into the solvers
    bones: Bools  # (J,) solved
    subtree: Bools  # (J,) those and all below them
    ends: Floats  # the last two bones: the others have the trunk's colours
    root: Floats  # (3,) in the world
    reach: float  # metres from the root
    mixture: Floats | None


def _limbs(index: int, solver: PoseSolver, mixture: Floats | None) -> list[_Limb]:
    body_model, free, posed_body = solver.body_model, solver.prior.articulation, solver.posed_body
    joints, movable, limbs = posed_body.posed.joints(), free.mask(free.bones), []
    for bones in limb_chains(body_model, movable, movable, whole_body=False):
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


def search_unexplained_pixels(
    solvers: Sequence[PoseSolver], view_crops: Sequence[ViewCrop], mixtures: Sequence[Floats] | None
) -> None:
    """Move the limbs of `solvers` that explain clearly more foreground in another pose.

    `mixtures` holds each actor's colour model; without it, only silhouettes count.
    """
    present_actors = [solver.posed_body for solver in solvers]
    view_cells = parallel_map(
        lambda view_crop: _ViewCells(view_crop, present_actors, mixtures),
        [view_crop for view_crop in view_crops if view_crop.foreground],
    )
    limbs = [
        limb
        for k, solver in enumerate(solvers)
        for limb in _limbs(k, solver, mixtures[k] if mixtures else None)
    ]
    if not (view_cells and limbs):
        return
    areas = np.array(
        parallel_map(lambda view: [view.unexplained_area(limb) for limb in limbs], view_cells)
    )
    limb_areas = np.quantile(areas, 0.65, axis=0) / [
        present_actors[limb.actor].body_model.unit ** 2 for limb in limbs
    ]
    invisibility = [1 / (1 + solvers[limb.actor].contour_support(limb.ends)) for limb in limbs]
    tolerated = [solvers[limb.actor].tolerated_area[limb.ends[-1]] for limb in limbs]
    worth_searching = limb_areas > np.clip(
        tolerated, _OPTIONS.min_area, _OPTIONS.max_tolerated_area
    )
    for choice in np.argsort(-limb_areas * invisibility * worth_searching, kind="stable")[
        : _OPTIONS.max_searches
    ]:
        solver, limb = solvers[limbs[choice].actor], limbs[choice]
        if worth_searching[choice] and not _search_limb(solver, limb, view_cells):
            solver.tolerated_area[limb.ends[-1]] = _OPTIONS.retry_factor * limb_areas[choice]


def _search_limb(solver: PoseSolver, limb: _Limb, view_cells: Sequence[_ViewCells]) -> bool:
    """Whether the limb was moved."""
    body_model, pose = solver.body_model, solver.pose
    silhouettes, bonuses = zip(*parallel_map(lambda view: view.evidence(limb), view_cells))
    views = [(view.roi, silhouette) for view, silhouette in zip(view_cells, silhouettes)]
    energy = SilhouetteEnergy(body_model, views, body_model.posed(pose), limb.subtree, bonuses)
    prior = solver.prior.derived(
        solver.prior.articulation.only(limb.bones), solver.prior.expected, _OPTIONS.prior_sigma
    )
    found = anneal_on_silhouettes(
        body_model, views, pose, prior, solver.context.random, silhouettes=energy
    )
    before, after = energy(
        np.array([pose.rotations, found.rotations]), np.array([pose.translations] * 2)
    )
    solver.searched |= limb.bones
    if better := bool(after < before - _OPTIONS.min_gain * body_model.unit**2):
        solver.replace_bones(limb.bones, found)
    return better
