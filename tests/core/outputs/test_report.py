import json

import numpy as np

from rigtrace.core.job.observations import CameraSolution, TakeSolution
from rigtrace.core.job.records import Finished, Notice, Plan
from rigtrace.core.outputs.report import report
from support.records import frame_result, small_job


def test_the_report_names_limbs_and_keeps_each_frames_last_result():
    job = small_job()
    names, doubt = job.actors[0].body.skeleton.names, np.zeros(20)
    doubt[[7, 8, 9]] = 0.9, 1.2, 2.5
    records = [
        Plan("studio", {}),
        *[Notice("cam02 drops out", warning=True)] * 2,
        frame_result(3),
        frame_result(2, fit_mm=np.nan),
        frame_result(3, fit_mm=np.float32(4.5), doubt=doubt, searched=doubt > 2),
        Finished("full"),
    ]
    found = json.loads(json.dumps(report(iter(records), job), allow_nan=False))
    assert (found["method"], found["error"]) == ("studio", "full")
    assert found["warnings"] == ["cam02 drops out"]
    assert [row["frame"] for row in found["frames"]] == [2, 3]
    assert found["frames"][1]["actors"]["Zoë"] == {
        "fit_mm": 4.5,
        "doubtful_limbs": [names[8], names[9]],
        "lost_limbs": [names[9]],
        "global_search": [names[9]],
    }
    assert found["summary"] == {
        "frames": 2,
        "fit_mm": 4.5,
        "doubtful_frames": [3],
        "lost_frames": [3],
        "global_search_frames": [3],
        "seconds_per_frame": {"pose": 0.625},
    }


def test_a_report_of_nothing():
    assert report([], small_job())["summary"]["frames"] == 0


def test_the_report_gives_the_solved_corrections_in_the_users_units():
    camera = CameraSolution(
        np.zeros(3), np.zeros(10), np.pi / 180, 0.002, -0.25, np.array([0, 0.5])
    )
    solution = TakeSolution(1, {"cam01": camera}, np.zeros(10), np.zeros(3), 0.0, {})
    found = json.loads(json.dumps(report([solution], small_job())))
    assert found["floor_height"] == 0
    assert found["camera_corrections"]["cam01"] == {
        "rotation_degrees": 1,
        "translation_mm": 2,
        "time_offset_frames": -0.25,
        "readout_frames": [0, 0.5],
    }
    unsolved = report([], small_job())
    assert (unsolved["camera_corrections"], unsolved["floor_height"]) == ({}, None)
