"""What a .blend keeps of the whole-take solve, so that part of it can be solved again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...body.skeleton import Pose
from ...evidence.silhouettes.contours import SPACING
from ...geometry.camera import Camera
from ...job.observations import (
    ActorObservations,
    ActorSolution,
    CameraSolution,
    ContourObservation,
    RayObservation,
    TakeSolution,
)
from ...job.records import FrameResult
from ...trajectory.actor_model import ActorModel
from ...trajectory.point_rows import READOUT, ROTATION, TIME_OFFSET, TRANSLATION
from ...trajectory.whole_take import WholeTake


@dataclass(frozen=True)
class _Budget:
    """How much of an actor's observations is kept."""

    stride: int  # every so many frames have any
    views: int  # in such a frame; if there are more, they take turns
    contour_points: int  # of those views together


_SHORT_TAKE, _LONG_TAKE = _Budget(1, 4, 600), _Budget(2, 3, 270)
_LONG = 400  # frames; beyond this the shape keys are compact, and a frame takes far less space
_SURFACE_SAMPLES = 20  # frames
_DEFAULT_BODY_SIGMA = 0.008  # metres by which clothes differ from any default body


def take_solution(take: WholeTake, tracked: Mapping[int, FrameResult]) -> TakeSolution:
    """The shared unknowns of a take that is solved."""
    sensors, first = take.sensors, take.frames[0]
    corrections, step = sensors.values.copy(), abs(take.job.step)
    corrections[:, TIME_OFFSET] *= step  # they were solved in tracked frames
    corrections[:, READOUT] *= step
    cameras = {
        view.camera.name: _camera_solution(view.camera_at(first), values)
        for view, values in zip(sensors.views, corrections)
    }
    floor, point = sensors.values[sensors.floor], sensors.floor_point
    # A correction moves the body, so the floor moves the other way.
    height = None if point is None else float(point[2] - floor[TRANSLATION][2])
    samples = [tracked[frame] for frame in take.frames[:: len(take.frames) // _SURFACE_SAMPLES + 1]]
    actors = {model.actor.name: _actor_solution(model, samples) for model in take.models}
    return TakeSolution(first, cameras, floor, point, height, actors)


def _camera_solution(camera: Camera | None, values: Floats) -> CameraSolution:
    return CameraSolution(
        camera.position if camera else np.full(3, np.nan),
        values,
        float(np.linalg.norm(values[ROTATION])),
        float(np.linalg.norm(values[TRANSLATION])),
        float(values[TIME_OFFSET]),
        values[READOUT],
    )


def _actor_solution(model: ActorModel, samples: list[FrameResult]) -> ActorSolution:
    skeleton, limbs, layout = model.kinematics.skeleton, model.body_model.limbs, model.layout
    observations = (each.actors[model.actor.name].observations for each in samples)
    surfaces = [each.surface for each in observations if each and each.surface is not None]
    squares = np.square(surfaces, dtype=float).mean(0) if surfaces else np.zeros((len(limbs), 4))
    # A default body's offsets have gone into its shape.
    offsets = 0.0 if model.shape_size else squares[:, :3].sum(1) * model.body_model.metres**2
    counts = np.maximum(np.bincount(limbs, minlength=len(skeleton)), 1)
    variances = np.bincount(limbs, squares[:, 3] + offsets, len(skeleton)) / counts
    variances += bool(model.shape_size) * (_DEFAULT_BODY_SIGMA * model.body_model.unit) ** 2
    return ActorSolution(
        skeleton.joints(Pose.rest(len(skeleton))),
        model.skin.rest[model.markers],
        model.skin.bones[model.markers, 0],
        layout.sigmas,
        layout.mirror,
        layout.groups,
        np.sqrt(variances),
    )


def compact_observations(
    observations: ActorObservations | None, row: int, count: int
) -> ActorObservations:
    """What is kept of the frame `row` of `count`: rays and thinned contours, in a few views.

    The numbers are rounded to few binary digits, so that they compress well.
    """
    if observations is None or observations.pose_only:
        return ActorObservations(pose_only=True)
    budget = _LONG_TAKE if count > _LONG else _SHORT_TAKE
    turn, skipped = divmod(row, budget.stride)
    if skipped:
        return ActorObservations()

    def chosen(views: Mapping[str, object]) -> list[str]:
        return np.roll(list(views), -turn * budget.views)[: budget.views].tolist()

    views = chosen(observations.contours)
    limit = budget.contour_points // max(len(views), 2)
    return ActorObservations(
        {view: _compact_rays(observations.rays[view]) for view in chosen(observations.rays)},
        {view: _compact_contour(observations.contours[view], limit) for view in views},
    )


def _compact_rays(rays: RayObservation) -> RayObservation:
    return replace(
        rays,
        directions=_rounded(rays.directions, 2**-13).astype(np.float32),
        weights=_rounded(rays.weights, 2**-5).astype(np.float16),
        pose_3d=None if rays.pose_3d is None else _rounded(rays.pose_3d, 2**-7).astype(np.float16),
    )


def _compact_contour(contour: ContourObservation, limit: int) -> ContourObservation:
    """At most `limit` points: one for each cell of a grid and each quadrant of the normal."""
    points, cell = contour.points, float(SPACING)
    while len(points) > limit:
        cells = np.column_stack([contour.points[:, :2] // cell, contour.points[:, 2:4] > 0])
        keys = cells.astype(np.int64) @ [1 << 20, 4, 2, 1]
        points = contour.points[np.unique(keys, return_index=True)[1]]
        cell *= max(1.1, len(points) / limit)
    steps = np.array([2**-3, 2**-3, 2**-5, 2**-5, 2**-3])
    return replace(contour, points=_rounded(points, steps).astype(np.float16))


def _rounded(values: Floats, step: Floats | float) -> Floats:
    return np.round(np.asarray(values, float) / step) * step
