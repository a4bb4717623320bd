"""The task "refine_cameras": refines each static camera's pose against the tracked bodies.

The actors' `references` are their tracked poses, at the job's frames.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...body.body_model import BodyModel, PosedBody
from ...errors import RigtraceError
from ...evidence.frames.frame_reader import FrameReader
from ...evidence.people.actor_detections import ActorRegion, silhouette_of
from ...evidence.people.multi_view import TOLERANCE, ViewImage, detect_at, landmark_rays
from ...evidence.people.triangulation import resolve_flips
from ...evidence.roi.cropping import RoiCropper
from ...evidence.roi.view_crop import ViewCrop
from ...geometry.camera import Camera
from ...geometry.camera_update import in_transformed_world, rigid_transform
from ...job.job import Job
from ...job.records import Cameras, Notice, Record
from ...solvers.robust_loss import cauchy_weights
from ...terms.contour_term import ContourTerm
from ...thread_pool import parallel_map


@dataclass(frozen=True)
class CameraRefinementOptions:
    """The schedule, priors and thresholds of camera refinement. Lengths are for an adult."""

    joint_scales: tuple[float, ...] = (0.4, 0.2, 0.1)  # robust scales in metres, one a step
    # Robust scales in metres, for the steps after those on the joints.
    contour_scales: tuple[float, ...] = (0.1, 0.07, 0.05, 0.03, 0.02, 0.015, 0.01, 0.01, 0.01, 0.01)
    max_distance: float = 0.15  # metres; a larger error counts as this
    clothing_sigma: float = 0.006  # metres
    rotation_sigma: float = 0.1  # radians; a bump rotates a camera more than it translates it
    translation_sigma: float = 0.03  # metres
    observation_weight: float = 10.0  # independent measurements that one outline is worth
    max_error_ratio: float = 0.8  # of the error after to that before, for a camera to be moved


_OPTIONS = CameraRefinementOptions()


@dataclass(frozen=True, eq=False)
class _Observation:
    """One actor in one frame of one view."""

    surface: Floats  # (P, 3) the tracked proxy
    term: ContourTerm
    joints: Floats  # (N, 3) of the tracked body; none without the pose network
    rays: Floats  # (N, 3) unit directions in which they were detected


def refine_cameras(job: Job) -> Iterator[Record]:
    """Yields the cameras whose contour error clearly falls, and a notice for each."""
    frames = [f for f in job.frames if any(f in actor.references for actor in job.actors)]
    if not frames:
        raise RigtraceError("Cameras are refined from the tracked body. Track some frames first.")
    static = [view for view in job.views if view.path is None]
    body_models = [BodyModel(actor.body, actor.start) for actor in job.actors]
    observations: dict[str, list[_Observation]] = {view.camera.name: [] for view in static}
    with FrameReader(static, frames) as reader:
        for frame in frames:
            actors = [
                PosedBody(
                    actor.name,
                    body_model,
                    body_model.posed(actor.references[frame]),
                    body_model.proxy.skin,
                )
                for actor, body_model in zip(job.actors, body_models)
                if frame in actor.references
            ]
            names = sorted(actor.name for actor in job.actors)
            view_crops = RoiCropper(actors, names).crop(reader.read(frame))
            for actor in actors:
                for view_crop, observation in zip(view_crops, _observe(view_crops, actor)):
                    observations[view_crop.name] += [observation] if observation else []
    refined, unit = [], max(body_model.unit for body_model in body_models)
    for camera in (view.camera for view in static):
        if not (own := observations[camera.name]):
            text = f"{camera.name} shows no actor where the tracked body is, and stays as it is."
            yield Notice(text, warning=True)
            continue
        motion = _fit_motion(camera, own, unit)
        before, after = (_contour_error(own, each, unit) for each in (np.eye(4), motion))
        if after < _OPTIONS.max_error_ratio * before:
            inverse = np.linalg.inv(motion)
            refined.append(in_transformed_world(camera, inverse[:3, :3], inverse[:3, 3]))
            yield Notice(
                f"Moved {camera.name}: it misses the body by {after:.1f} px, not {before:.1f}."
            )
    yield Notice("Track again to use the change." if refined else "No camera needs moving.")
    yield Cameras(tuple(refined))


def _observe(view_crops: Sequence[ViewCrop], actor: PosedBody) -> list[_Observation | None]:
    """The actor's observation in each view; None where there is no silhouette."""
    body_model, surface = actor.body_model, actor.points
    joints = None if body_model.landmarks is None else actor.posed.points(body_model.landmarks)

    def observation(view_crop: ViewCrop) -> _Observation | None:
        silhouette, view_frame = view_crop.silhouettes.get(actor.name), view_crop.view_frame
        seen_joints = rays = np.zeros((0, 3))
        if silhouette is None and joints is not None and view_frame.picture is not None:
            if (
                detection_2d := detect_at(ViewImage(view_frame.camera, view_frame.picture), joints)
            ) is None:
                return None
            found = landmark_rays([(view_frame.camera, detection_2d)])
            found = found.reordered(
                resolve_flips(found, joints, TOLERANCE * landmarks.reach(joints))
            )
            confident = landmarks.LIMB_JOINTS[found.weights[0, landmarks.LIMB_JOINTS] > 0.5]
            seen_joints, rays = joints[confident], found.directions[0, confident]
            region = ActorRegion(actor.sample, 2 * _OPTIONS.max_distance * body_model.unit)
            silhouette = silhouette_of(detection_2d, view_crop.roi, region=region)
        if silhouette is None or not len(silhouette.contour):
            return None
        sigmas = np.full(len(surface), _OPTIONS.clothing_sigma * body_model.unit)
        return _Observation(
            surface, ContourTerm(body_model, view_crop.roi, silhouette, sigmas), seen_joints, rays
        )

    return parallel_map(observation, view_crops)


