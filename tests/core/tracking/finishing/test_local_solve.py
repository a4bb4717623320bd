from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.geometry import rotations
from rigtrace.core.job.job import Hold, Motion, Smoothing
from rigtrace.core.job.observations import ActorObservations, Stretch, TakeSolution
from rigtrace.core.job.records import FrameResult, SolvedStretch
from rigtrace.core.tracking.finishing import kept_solution
from rigtrace.core.worker.task_table import run
from support.tracking import bone, job_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def solved(synthetic_take):
    """The job, its solution and its final results, with the observations of a long take."""
    job = job_for(synthetic_take, smoothing=Smoothing(), surface=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kept_solution, "_LONG", 0)
        records = list(run(job))
    (solution,) = (each for each in records if isinstance(each, TakeSolution))
    finals = [r.actors["figure"] for r in records if isinstance(r, FrameResult) and r.final]
    return job, solution, finals


def errors_after_correcting(take, job, solution, finals):
    """(F,) metres of the worst joint, after the arm is turned in frames 3 to 10, except 6."""
    arm, turn = bone(take.body, "LeftArm"), rotations.from_vector(np.array([0.9, 0, 0]))
    channels = map(np.array, zip(*((*each.pose.arrays, each.doubt) for each in finals)))
    motion = Motion("figure", np.array(job.frames), *channels)
    motion.rotations[2:10, arm] = rotations.multiply(motion.rotations[2:10, arm], turn)
    actor = replace(
        job.actors[0],
        holds={6: Hold(np.ones(len(take.body.skeleton), bool), finals[5].pose)},
        references={frame: motion.pose(frame - 1) for frame in job.frames},
        motion=motion,
    )
    stretch = Stretch(6, {f: finals[f - 1].observations for f in range(3, 11)}, solution)
    records = run(replace(job, actors=(actor,), task="solve_nearby", stretch=stretch))
    (result,) = (each.smoothed for each in records if isinstance(each, SolvedStretch))
    assert result.frames.tolist() == list(range(3, 11))
    joints = [take.body.skeleton.joints(result.pose(row)) for row in range(8)]
    return np.linalg.norm(joints - np.array([take.joints(f) for f in range(3, 11)]), axis=2).max(1)


def test_the_fewer_observations_of_a_long_take_bring_an_arm_back(synthetic_take, solved):
    errors = errors_after_correcting(synthetic_take, *solved)
    assert errors.max() < 0.025


def test_frames_from_point_clouds_follow_the_correction(synthetic_take, solved):
    job, solution, finals = solved
    blind = [replace(each, observations=ActorObservations(pose_only=True)) for each in finals]
    errors = errors_after_correcting(synthetic_take, job, solution, blind)
    assert errors.max() < 0.025
