"""Two figures that touch and hide each other."""

import itertools
from dataclasses import replace

import cv2
import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel, PosedBody
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.evidence.colour import colour_mixtures
from rigtrace.core.evidence.silhouettes.shape_prior import ShapeSamples
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.raster import Raster
from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.job.job import Actor, Hold
from rigtrace.core.job.records import LOST
from rigtrace.core.solvers.graph_cut import cut, expand
from rigtrace.core.terms.collision_term import contact
from rigtrace.core.tracking.global_search.limb_swaps import swapped, twins
from support import synthetic
from support.tracking import bone, job_for, joint_errors, track

FRAMES = 8


def moved(body, place, heading=0.0):
    world = np.eye(4)
    world[:3, :3], world[:3, 3] = cv2.Rodrigues(np.array([0, 0, heading]))[0], place
    return replace(body, skeleton=replace(body.skeleton, world_from_armature=world))


def posed_body(name, body, pose=None):
    pose = pose or Pose.rest(len(body.skeleton))
    body_model = BodyModel(body, pose)
    return PosedBody(name, body_model, body_model.posed(pose), body_model.proxy.skin)


def film(folder, bodies, motions):
    """A take for each actor, all of the same footage."""
    meshes = [
        np.vstack([synthetic.posed_vertices(b, p) for b, p in zip(bodies, poses)])
        for poses in zip(*motions)
    ]
    triangles = np.vstack([bodies[0].triangles, bodies[1].triangles + len(bodies[0].vertices)])
    cameras = synthetic.render_take(
        folder, meshes, triangles, synthetic.camera_ring(6, extent=2.6), plates=False
    )
    return {
        name: synthetic.SyntheticTake(folder, b, m, cameras, 30)
        for name, b, m in zip("ba", bodies, motions)
    }


def job_of(takes, frames=None, **settings):
    actors = tuple(Actor(name, take.body, take.poses[0]) for name, take in takes.items())
    return replace(job_for(takes["a"], frames, detector=False, **settings), actors=actors)


def true_labels(takes, camera, frame):
    raster = Raster(camera.size)
    for name in "ab":
        points = synthetic.posed_vertices(takes[name].body, takes[name].poses[frame - 1])
        screen = np.column_stack([camera.project(points), camera.to_camera(points)[:, 2]])
        raster.draw(screen, takes[name].body.triangles.astype(np.uint32))
    return np.searchsorted(raster.starts, raster.faces, side="right").astype(np.uint8)


@pytest.fixture(scope="module")
def pair(tmp_path_factory, body):
    bodies = [moved(body, (-0.1, 0.25, 0)), moved(body, (0.15, -0.25, 0), 2.8)]
    return film(tmp_path_factory.mktemp("pair"), bodies, [synthetic.motion(body, FRAMES)] * 2)


def test_both_are_tracked_and_their_pixels_told_apart(pair, tmp_path):
    results = track(replace(job_of(pair, range(1, 6)), labels=tmp_path))
    for name, take in pair.items():
        assert joint_errors(take, results, name).mean() < 0.012
    for camera in pair["a"].cameras:
        true = true_labels(pair, camera, 5)
        found = cv2.imread(str(tmp_path / camera.name / "0005.png"), cv2.IMREAD_GRAYSCALE)
        assert (found == true)[
            (true > 0) & (found > 0)
        ].mean() > 0.96  # the figures are 200 pixels tall
        assert ((found > 0) == (true > 0)).mean() > 0.99
    assert set(np.concatenate(list(results[-1].owners.values()))) == {0, 1}


def test_resuming_equals_an_unbroken_run(pair):
    job = job_of(pair, range(1, 5))
    whole = track(job)
    (last,) = track(job, whole[:3])
    for name in pair:
        assert np.array_equal(
            last.actors[name].pose.rotations, whole[3].actors[name].pose.rotations
        )


def test_a_held_actor_is_left_as_it_is(pair):
    job, everything = job_of(pair, range(1, 5)), np.ones(20, bool)
    holds = {frame: Hold(everything, pair["b"].poses[frame - 1]) for frame in job.frames}
    results = track(replace(job, actors=(replace(job.actors[0], holds=holds), job.actors[1])))
    assert joint_errors(pair["b"], results, "b").max() == 0
    assert results[-1].actors["b"].offsets is None
    assert joint_errors(pair["a"], results, "a").mean() < 0.012


@pytest.mark.parametrize("layout", ["labels", "folders"])
def test_masks_given_for_each_actor_are_used(pair, tmp_path, layout):
    job = job_of(pair, [1, 2], segmentation="none")
    for camera, frame in itertools.product(pair["a"].cameras, job.frames):
        labels, name = true_labels(pair, camera, frame), f"{frame:04}.png"
        files = (
            {name: labels}
            if layout == "labels"
            else {
                f"{actor}/{name}": (labels == n) * np.uint8(255) for n, actor in enumerate("AB", 1)
            }
        )
        for path, picture in files.items():
            synthetic.write_picture(tmp_path / camera.name / path, picture)
    views = tuple(replace(view, masks=tmp_path / view.camera.name) for view in job.views)
    result = track(replace(job, views=views))[-1]
    for camera in pair["a"].cameras:
        x, y = np.rint(result.observed[camera.name]).astype(int).T
        near_b = cv2.dilate((true_labels(pair, camera, 2) == 2).view(np.uint8), np.ones((3, 3)))
        assert near_b[y, x][result.owners[camera.name] == 0].all()
    assert joint_errors(pair["a"], [result], "a").mean() < 0.012