def _transformed(points: Floats, motion: Floats) -> Floats:
    return points @ motion[:3, :3].T + motion[:3, 3]


def _fit_motion(camera: Camera, observations: Sequence[_Observation], unit: float) -> Floats:
    """(4, 4): the rigid motion of the bodies that fits the view; the camera's is its inverse.

    Gauss-Newton with IRLS on Σ ρ(distance from point to plane) + a Gaussian prior on the motion,
    with the Cauchy loss ρ: first on the joints, then on the outlines.
    """
    motion, pivot = np.eye(4), camera.position
    prior = np.diag(
        np.repeat([_OPTIONS.rotation_sigma, _OPTIONS.translation_sigma * unit], 3) ** -2.0
    )
    total_step = np.zeros(6)
    stages = [(_joint_pairs, s) for s in _OPTIONS.joint_scales] + [
        (_outline_pairs, s) for s in _OPTIONS.contour_scales
    ]
    for pairs, robust_scale in stages:
        hessian, gradient, scale = prior.copy(), prior @ total_step, robust_scale * unit
        for observation in observations:
            points, planes = pairs(observation, motion, scale)
            residuals = (points * planes[:, :3]).sum(axis=1) + planes[:, 3]
            weights = cauchy_weights(
                residuals**2, _OPTIONS.observation_weight / max(len(residuals), 1), scale
            )
            jacobian = np.hstack([np.cross(points - pivot, planes[:, :3]), planes[:, :3]])
            hessian += jacobian.T @ (weights[:, None] * jacobian)
            gradient += jacobian.T @ (weights * residuals)
        total_step += (step := -np.linalg.solve(hessian, gradient))
        motion = rigid_transform(step, pivot) @ motion
    return motion


def _joint_pairs(
    observation: _Observation, motion: Floats, robust_scale: float
) -> tuple[Floats, Floats]:
    """Points (N, 3) and the planes (N, 4) that they should lie on: two through each ray."""
    camera = observation.term.roi.camera
    normals = np.cross(observation.rays[:, None], camera.camera_from_world[:2, :3]).reshape(-1, 3)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    planes = np.column_stack([normals, -normals @ camera.position])
    return _transformed(observation.joints, motion).repeat(2, axis=0), planes


def _outline_pairs(
    observation: _Observation, motion: Floats, robust_scale: float
) -> tuple[Floats, Floats]:
    """Points (N, 3) on the body's outline, and the planes (N, 4) of their contour matches."""
    surface = _transformed(observation.surface, motion)
    found = observation.term.match(surface, robust_scale)
    aligned = found.cosines > 0.7
    samples = found.samples[aligned]
    ends, along = surface[found.outline.ends[samples]], found.outline.along[samples, None]
    planes = observation.term.contour.planes[found.points[aligned]]
    return ends[:, 0] + along * (ends[:, 1] - ends[:, 0]), planes


def _contour_error(observations: Sequence[_Observation], motion: Floats, unit: float) -> float:
    """The mean distance between outline and silhouette, in the footage's pixels."""
    means = []
    for observation in observations:
        roi, distances = (
            observation.term.roi,
            observation.term.match(_transformed(observation.surface, motion)).distances,
        )
        max_pixels = _OPTIONS.max_distance * unit / roi.pixel
        mean = np.minimum(distances, max_pixels).mean() if len(distances) else max_pixels
        means.append(mean * max(roi.camera.focal) / roi.focal)
    return float(np.mean(means))
