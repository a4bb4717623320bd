"""Two mannequins that touch and hide each other."""

import itertools
from dataclasses import replace

import cv2
import numpy as np
import pytest

from rigtrace.core.geometry.raster import Raster
from rigtrace.core.job.job import Actor, Hold
from rigtrace.core.job.records import LOST
from support import synthetic
from support.bodies import moved
from support.tracking import assert_same, job_for, joint_errors, track

pytestmark = pytest.mark.slow

FRAMES = 8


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
        ].mean() > 0.96  # the mannequins are 200 pixels tall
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
    results = list({each.frame: each for each in track(replace(job_of(takes), fps=8))}.values())
    assert all(result.actors["b"].doubt.max() >= LOST for result in results[2:8])
    assert joint_errors(takes["a"], results, "a").mean() < 0.012
    ghost = takes["b"].body.skeleton.joints(results[7].actors["b"].pose)[0]
    assert np.linalg.norm(ghost - takes["a"].joints(8)[0]) > 0.4
    assert joint_errors(takes["b"], results[-1:], "b").mean() < 0.02


def test_an_actor_with_a_later_start_is_tracked_back_while_the_other_is_kept(pair):
    job = job_of(pair, range(1, 6))
    late = replace(job.actors[1], start=pair["a"].poses[3], start_frame=4)
    job = replace(job, actors=(job.actors[0], late))
    results = track(job)
    assert [result.frame for result in results] == [1, 2, 3, 4, 5, 3, 2, 1]
    assert [result.actors["a"].absent for result in results] == 3 * [True] + 5 * [False]
    assert joint_errors(pair["a"], results[3:], "a").mean() < 0.015
    assert np.array_equal(*(results[at].actors["b"].pose.rotations for at in (0, -1)))
    assert set(np.concatenate(list(results[-1].owners.values()))) == {0, 1}
    for count in (2, 5, 6):
        assert_same(track(job, results[:count]), results[count:])
