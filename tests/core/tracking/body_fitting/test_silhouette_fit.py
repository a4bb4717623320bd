from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.default_body import default_body, relaxed_pose
from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.take import read_take
from rigtrace.core.geometry import rotations
from rigtrace.core.job.job import Job
from rigtrace.core.job.records import FittedBody
from rigtrace.core.worker.task_table import run
from support import synthetic
from support.tracking import bone


@pytest.mark.slow
@pytest.mark.parametrize(("heading", "height"), [(0.5, 1.85), (3.4, 1.3)])
def test_the_default_body_is_fitted_from_masks_facing_any_way(tmp_path, heading, height):
    body = default_body({"height": height, "weight": 0.5})
    pose, rest = relaxed_pose(body.skeleton), body.skeleton.rest[:, :3, :3]
    turns = {"Hips": (0, 0, heading), "LeftArm": (0, 0.5, 0), "RightArm": (0, -0.5, 0)}
    for name, turn in turns.items():
        pose.rotations[bone(body, name)] = rotations.from_vector(turn @ rest[bone(body, name)])
    synthetic.render_take(tmp_path, [synthetic.posed_vertices(body, pose)], body.triangles)
    views = tuple(replace(view, video=None) for view in read_take(tmp_path).views)
    job = Job(views, (), (1,), 30, task="fit_bodies")
    (fitted,) = (record for record in run(job) if isinstance(record, FittedBody))
    errors = fitted.body.skeleton.joints(fitted.pose) - body.skeleton.joints(pose)
    assert np.linalg.norm(errors, axis=1).mean() < 0.025 * height
    assert fitted.shape["height"] == pytest.approx(height, rel=0.03)
    with pytest.raises(RigtraceError, match="one person only"):
        list(run(replace(job, people=2)))
