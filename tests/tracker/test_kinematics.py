"""Fast kinematics against the plain version, and derivatives against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.body.kinematics import Kinematics, Skin
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.body.skinning import skin
from rigtrace.core.geometry import rotations
from rigtrace.core.solvers.gauss_newton import linearise
from rigtrace.core.terms.pose_prior import PosePrior
from rigtrace.core.terms.support.constraints import Constraints
from rigtrace.core.tracking.prediction import predict
from support.tracking import bone

SHEARED = np.array([[-0.02, 0.003, 0, 1], [0, 0.01, 0.002, 2], [0.001, 0, 0.015, 3], [0, 0, 0, 1]])


def in_world(body, matrix):
    return replace(body, skeleton=replace(body.skeleton, world_from_armature=matrix))


def central_differences(function, size, step=1e-5):
    columns = [function(step * axis) - function(-step * axis) for axis in np.eye(size)]
    return np.stack(columns, axis=-1) / (2 * step)


@pytest.mark.parametrize("dual", [False, True])
def test_the_skinning_kernel_matches_the_plain_version(body, random, dual):
    count = len(body.skeleton)
    body = replace(in_world(body, SHEARED), dual_quaternion=np.full(len(body.vertices), dual))
    turns = rotations.from_vector(random.normal(0, 1.2, (count, 3)))
    pose = Pose(turns, random.normal(0, 0.1, (count, 3)), np.full((count, 3), 1.05))
    points = Skin(body.vertices, body.bones.astype(np.int32), body.weights, body.dual_quaternion)
    posed = Kinematics(body.skeleton).posed(pose)
    assert posed.points(points) == pytest.approx(skin(body, pose), abs=1e-9)
    assert posed.joints() == pytest.approx(body.skeleton.joints(pose), abs=1e-9)


@pytest.mark.parametrize("world", [np.eye(4), SHEARED], ids=["plain", "sheared"])
def test_the_pose_jacobian(body, pose, random, world):
    pose = replace(pose, scales=random.uniform(0.9, 1.1, pose.scales.shape))
    body_model = BodyModel(in_world(body, world), pose)
    articulation, surface, count = body_model.articulation, body_model.proxy.skin, 60
    corners = random.integers(len(surface.rest), size=(count, 3))
    shares, planes = random.dirichlet(np.ones(3), count), random.normal(size=(count, 4))
    rows = Constraints(surface, corners, shares, planes, np.ones(count), np.full(count, 1e9))

    def residuals(step):
        return rows.residuals(body_model.posed(articulation.advance(pose, step)).points(surface))

    posed = body_model.posed(pose)
    system = linearise(rows, posed, articulation, articulation.twists(posed), 0.0)
    assert system[:, :-1] == pytest.approx(
        central_differences(residuals, len(articulation)), abs=1e-5
    )
    assert system[:, -1] == pytest.approx(residuals(np.zeros(len(articulation))), abs=1e-5)


def test_the_priors_gradient(body_model, pose):
    articulation = body_model.articulation
    pose = articulation.advance(pose, np.full(len(articulation), 0.2))
    prior = PosePrior(body_model, articulation, Pose.rest(len(body_model.skeleton)), 0.4)
    slope = central_differences(
        lambda step: prior.energies(*articulation.channels(pose, step)), len(articulation)
    )
    assert 2 * prior.normal_equations(pose)[1] == pytest.approx(slope, rel=1e-3, abs=1e-2)


def test_a_ray_constraint_is_the_pluecker_distance(random):
    points, origins, directions = random.normal(size=(3, 5, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    markers = Skin.markers(points, np.zeros(5))
    rows = Constraints.on_rays(markers, np.arange(5), origins, directions, np.ones(5), np.ones(5))
    distances = np.linalg.norm(np.cross(points, directions) - np.cross(origins, directions), axis=1)
    assert np.linalg.norm(rows.residuals(points).reshape(5, 2), axis=1) == pytest.approx(distances)


def test_swing_and_twist_round_trip(random):
    angles = random.uniform(-2, 2, (100, 3))
    assert rotations.to_swing_twist(rotations.from_swing_twist(angles)) == pytest.approx(angles)


@pytest.mark.parametrize(("name", "forward"), [("LeftLeg", False), ("RightForeArm", True)])
def test_knees_and_elbows_bend_one_way(body_model, name, forward):
    joint, skeleton = bone(body_model.body, name), body_model.skeleton
    rest = Pose.rest(len(skeleton))
    end = list(skeleton.parents).index(joint)
    axis = np.cross(skeleton.rest[end, :3, 3] - skeleton.rest[joint, :3, 3], [0, -1, 0])
    axis = axis / np.linalg.norm(axis) @ skeleton.rest[joint, :3, :3]

    def allowed(angle):
        turns = rest.rotations.copy()
        turns[joint] = rotations.from_vector(angle * axis)
        angles = body_model.anatomy.angles(turns)[joint]
        return (np.abs(angles) <= body_model.anatomy.high[joint]).all()

    assert (allowed(1.2), allowed(-1.2)) == (forward, not forward)


def test_a_bone_with_little_surface_rides_along(body):
    hand = bone(body, "LeftHand")
    vertices = body.vertices.copy()
    own = body.bones[:, 0] == hand
    vertices[own] = body.skeleton.rest[hand, :3, 3] + 0.1 * (vertices[own] - vertices[own].mean(0))
    articulation = BodyModel(
        replace(body, vertices=vertices), Pose.rest(len(body.skeleton))
    ).articulation
    assert hand not in articulation.rotated
    assert bone(body, "RightHand") in articulation.rotated
    assert list(articulation.moved) == [bone(body, "Hips")]


def test_autoregression_learns_a_swing(body_model, pose, random):
    articulation = body_model.articulation
    reach, phases = random.normal(0, 0.2, (2, len(articulation)))
    poses = [articulation.advance(pose, reach * np.sin(0.3 * t + 20 * phases)) for t in range(9)]
    miss = np.linalg.norm(articulation.difference(predict(articulation, poses[:-1]), poses[-1]))
    assert miss < 0.4 * np.linalg.norm(articulation.difference(poses[-2], poses[-1]))
