from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel, PosedBody
from rigtrace.core.body.default_body import default_body
from rigtrace.core.body.keypoint_bones import UNUSED, guess_bones, place_keypoint_markers
from rigtrace.core.body.skeleton import Pose, Skeleton
from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.keypoints.layouts import LAYOUTS
from rigtrace.core.formats.take import read_take
from rigtrace.core.geometry import rotations
from rigtrace.core.job.job import Actor, Job, Settings
from rigtrace.core.job.records import DOUBTFUL, LOST, FittedBody
from rigtrace.core.terms.keypoint_term import KeypointCue
from rigtrace.core.tracking.initialisation.keypoint_pose import from_keypoints
from rigtrace.core.worker.task_table import run
from support import synthetic
from support.keypoints import human_points, write_deeplabcut, write_openpose
from support.tracking import bone, job_for, joint_errors, track

NAMES = LAYOUTS["BODY_25"]
BODY = synthetic.mannequin()
POSES = synthetic.motion(BODY, 12)
MIRROR = place_keypoint_markers(NAMES, BODY, {}).mirror
LEGS = np.array(
    [any(p in name for p in ("knee", "ankle", "toe", "heel", "t_hip")) for name in NAMES]
)


def seen(camera, points):
    return np.column_stack([camera.project(points), np.full(len(points), 0.9)])


def keypoint_take(folder, cameras=3, change=None, poses=POSES, body=BODY):
    """`change(view, frame, points)` gives everyone that the view reports, in the world."""
    ring, change = synthetic.camera_ring(cameras), change or (lambda view, frame, at: [at])
    synthetic.write_calibration(folder / "calibration.toml", ring)
    truth = [human_points(body, pose, NAMES) for pose in poses]
    for view, camera in enumerate(ring):
        frames = [[seen(camera, p) for p in change(view, n, at)] for n, at in enumerate(truth, 1)]
        write_openpose(folder / "keypoints" / camera.name, frames)
    return synthetic.SyntheticTake(folder, body, poses, ring, 30)


def tracked(take, **changes):
    return track(job_for(take, surface=False, global_search=False, **changes))


def moved(pose, turn, shift):
    turns, shifts = pose.rotations.copy(), pose.translations.copy()
    turns[0], shifts[0] = rotations.from_vector(np.array(turn, float)), shift
    return replace(pose, rotations=turns, translations=shifts)


def test_every_point_of_every_layout_has_its_bone_on_a_humanoid():
    for names in LAYOUTS.values():
        assert UNUSED not in guess_bones(names, BODY.skeleton).values()
    wanted = {"RWrist": "RightHand", "left_knee": "LeftLeg", "LBigToe": "LeftFoot", "Nose": "Head"}
    assert guess_bones(wanted, BODY.skeleton) == {n: bone(BODY, b) for n, b in wanted.items()}


def test_an_animals_points_are_matched_by_name():
    chains = [
        ("Hips", "Spine", "Neck", "Head"),
        ("Tail1", "Tail2", "Tail3"),
        *(tuple(f"{part}.{s}" for part in ("upper_arm", "forearm", "hand")) for s in "LR"),
        *(tuple(f"b_{s}Leg0{n}" for n in (1, 2, 3)) for s in ("Left", "Right")),
    ]
    names = sum(chains, ())
    firsts = {chain[0] for chain in chains[1:]}
    parents = [0 if name in firsts else at - 1 for at, name in enumerate(names)]
    skeleton = Skeleton.unconstrained(names, parents, np.tile(np.eye(4), (len(names), 1, 1)))
    wanted = {"snout": "Head", "neck_base": "Neck", "tailbase": "Tail1", "tail_end": "Tail3"}
    wanted |= {"tail2": "Tail2", "front_left_knee": "forearm.L", "R_F_Paw": "hand.R"}
    wanted |= {"back_right_knee": "b_RightLeg02", "LeftHindPaw": "b_LeftLeg03", "SPINE": "Spine"}
    assert guess_bones(wanted, skeleton) == {n: names.index(b) for n, b in wanted.items()}
    assert set(guess_bones(["feeder", "left_wing"], skeleton).values()) == {UNUSED}


def test_the_artists_choice_overrides_the_guess():
    marks = place_keypoint_markers(
        ["nose", "left_wrist", "ball"], BODY, {"nose": UNUSED, "ball": 3}
    )
    assert marks.names == ("left_wrist", "ball")
    assert marks.bones.tolist() == [bone(BODY, "LeftHand"), 3]


@pytest.mark.parametrize("cameras", [2, 3])
def test_strangers_and_flips_change_nothing(tmp_path_factory, use_cues, cameras):
    def hard(view, frame, points):
        if view == 0 and frame > 3:
            points = points[np.where(LEGS | (frame % 2 == 0), MIRROR, np.arange(len(NAMES)))]
        return [np.add(points, (0.5, -0.4, 0.1)), points][:: 1 if (frame + view) % 2 else -1]

    use_cues(KeypointCue)
    plain, tricky = (keypoint_take(tmp_path_factory.mktemp("a"), cameras, c) for c in (None, hard))
    errors = joint_errors(plain, tracked(plain))
    assert errors.mean() < 0.015
    assert np.abs(joint_errors(tricky, tracked(tricky)) - errors).max() < 1e-3


