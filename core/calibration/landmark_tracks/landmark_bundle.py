"""Bundle adjustment on a moving person: cameras, clocks, landmarks and limb lengths together.

It minimises Σ ρ(‖project(camera, X) − trail(t + offset)‖) + Σ ρ(‖Xᵢ − Xⱼ‖ − length) + priors, with
Cauchy's loss ρ. Limbs that keep their length are what tells focal lengths from distances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Bools, Floats
from ...body import landmarks
from ...evidence.people.triangulation import Rays
from ...geometry.camera import Camera
from ...geometry.camera_update import updated_camera
from .landmark_track import MIRROR, UPPER, USED, LandmarkTrack
from .limb_lengths import ENDS, KINDS, REACH, LimbLengths, spans

CLOCK, UNKNOWNS = 8, 9  # a view's unknowns are those of `updated_camera`, and then its offset
FIXED = 1e-7  # as a spread

_NOISE = 0.6 * landmarks.SPREADS[USED] / landmarks.ADULT_REACH  # reaches
_MEMORY = 0.25  # seconds for which the network's errors persist, and so count once
_MOST_MOMENTS = 100
_BUILD_SPREAD = 1.0  # slacks by which the actor's limbs may differ from the build's
_DELTA = 1e-6
_SETTLED = 1e-4  # of the cost


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """C views of one person at F moments."""

    cameras: tuple[Camera, ...]
    tracks: tuple[LandmarkTrack, ...]
    offsets: Floats  # (C,) seconds into each footage at which the scene's time is 0
    times: Floats  # (F,)
    flips: Bools  # (C, F, L) where a trail has left for right
    points: Floats  # (F, L, 3)

    @classmethod
    def of(
        cls, cameras: Sequence[Camera], tracks: Sequence[LandmarkTrack], offsets: Floats
    ) -> "Reconstruction":
        """Triangulated, at moments that two views see."""
        times = shared_times(tracks, offsets)
        flips = np.zeros((len(tracks), len(times), len(USED)), bool)
        scene = cls(tuple(cameras), tuple(tracks), offsets, times, flips, np.zeros(0))
        return scene.triangulated().unflipped().triangulated()

    def seen(self, later: float = 0.0) -> tuple[Floats, Floats]:
        """Pixels (C, F, L, 2) and weights (C, F, L), with flips undone."""
        found = [t.at(self.times + o + later) for t, o in zip(self.tracks, self.offsets)]
        pixels, weights = (np.array(part) for part in zip(*found))
        return (
            np.where(self.flips[..., None], pixels[:, :, MIRROR], pixels),
            np.where(self.flips, weights[..., MIRROR], weights),
        )

    def rays(self) -> Rays:
        """To the F·L points."""
        pixels, weights = self.seen()
        directions = [c.rays(own.reshape(-1, 2)) for c, own in zip(self.cameras, pixels)]
        origins = np.array([camera.position for camera in self.cameras])
        return Rays(origins, np.array(directions), weights.reshape(len(origins), -1))

    def triangulated(self) -> "Reconstruction":
        rays = self.rays()
        points = rays.nearest(rays.weights)
        if len(self.cameras) > 2:
            depth = np.median(np.linalg.norm(points - rays.origins[0], axis=1))
            tolerance = 0.04 * self.tracks[0].size * depth / max(self.cameras[0].focal)
            for _ in range(3):
                points = rays.nearest(
                    rays.weights / (1 + (rays.distances(points) / tolerance) ** 2)
                )
        return replace(self, points=points.reshape(len(self.times), -1, 3))

    def projected(self) -> Floats:
        return np.array([camera.project(self.points) for camera in self.cameras])

    def distances(self) -> Floats:
        """(C,) reaches: each view's median distance from the points; NaN if it sees none."""
        pixels, weights = self.seen()
        apart = np.linalg.norm(self.projected() - pixels, axis=-1)
        return np.array(
            [
                np.median(own[sure]) / track.size if sure.any() else np.nan
                for own, sure, track in zip(apart, weights > 0.5, self.tracks)
            ]
        )

    def unflipped(self) -> "Reconstruction":
        pixels, drawn, flips = self.seen()[0], self.projected(), self.flips.copy()
        for half in (UPPER, ~UPPER):
            kept, swapped = (
                np.linalg.norm(drawn - p, axis=-1)[..., half].sum(axis=-1)
                for p in (pixels, pixels[:, :, MIRROR])
            )
            flips[..., half] ^= (swapped < 0.9 * kept)[..., None]
        return replace(self, flips=flips)


