"""The task "refine_cameras": moves each camera until it sees the tracked bodies where they are.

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
from ...geometry import rotations
from ...geometry.camera import Camera
from ...geometry.camera_update import in_transformed_world
from ...job.job import Job
from ...job.records import Cameras, Notice, Record
from ...terms.contour_term import ContourTerm
from ...thread_pool import parallel_map

_SLACKS = (0.1, 0.07, 0.05, 0.03, 0.02, 0.015, 0.01, 0.01, 0.01, 0.01)  # metres, on an adult
_JOINT_SLACKS = (0.4, 0.2, 0.1)
_FAR = 0.15  # metres; a miss counts no further
_CLOTHES = 0.006  # metres
_TURN_SPREAD, _SHIFT_SPREAD = 0.1, 0.03  # radians, metres: a knock turns more than it shifts
_POINTS_A_SIGHT = 10.0  # independent measurements that an outline is worth
_WORTHWHILE = 0.8  # of the residual before


@dataclass(frozen=True, eq=False)
class _Sight:
    """One actor in one frame of one view."""

    surface: Floats  # (P, 3) the tracked proxy
    term: ContourTerm
    joints: Floats  # (N, 3) of the tracked body; none without the pose network
    rays: Floats  # (N, 3) on which they were seen


def refine_cameras(job: Job) -> Iterator[Record]:
    frames = [f for f in job.frames if any(f in actor.references for actor in job.actors)]
    if not frames:
        raise RigtraceError("Cameras are refined from the tracked body. Track some frames first.")
    still = [view for view in job.views if view.path is None]
    body_models = [BodyModel(actor.body, actor.start) for actor in job.actors]
    sights: dict[str, list[_Sight]] = {view.camera.name: [] for view in still}
    with FrameReader(still, frames) as reader:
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
                for view_crop, sight in zip(view_crops, _sights(view_crops, actor)):
                    sights[view_crop.name] += [sight] if sight else []
    mended, unit = [], max(body_model.unit for body_model in body_models)
    for camera in (view.camera for view in still):
        if not (own := sights[camera.name]):
            text = f"{camera.name} shows no actor where the tracked body is, and stays as it is."
            yield Notice(text, warning=True)
            continue
        motion = _best_motion(camera, own, unit)
        before, after = (_residual(own, each, unit) for each in (np.eye(4), motion))
        if after < _WORTHWHILE * before:
            back = np.linalg.inv(motion)
            mended.append(in_transformed_world(camera, back[:3, :3], back[:3, 3]))
            yield Notice(
                f"Moved {camera.name}: it misses the body by {after:.1f} px, not {before:.1f}."
            )
    yield Notice("Track again to use the change." if mended else "No camera needs moving.")
    yield Cameras(tuple(mended))


def _sights(view_crops: Sequence[ViewCrop], actor: PosedBody) -> list[_Sight | None]:
    body_model, surface = actor.body_model, actor.points
    joints = None if body_model.landmarks is None else actor.posed.points(body_model.landmarks)

    def sight(view_crop: ViewCrop) -> _Sight | None:
        silhouette, view_frame = view_crop.silhouettes.get(actor.name), view_crop.view_frame
        seen = rays = np.zeros((0, 3))
        if silhouette is None and joints is not None and view_frame.picture is not None:
            if (
                detection_2d := detect_at(ViewImage(view_frame.camera, view_frame.picture), joints)
            ) is None:
                return None
            found = landmark_rays([(view_frame.camera, detection_2d)])
            found = found.reordered(
                resolve_flips(found, joints, TOLERANCE * landmarks.reach(joints))
            )
            sure = landmarks.LIMB_JOINTS[found.weights[0, landmarks.LIMB_JOINTS] > 0.5]
            seen, rays = joints[sure], found.directions[0, sure]
            region = ActorRegion(actor.sample, 2 * _FAR * body_model.unit)
            silhouette = silhouette_of(detection_2d, view_crop.roi, region=region)
        if silhouette is None or not len(silhouette.contour):
            return None
        spreads = np.full(len(surface), _CLOTHES * body_model.unit)
        return _Sight(
            surface, ContourTerm(body_model, view_crop.roi, silhouette, spreads), seen, rays
        )

    return parallel_map(sight, view_crops)


def _moved(points: Floats, motion: Floats) -> Floats:
    return points @ motion[:3, :3].T + motion[:3, 3]


def _best_motion(camera: Camera, sights: Sequence[_Sight], unit: float) -> Floats:
    """(4, 4): the rigid motion of the bodies that fits the view; the camera's is its inverse."""
    motion, eye = np.eye(4), camera.position
    prior = np.diag(np.repeat([_TURN_SPREAD, _SHIFT_SPREAD * unit], 3) ** -2.0)
    moved = np.zeros(6)
    stages = [(_joint_pairs, s) for s in _JOINT_SLACKS] + [(_outline_pairs, s) for s in _SLACKS]
    for pairs, robust_scale in stages:
        hessian, gradient, scale = prior.copy(), prior @ moved, robust_scale * unit
        for sight in sights:
            points, planes = pairs(sight, motion, scale)
            misses = (points * planes[:, :3]).sum(axis=1) + planes[:, 3]
            weights = _POINTS_A_SIGHT / max(len(misses), 1) / (scale**2 + misses**2)
            rows = np.hstack([np.cross(points - eye, planes[:, :3]), planes[:, :3]])
            hessian += rows.T @ (weights[:, None] * rows)
            gradient += rows.T @ (weights * misses)
        moved += (step := -np.linalg.solve(hessian, gradient))
        change = np.eye(4)
        change[:3, :3] = rotations.to_matrix(rotations.from_vector(step[:3]))
        change[:3, 3] = eye + step[3:] - change[:3, :3] @ eye
        motion = change @ motion
    return motion


def _joint_pairs(sight: _Sight, motion: Floats, robust_scale: float) -> tuple[Floats, Floats]:
    """Points (N, 3) and the planes (N, 4) that they should lie on: two through each ray."""
    camera = sight.term.roi.camera
    normals = np.cross(sight.rays[:, None], camera.camera_from_world[:2, :3]).reshape(-1, 3)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    planes = np.column_stack([normals, -normals @ camera.position])
    return _moved(sight.joints, motion).repeat(2, axis=0), planes


def _outline_pairs(sight: _Sight, motion: Floats, robust_scale: float) -> tuple[Floats, Floats]:
    surface = _moved(sight.surface, motion)
    found = sight.term.match(surface, robust_scale)
    alike = found.cosines > 0.7
    samples = found.samples[alike]
    ends, along = surface[found.outline.ends[samples]], found.outline.along[samples, None]
    planes = sight.term.contour.planes[found.points[alike]]
    return ends[:, 0] + along * (ends[:, 1] - ends[:, 0]), planes


def _residual(sights: Sequence[_Sight], motion: Floats, unit: float) -> float:
    """The mean distance between outline and silhouette, in the footage's pixels."""
    means = []
    for sight in sights:
        roi, distances = (
            sight.term.roi,
            sight.term.match(_moved(sight.surface, motion)).distances,
        )
        far = _FAR * unit / roi.pixel
        mean = np.minimum(distances, far).mean() if len(distances) else far
        means.append(mean * max(roi.camera.focal) / roi.focal)
    return float(np.mean(means))
