"""Known motions, and the observations and tracked frames that footage of them would give."""

from dataclasses import dataclass, replace

import numpy as np

from rigtrace.core.body import landmarks
from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.evidence.silhouettes.contours import find_contour
from rigtrace.core.evidence.silhouettes.silhouette import Silhouette
from rigtrace.core.geometry import rotations
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.job.job import Actor, Job, Settings, Smoothing, View
from rigtrace.core.job.observations import ActorObservations, RayObservation
from rigtrace.core.job.records import ActorResult, FrameResult
from rigtrace.core.terms.contour_term import ContourTerm
from rigtrace.core.terms.stored_observations import stored_contour
from rigtrace.core.trajectory.actor_model import ActorModel, detector_layout
from rigtrace.core.trajectory.posed_window import PosedWindow
from rigtrace.core.trajectory.sensors import Sensors
from rigtrace.core.trajectory.whole_take import WholeTake
from support import synthetic
from support.plain import drawn
from support.tracking import bone

FPS = 30
CAMERAS = synthetic.camera_ring()[:2]  # a quarter of a turn apart
VIEWS = tuple(View(camera) for camera in CAMERAS)


def turned_in_world(body, pose, **turns):
    """The pose with the named bones' rotations replaced, by vectors in the armature's axes."""
    quats = pose.rotations.copy()
    for name, vector in turns.items():
        index = bone(body, name)
        quats[index] = rotations.from_vector(np.array(vector) @ body.skeleton.rest[index, :3, :3])
    return replace(pose, rotations=quats)


def waving(body, frames, period=40):
    """The trunk and the arms of `synthetic.motion`, on legs that stand still."""
    above = body.skeleton.ancestry[bone(body, "Spine")]
    rest = Pose.rest(len(above))
    return [rest.with_bones(above, pose) for pose in synthetic.motion(body, frames, period)]


def with_feet_at(body, pose, hips, ankles):
    """The pose with the hips (3,) and the ankles (2, 3) moved from rest, and the feet flat."""
    rest, turns = body.skeleton.rest, {}
    for side, shift in zip(("Left", "Right"), ankles):
        names = [side + part for part in ("UpLeg", "Leg", "Foot")]
        joints = rest[[bone(body, name) for name in names], :3, 3]
        spans = np.diff(joints, axis=0)
        upper, lower = lengths = np.linalg.norm(spans, axis=1)
        reach = joints[2] + shift - joints[0] - hips
        distance = np.linalg.norm(reach)
        assert distance < upper + lower
        down, along = reach / distance, (upper**2 - lower**2 + distance**2) / (2 * distance)
        forward = down * down[1] - (0, 1, 0)
        knee = along * down + np.sqrt(upper**2 - along**2) * forward / np.linalg.norm(forward)
        posed = np.array([knee, reach - knee])
        thigh, shin = map(rotations.shortest_arc, *(np.array([spans, posed]) / lengths[:, None]))
        local = rotations.to_vector(thigh), rotations.between(thigh, shin)
        turns |= dict(zip(names, (*local, -rotations.to_vector(shin))))
    shifts = pose.translations.copy()
    shifts[0] = hips @ rest[0, :3, :3]
    return replace(turned_in_world(body, pose, **turns), translations=shifts)


def shaken(body_model, poses, sigma, random):
    """The poses with independent noise, in radians, on everything that is solved."""
    articulation = body_model.articulation
    return [articulation.advance(p, random.normal(0, sigma, len(articulation))) for p in poses]


def joints(body, poses):
    """(F, J, 3)"""
    return np.array([body.skeleton.joints(pose) for pose in poses])


def contours_of(model, points):
    """By camera, the stored contour of the proxy at these points."""

    def contour(camera):
        roi = RoiCamera.around(camera, points, 0.2, model.size)
        cover = (drawn(project(points, roi.matrix), model, roi.size).faces >= 0) * np.uint8(255)
        silhouette = Silhouette(cover, roi.valid_mask, find_contour(cover, roi.valid_mask, roi))
        return stored_contour(ContourTerm(model, roi, silhouette, np.zeros(len(points))))

    return {camera.name: contour(camera) for camera in CAMERAS}