def test_two_actors_keep_their_own_people(tmp_path, use_cues):
    use_cues(KeypointCue)
    beside = [moved(pose, (0, 0, 0), (0.3, 0, 0.2)) for pose in POSES]

    def both(view, frame, points):
        other = human_points(BODY, beside[frame - 1], NAMES)
        return [other] if view == 0 and frame > 2 else [other, points]

    take = keypoint_take(tmp_path, 3, both)
    job = job_for(take, surface=False, global_search=False)
    results = track(replace(job, actors=(*job.actors, Actor("other", BODY, beside[0]))))
    assert joint_errors(take, results).mean() < 0.015
    assert joint_errors(replace(take, poses=beside), results, "other").mean() < 0.015


def test_offsets_are_learnt_and_survive_a_resume(tmp_path, use_cues):
    use_cues(KeypointCue)
    knee = NAMES.index("left_knee")
    low = (np.arange(len(NAMES)) == knee)[:, None] * (0, 0, -0.04)
    take = keypoint_take(tmp_path, 3, lambda view, frame, at: [at + low], POSES[:1] * 12)
    job = job_for(take, surface=False)
    results = track(job)
    assert results[-1].state["actor/0/keypoint_offsets"][knee, 2] < -0.015
    assert results[-1].actors["figure"].fit_mm < results[0].actors["figure"].fit_mm
    resumed = track(job, results[:8])
    assert np.array_equal(joint_errors(take, resumed), joint_errors(take, results[8:]))


def test_an_unreachable_point_is_doubted_and_a_missing_actor_is_lost(tmp_path, use_cues):
    use_cues(KeypointCue)
    far = (np.array(NAMES) == "left_wrist")[:, None] * (0.4, 0, 0)
    take = keypoint_take(tmp_path, 3, lambda v, n, at: [[at], [at + far], []][n - 1], POSES[:3])
    right, wrong, gone = (result.actors["figure"].doubt for result in tracked(take))
    assert right.max() < DOUBTFUL < wrong[bone(BODY, "LeftForeArm")]
    assert wrong[bone(BODY, "RightLeg")] < DOUBTFUL and gone.max() >= LOST


def test_points_that_match_no_bone_are_an_error(tmp_path, use_cues):
    use_cues(KeypointCue)
    with pytest.raises(RigtraceError, match="match a bone of 'figure'"):
        tracked(keypoint_take(tmp_path), actor={"keypoint_bones": dict.fromkeys(NAMES, UNUSED)})


@pytest.mark.parametrize("human", [True, False], ids=["openpose", "deeplabcut, mapped"])
@pytest.mark.parametrize("turn", [(0, np.pi, 0), (2.5, 0, 1)])
def test_a_first_pose_is_found_whichever_way_the_actor_faces(tmp_path, human, turn):
    pose, rest = moved(POSES[8], turn, (0.3, 0, -0.2)), Pose.rest(len(BODY.skeleton))
    take, chosen = keypoint_take(tmp_path, poses=[pose]), {}
    views = read_take(tmp_path).views
    if not human:
        chosen = {f"p{at}": at for at in range(len(BODY.skeleton))}
        views = [replace(v, keypoints=tmp_path / f"{v.camera.name}.csv") for v in views]
        for view in views:
            write_deeplabcut(view.keypoints, chosen, [[seen(view.camera, take.joints(1))]])
    actor, body_model = Actor("a", BODY, rest, keypoint_bones=chosen), BodyModel(BODY, rest)
    job, free = Job(tuple(views), (actor,), (1,), 30), np.ones(len(BODY.skeleton), bool)

    def found(*others):
        here, *rest_of = (
            PosedBody("a", body_model, body_model.posed(p), body_model.proxy.skin) for p in others
        )
        return list(from_keypoints(job, actor, here, free, 1, take.cameras, rest_of))

    (first,) = found(rest)
    assert np.linalg.norm(BODY.skeleton.joints(first) - take.joints(1), axis=1).mean() < 0.02
    assert not found(rest, pose)


def test_a_default_body_is_fitted_to_keypoints_alone(tmp_path):
    body = default_body({"height": 1.55})
    poses = [Pose.rest(len(body.skeleton))] * 2
    take = keypoint_take(tmp_path, poses=poses, body=body)
    job = Job(read_take(tmp_path).views, (), (1, 2), 30, Settings(), "fit_bodies")
    (fitted,) = (each for each in run(job) if isinstance(each, FittedBody))
    assert fitted.shape["height"] == pytest.approx(1.55, abs=0.05)
    wrist = bone(body, "LeftHand")
    joints = fitted.body.skeleton.joints(fitted.pose)
    assert np.linalg.norm(joints[wrist] - take.joints(1)[wrist]) < 0.02


def test_keypoints_follow_a_views_offset(tmp_path, use_cues):
    use_cues(KeypointCue)
    take = keypoint_take(tmp_path)
    results = tracked(take, frames=range(1, 6), views={"offset": 2 / 30})
    later = [replace(result, frame=result.frame + 2) for result in results[1:]]
    assert joint_errors(take, later).mean() < 0.02 < joint_errors(take, results[1:]).mean()