def test_an_actor_who_leaves_is_carried_in_doubt_and_picked_up_again(tmp_path, body):
    steady = synthetic.motion(body, 12)
    away = [
        replace(p, translations=p.translations + np.eye(20, 1) * (0, 50, 0)) if 2 <= i < 8 else p
        for i, p in enumerate(steady)
    ]
    takes = film(
        tmp_path, [moved(body, (-0.3, 0.35, 0)), moved(body, (0.3, -0.3, 0))], [away, steady]
    )
    results = track(replace(job_of(takes), fps=8))
    assert all(result.actors["b"].doubt.max() >= LOST for result in results[2:8])
    assert joint_errors(takes["a"], results, "a").mean() < 0.012
    ghost = takes["b"].body.skeleton.joints(results[7].actors["b"].pose)[0]
    assert np.linalg.norm(ghost - takes["a"].joints(8)[0]) > 0.4
    assert joint_errors(takes["b"], results[-1:], "b").mean() < 0.02


@pytest.mark.parametrize("kinds", [2, 3])
def test_expansion_against_trying_every_labelling(random, kinds):
    pairs = np.array(list(itertools.combinations(range(7), 2)))
    for _ in range(5):
        costs, weights = random.uniform(0, 3, (7, kinds)), random.uniform(0, 0.4, len(pairs))
        every = np.array(list(itertools.product(range(kinds), repeat=7)))
        labellings = np.vstack([every, expand(costs, pairs, weights)])
        energies = (
            costs[np.arange(7), labellings].sum(1)
            + (np.diff(labellings[:, pairs])[..., 0] != 0) @ weights
        )
        assert energies[-1] <= energies.min() * (1.0 if kinds == 2 else 1.1) + 1e-9


def test_the_cut_follows_an_edge_in_the_picture():
    picture, labels = np.zeros((12, 20, 3), np.uint8), np.zeros((12, 20), np.int32)
    picture[:, 13:], labels[:, 8:] = 90, 1
    open_pixels = np.zeros(labels.shape, bool)
    open_pixels[:, 2:18] = True
    found = cut(labels, open_pixels, np.zeros((open_pixels.sum(), 2)), picture)
    assert np.array_equal(found, picture[..., 0] > 0)


def test_colour_mixtures_against_the_plain_density(random):
    modes = np.array([[40, 120, 130], [200, 90, 160]])
    samples = random.normal(modes[random.integers(2, size=200)], 4).astype(np.uint8)
    mixtures = colour_mixtures.update_mixtures(
        colour_mixtures.unknown_mixtures(2), samples, np.ones(200, int)
    ).astype(float)
    assert not mixtures[0, :, 0].any()
    probes = np.array([*modes, [120, 200, 60]], np.uint8)
    weights, means, variances = np.split(mixtures[1], [1, 4], axis=1)
    normals = np.exp(-((probes[:, None] - means) ** 2) / (2 * variances)) / np.sqrt(
        2 * np.pi * variances
    )
    found = colour_mixtures.densities(mixtures, probes, np.ones((3, 1), np.int32))[:, 0]
    assert found == pytest.approx(normals.prod(-1) @ weights[:, 0], rel=1e-3, abs=3e-7)
    assert found[:2].min() > 100 * found[2]


def test_a_hand_sunk_in_a_chest_keeps_its_pixels(body, random):
    hand = bone(body, "LeftHand")
    palm = body.vertices[body.bones[:, 0] == hand].mean(0)
    chest = body.vertices[body.bones[:, 0] == bone(body, "Spine1")].mean(0)
    present_actors = [posed_body("a", body), posed_body("b", moved(body, chest - palm))]
    camera = synthetic.camera_ring()[1]
    roi = RoiCamera.around(camera, present_actors[0].points, 0.2, 1.75)
    x, y = np.rint(project(chest[None], roi.matrix)[0, :2]).astype(int)
    plain = Raster(roi.size)
    for actor in present_actors:
        plain.draw(project(actor.points, roi.matrix), actor.body_model.proxy.topology.triangles)
    assert plain.faces[y, x] < plain.starts[1]
    drawn = ShapeSamples(present_actors, 1, random).drawn(roi.matrix, plain.faces.shape)[0]
    assert drawn[y, x] == len(body.skeleton) + hand
    assert ((drawn >= 0) == (plain.faces >= 0)).mean() > 0.98


def test_contact_costs_only_where_bodies_overlap(body):
    own = posed_body("a", body)

    def depth(gap):
        term = contact(own.points, posed_body("b", moved(body, (0, gap, 0))), 1.0)
        rows = term and term.constraints(own.posed, own.skin, 0.0)
        return rows.energy(own.points) if rows else 0.0

    assert depth(0.35) == 0 < 1 < depth(0.12)


def test_twin_limbs_change_places(body):
    actor = posed_body("a", body, synthetic.motion(body, 9)[8])
    feet = [bone(body, "LeftFoot"), bone(body, "RightFoot")]
    pairs = twins(actor.body_model, np.ones(20, bool))
    (legs,) = [pair for pair in pairs if (pair[0] | pair[1])[feet].all()]
    assert len(pairs) == 2
    assert body.skeleton.joints(swapped(actor, *legs))[feet] == pytest.approx(
        actor.posed.joints()[feet[::-1]], abs=0.07
    )
