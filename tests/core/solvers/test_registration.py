"""Patches and their energies, against plain versions."""

import numpy as np
import pytest

from rigtrace.core.formats.point_clouds import Cloud
from rigtrace.core.geometry import rotations
from rigtrace.core.solvers.patch_system import Nodes
from rigtrace.core.solvers.registration import Registration, binding, rigidity
from rigtrace.core.terms.support.soft_assignment import soft_matches
from support.bodies import shaken_nodes


@pytest.fixture(scope="module")
def registration(take_model):
    return Registration(take_model)


@pytest.fixture
def surface(registration, take_model, synthetic_take):
    return registration.patches.surface(
        take_model.posed(synthetic_take.poses[0]), take_model.proxy.skin
    )


def energy(links, state):
    return links.weights @ links.residuals(state) ** 2


def test_patches_are_even_and_never_join_the_two_legs(registration, surface):
    patches = registration.patches
    assert 150 <= len(patches) <= 250
    assert np.diff(patches.starts).max() < 4 * np.diff(patches.starts).mean()
    assert len(np.unique(patches.pairs)) == len(patches)
    ends = patches.means(surface[0])[patches.pairs]
    assert (np.prod(ends[(ends[..., 2] < 0.6).all(1), :, 0], axis=1) > 0).all()


def test_rigidity_is_the_sum_over_every_sample(registration, surface):
    patches, places = registration.patches, surface[0]
    centres = patches.means(places)
    state, plain = shaken_nodes(centres, np.random.default_rng(0)), 0
    for pair in patches.pairs:
        both = places[np.isin(patches.owners, pair)]
        a, b = ((both - centres[k]) @ state.rotations[k].T + state.centres[k] for k in pair)
        plain += ((a - b) ** 2).sum(1).mean()
    links = rigidity(patches, places, np.ones(len(patches.pairs)))
    assert energy(links, state) == pytest.approx(plain)


def test_binding_is_blind_to_a_rigid_motion_but_not_to_a_joint(registration, surface):
    patches = registration.patches
    centres = np.vstack([patches.means(surface[0]), patches.joints.rest])
    still = np.tile(np.eye(3), (len(centres), 1, 1))
    links = binding(patches, Nodes(still, centres), np.ones(len(patches)))
    turn = rotations.to_matrix(rotations.from_vector(np.array([0.3, 1, -2])))
    moved = Nodes(turn @ still, centres @ turn.T + 1)
    assert energy(links, moved) < 1e-20
    moved.centres[len(patches) + 8] += 0.05
    assert energy(links, moved) > 1e-4


def test_far_or_reversed_points_go_to_the_outlier_class(registration, surface):
    patches, (places, normals) = registration.patches, surface
    crown = places[:, 2].argmax()
    points = places[crown] + np.outer([0, 0.2, 0], normals[crown])
    cloud = Cloud(points, np.outer([1, 1, -1], normals[crown]), np.ones(3))
    found = soft_matches(cloud, patches, places, normals, np.full(len(patches), 0.01))
    assert set(found.points) == {0}
    assert found.samples[found.shares.argmax()] == crown
    assert 0.85 < found.shares.sum() < 1


def test_patches_and_joints_follow_a_cloud_among_outliers(registration, take_model, synthetic_take):
    patches, skin = registration.patches, take_model.proxy.skin
    start, end = (take_model.posed(synthetic_take.poses[frame]) for frame in (7, 9))
    places, normals = patches.surface(end, skin)
    noise = np.random.default_rng(0).uniform(places.min(0), places.max(0), (500, 3))
    cloud = Cloud(
        np.vstack([places, noise]),
        np.vstack([normals, normals[:500]]),
        np.full(len(places) + 500, patches.spacing**2),
    )
    found = registration.register(cloud, [], start, skin, np.zeros(len(skin.rest)))
    for own, reached in ((patches.joints, found.joints), (skin, found.vertices)):
        before = np.linalg.norm(start.points(own) - end.points(own), axis=1).mean()
        assert np.linalg.norm(reached - end.points(own), axis=1).mean() < 0.35 * before