def shared_times(tracks: Sequence[LandmarkTrack], offsets: Floats) -> Floats:
    """Some of the scene's times at which two views see the person, and nearly all that ever do."""
    own = [track.times - offset for track, offset in zip(tracks, offsets)]
    step = min(track.step for track in tracks)
    times = np.arange(min(t[0] for t in own), max(t[-1] for t in own) + step / 2, step)
    views = sum(t.at(times + o)[1].any(axis=1).astype(int) for t, o in zip(tracks, offsets))
    times = times[np.greater_equal(views, 2)]
    return times[:: len(times) // (_MOST_MOMENTS + 1) + 1]


def adjust(
    scene: Reconstruction, build: LimbLengths, spreads: Floats, steps: int
) -> tuple[Reconstruction, float]:
    """The scene after Levenberg-Marquardt, and its cost for each sighting.

    `spreads` (C, 9) or (9,) say how far each view's unknowns may be expected to move.
    """
    count = len(scene.cameras)
    spreads = np.broadcast_to(spreads, (count, UNKNOWNS)).ravel()
    prior = np.diag(np.r_[spreads, _BUILD_SPREAD * build.slacks] ** -2.0)
    reach = spreads.size + np.arange(len(build.lengths))[REACH]
    prior[np.ix_(reach, reach)] += (1e-3 * build.reach) ** -2  # this sets the scale
    # The weights stay, or a clock could gain by sliding its trail out of the take.
    problem = _Problem(build, prior, scene.seen()[1] * _share(scene.times), _share(scene.times))
    moved, damping = np.zeros(len(prior)), 1e-4
    cost = problem.cost(scene, moved)
    for _ in range(steps):
        system = problem.linearised(scene, moved)
        while damping < 1e4:
            step, shifts = _solve(*system, damping)
            trial = _stepped(scene, step[: spreads.size].reshape(count, -1), shifts)
            if (lower := problem.cost(trial, moved + step)) < cost:
                break
            damping *= 10
        else:
            break
        gain, scene, moved, cost, damping = cost - lower, trial, moved + step, lower, damping / 10
        if gain < _SETTLED * cost:
            break
    return scene, cost / float(problem.weights.sum())


def _share(times: Floats) -> float:
    return min(1.0, float(np.median(np.diff(times))) / _MEMORY) if len(times) > 1 else 1.0


def _stepped(scene: Reconstruction, steps: Floats, shifts: Floats) -> Reconstruction:
    return replace(
        scene,
        cameras=tuple(
            updated_camera(c, step[:CLOCK].clip(-1, 1)) for c, step in zip(scene.cameras, steps)
        ),
        offsets=scene.offsets + steps[:, CLOCK],
        points=scene.points + shifts.reshape(scene.points.shape),
    )


@dataclass(frozen=True, eq=False)
class _Problem:
    """The G global unknowns are the views' and then the lengths; `moved` is how far they have."""

    build: LimbLengths
    prior: Floats  # (G, G)
    weights: Floats  # (C, F, L)
    share: float  # of an independent measurement, that each moment is

    def residuals(self, scene: Reconstruction, moved: Floats) -> tuple[Floats, Floats]:
        """In noises: of the sightings (C, F, L, 2), and of the limbs (F, S)."""
        lengths = self.build.lengths + moved[-len(self.build.lengths) :]
        return (
            (scene.projected() - scene.seen()[0]) / _noises(scene),
            (spans(scene.points) - lengths[KINDS]) / self.build.slacks[KINDS],
        )

    def cost(self, scene: Reconstruction, moved: Floats) -> float:
        sights, limbs = self.residuals(scene, moved)
        data = (self.weights * np.log1p((sights**2).sum(axis=-1))).sum()
        return float(data + self.share * np.log1p(limbs**2).sum() + moved @ self.prior @ moved)

    def linearised(self, scene: Reconstruction, moved: Floats) -> tuple[Floats, Floats, Floats]:
        """Normal equations, each with the gradient as a last column: of the globals (G, G + 1), of
        the points against them (F, 3·L, G + 1), and of the points alone (F, 3·L, 3·L).
        """
        sights, limbs = self.residuals(scene, moved)
        moments, count = scene.points.shape[:2]
        whole = np.column_stack([self.prior, self.prior @ moved])
        ties = np.zeros((moments, count, 3, len(moved) + 1))
        blocks = np.zeros((moments, count, 3, 3))
        roots = np.sqrt(self.weights / (1 + (sights**2).sum(axis=-1)))[..., None, None]
        rows = np.concatenate(
            [derivatives(scene) / _noises(scene)[..., None], sights[..., None]], -1
        )
        for view, own in enumerate(rows * roots):
            columns = np.r_[view * UNKNOWNS : (view + 1) * UNKNOWNS, -1]
            flat = own[..., 3:].reshape(-1, UNKNOWNS + 1)
            whole[np.ix_(columns[:-1], columns)] += flat[:, :-1].T @ flat
            products = own[..., :3].swapaxes(-1, -2) @ own
            blocks += products[..., :3]
            ties[..., columns] += products[..., 3:]
        roots = np.sqrt(self.share / (1 + limbs**2))[..., None]
        slacks, each = self.build.slacks[KINDS, None], np.arange(len(ENDS))
        ways = scene.points[:, ENDS[:, 0]] - scene.points[:, ENDS[:, 1]]
        ways /= (np.linalg.norm(ways, axis=-1, keepdims=True) + 1e-12) * slacks
        by_points = np.zeros((moments, len(ENDS), count, 3))
        by_points[:, each, ENDS[:, 0]], by_points[:, each, ENDS[:, 1]] = ways, -ways
        by_points = roots * by_points.reshape(moments, len(ENDS), -1)
        by_lengths = np.broadcast_to(
            -np.eye(KINDS.max() + 1)[KINDS] / slacks, (*limbs.shape, KINDS.max() + 1)
        )
        others = roots * np.concatenate([by_lengths, limbs[..., None]], axis=-1)
        flat, width = others.reshape(-1, others.shape[-1]), others.shape[-1]
        whole[1 - width :, -width:] += flat[:, :-1].T @ flat
        ties = ties.reshape(moments, 3 * count, -1)
        ties[..., -width:] += by_points.swapaxes(1, 2) @ others
        points = (by_points.swapaxes(1, 2) @ by_points).reshape(moments, count, 3, count, 3)
        points[:, np.arange(count), :, np.arange(count)] += blocks.swapaxes(0, 1)
        return whole, ties, points.reshape(moments, 3 * count, -1)


def derivatives(scene: Reconstruction) -> Floats:
    """(C, F, L, 2, 12): of each miss in pixels, by the point and by the view's unknowns.

    By differences, which costs little here and serves every lens.
    """
    here, step = scene.projected(), min(track.step for track in scene.tracks)
    trials = [replace(scene, points=scene.points + _DELTA * axis) for axis in np.eye(3)]
    trials += [
        replace(
            scene, cameras=tuple(updated_camera(camera, _DELTA * axis) for camera in scene.cameras)
        )
        for axis in np.eye(CLOCK)
    ]
    (early, before), (late, after) = scene.seen(-step / 2), scene.seen(step / 2)
    by_clock = (early - late) / step * (np.minimum(before, after) > 0)[..., None]
    return np.stack([*((t.projected() - here) / _DELTA for t in trials), by_clock], axis=-1)


def _noises(scene: Reconstruction) -> Floats:
    """(C, 1, L, 1) pixels."""
    return np.outer([track.size for track in scene.tracks], _NOISE)[:, None, :, None]


def _solve(whole: Floats, ties: Floats, points: Floats, damping: float) -> tuple[Floats, Floats]:
    """The step of the globals (G,) and of the points (F, 3·L), by Schur's complement."""
    eye = np.eye(points.shape[1])
    eased = np.linalg.solve(points + eye * (damping * points + 1e-2), ties)
    flat = ties.reshape(-1, ties.shape[-1])
    reduced = whole - flat[:, :-1].T @ eased.reshape(flat.shape)
    scales = np.diag(whole) ** -0.5
    matrix = reduced[:, :-1] * np.outer(scales, scales) + (damping + 1e-12) * np.eye(len(scales))
    step = -scales * np.linalg.solve(matrix, scales * reduced[:, -1])
    return step, -eased @ np.append(step, 1)