def posed_window(model, poses, floor=(0, 0, 0), shape=None, views=VIEWS):
    """Of frames 1…, with no correction to any sensor."""
    actor = Actor("figure", model.body, poses[0], shape=shape or {})
    frames = tuple(range(1, len(poses) + 1))
    layout = detector_layout(Job(views, (actor,), frames, FPS), actor, model, False)
    sensors = Sensors(views, model.unit, None if floor is None else np.array(floor, float))
    return PosedWindow(ActorModel(actor, model, layout), poses, sensors, sensors.frames(frames))


class MadeUpTake:
    """Two views of the `truth`. Change its attributes to spoil it, then `solve`."""

    def __init__(self, model, truth, noise=0.005, tracker_noise=0.03):
        """`noise` is of the landmarks in metres, and `tracker_noise` of the poses in radians."""
        self.model, self.truth, random = model, truth, np.random.default_rng(0)
        self.true_joints = joints(model.body, truth)
        self.tracked = shaken(model, truth, tracker_noise, random)
        points = self.landmarks(truth)
        self.points = points + random.normal(0, noise, (len(CAMERAS), *points.shape))  # by view
        self.weights = np.ones(self.points.shape[:3])
        self.unobserved = ()  # rows that have no observations

    def landmarks(self, poses):
        """(F, L, 3), with none for a rig that is not a humanoid."""
        if self.model.landmarks is None:
            return np.zeros((len(poses), 0, 3))
        return np.array([self.model.posed(pose).points(self.model.landmarks) for pose in poses])

    def hide(self, rows, *names):
        """Neither view sees these landmarks, and the detector's guess is far off."""
        for index in map(landmarks.NAMES.index, names):
            self.weights[:, rows, index] = 0
            self.points[:, rows, index] += 0.3

    def mistrack(self, rows, **turns):
        self.tracked[rows] = [
            turned_in_world(self.model.body, pose, **turns) for pose in self.tracked[rows]
        ]

    def result(self, row):
        count, rays = len(self.model.skeleton), {}
        for camera, points, weights in zip(CAMERAS, self.points[:, row], self.weights[:, row]):
            if len(points):
                directions = points - camera.position
                directions /= np.linalg.norm(directions, axis=1, keepdims=True)
                sight = directions.mean(0) / np.linalg.norm(directions.mean(0))
                axes = rotations.to_matrix(rotations.shortest_arc(np.eye(3)[2], sight))
                pose_3d = (points - points.mean(0)) @ axes
                rays[camera.name] = RayObservation(directions, weights, pose_3d)
        seen = None if row in self.unobserved else ActorObservations(rays)
        return ActorResult(
            self.tracked[row], None, 5.0, np.zeros(count), np.zeros(count, bool), seen
        )

    def inputs(self, without=(), **actor):
        """The job, the body models and the tracked frames. `actor` holds changes to the actor."""
        frames = tuple(range(1, len(self.truth) + 1))
        figure = Actor("figure", self.model.body, self.tracked[0], **actor)
        job = Job(VIEWS, (figure,), frames, FPS, Settings(without=without, smoothing=Smoothing()))
        tracked = {f: FrameResult(f, {"figure": self.result(f - 1)}, {}) for f in frames}
        return job, [self.model], tracked

    def errors(self, poses):
        """(F, J) metres."""
        return np.linalg.norm(joints(self.model.body, poses) - self.true_joints, axis=2)

    def solve(self, without=(), **actor):
        take = WholeTake(*self.inputs(without, **actor))
        progress = list(take.solve())
        (motion,), skeleton = take.motions, take.models[0].kinematics.skeleton
        poses = [motion.pose(row) for row in range(len(self.truth))]
        found = np.array([skeleton.joints(pose) for pose in poses])
        errors = np.linalg.norm(found - self.true_joints, axis=2)
        return Solution(take, progress, poses, motion.doubt, found, errors)


@dataclass(frozen=True)
class Solution:
    take: WholeTake
    progress: list
    poses: list
    doubt: np.ndarray  # (F, J)
    joints: np.ndarray  # (F, J, 3)
    errors: np.ndarray  # (F, J) metres from the truth


def at_rest(body):
    return BodyModel(body, Pose.rest(len(body.skeleton)))
