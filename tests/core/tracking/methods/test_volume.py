"""`volume` in the loop, and its thinning of points."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.skinning import skin
from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.point_clouds import Cloud
from rigtrace.core.job.job import Hold
from rigtrace.core.job.records import LOST, Notice
from rigtrace.core.tracking.methods.volume import filter_cloud
from rigtrace.core.worker.task_table import run
from support import synthetic
from support.tracking import bone, job_for, joint_errors, track

BARE = {"video": None, "masks": None, "background": None}


def write_clouds(take, folder, faces=True, change=lambda points: points, frames=range(1, 7)):
    triangles = take.body.triangles
    for frame in frames:
        points = change(synthetic.posed_vertices(take.body, take.poses[frame - 1]))
        if not faces:
            shares = np.random.default_rng(frame).dirichlet(np.ones(3), (4, len(triangles)))
            points = np.einsum("ntk,tkd->ntd", shares, points[triangles]).reshape(-1, 3)
        lines = [f"v {x} {y} {z}" for x, y, z in points]
        lines += [f"f {a} {b} {c}" for a, b, c in triangles + 1] * faces
        (folder / f"scan_{frame:03}.obj").write_text("\n".join(lines))
    return replace(job_for(take, range(1, 7), views=BARE, method="volume"), clouds=folder)


# One case is left unmarked, so that the quick suite tracks with this method.
@pytest.mark.parametrize("missing", [pytest.param("video", marks=pytest.mark.slow), "masks"])
def test_it_follows_the_mannequin(synthetic_take, missing):
    results = track(job_for(synthetic_take, views={missing: None}, method="volume"))
    errors = joint_errors(synthetic_take, results)
    assert errors.mean() < 0.015
    assert errors.max() < 0.07


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one_and_holds_are_kept(synthetic_take):
    held = np.arange(len(synthetic_take.body.skeleton)) == bone(synthetic_take.body, "Head")
    holds = {"holds": {6: Hold(held, synthetic_take.poses[0])}}
    job = job_for(synthetic_take, range(1, 7), holds, {"video": None}, method="volume")
    whole = track(job)
    a, b = whole[-1].actors["figure"], track(job, whole[:4])[-1].actors["figure"]
    assert np.array_equal(a.pose.rotations, b.pose.rotations)
    assert np.array_equal(a.offsets, b.offsets)
    assert np.array_equal(a.pose.rotations[held], synthetic_take.poses[0].rotations[held])


@pytest.mark.slow
@pytest.mark.parametrize("faces", [True, False], ids=["meshes", "points without normals"])
def test_clouds_stand_in_for_all_footage(synthetic_take, tmp_path, faces):
    results = track(write_clouds(synthetic_take, tmp_path, faces))
    assert joint_errors(synthetic_take, results).mean() < 0.008
    assert max(result.actors["figure"].doubt.max() for result in results) < LOST


@pytest.mark.slow
def test_what_no_bone_explains_goes_into_the_surface(synthetic_take, tmp_path):
    body = synthetic_take.body
    swelling = 0.03 * np.exp(-(((body.vertices - [0, -0.1, 1.2]) / 0.12) ** 2).sum(1))
    job = write_clouds(synthetic_take, tmp_path, change=lambda p: p - np.outer(swelling, [0, 1, 0]))
    plan, *_, last = (record for record in run(job) if not isinstance(record, Notice))
    actor, belly = last.actors["figure"], swelling > 0.02
    truth = synthetic.posed_vertices(body, synthetic_take.poses[5])[belly, 1] - swelling[belly]
    offsets = plan.actors["figure"].vertex_offsets(actor.offsets)
    with_surface, without = (skin(body, actor.pose, own)[belly, 1] for own in (offsets, 0))
    assert np.abs(with_surface - truth).mean() < 0.75 * np.abs(without - truth).mean()


@pytest.mark.slow
def test_a_missing_cloud_is_reported_and_passed_over(synthetic_take, tmp_path):
    records = list(run(write_clouds(synthetic_take, tmp_path, frames=(1, 2, 4, 5, 6))))
    assert any("for frame 3" in r.text for r in records if isinstance(r, Notice))
    assert joint_errors(synthetic_take, records[-1:]).mean() < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change": lambda points: 1000 * points}, "scan_001.obj: its points lie between"),
        ({"change": lambda points: points[:, [0, 2, 1]] * [1, 1, -1]}, "Z up"),
        ({"frames": [2]}, "no PLY or OBJ file for frame 1"),
    ],
    ids=["millimetres", "Y up", "none"],
)
def test_unusable_clouds_are_refused(synthetic_take, tmp_path, options, message):
    with pytest.raises(RigtraceError, match=message):
        track(write_clouds(synthetic_take, tmp_path, **options))


def test_it_needs_silhouettes(synthetic_take):
    with pytest.raises(RigtraceError, match="needs masks or plates"):
        track(job_for(synthetic_take, views=BARE, method="volume"))


@pytest.mark.parametrize(
    ("place", "kept"), [((0.4, 0, 0), 50), ((0, 0, 0), 0)], ids=["on a bone", "between all"]
)
def test_points_on_bones_are_thinned_and_outliers_dropped(place, kept):
    random, ways = np.random.default_rng(0), np.vstack([np.eye(3), -np.eye(3)])
    limbs = np.repeat(np.arange(6), 200)
    places = ways[limbs] * random.uniform(0, 0.5, (1200, 1)) + random.normal(0, 0.03, (1200, 3))
    cloud = Cloud(np.tile(place, (100, 1)).astype(float), np.zeros((100, 3)), np.ones(100))
    left = filter_cloud(cloud, places, limbs, 1.0)
    assert (len(left), left.areas.sum()) == (kept, 2 * kept)


def test_points_near_a_joint_are_all_kept():
    places = np.random.default_rng(0).uniform(-0.05, 0.05, (2000, 3)) * [8, 1, 1]
    limbs = (places[:, 0] + np.random.default_rng(1).normal(0, 0.03, 2000) > 0).astype(int)
    cloud = Cloud(np.tile([0.012, 0, 0], (100, 1)), np.zeros((100, 3)), np.ones(100))
    assert len(filter_cloud(cloud, places, limbs, 1.0)) == 100
