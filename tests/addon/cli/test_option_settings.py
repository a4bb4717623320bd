"""From the command line's options and the scene's settings to the job."""

import bpy
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.job import Settings
from support.command_line import job_with

pytestmark = pytest.mark.usefixtures("french", "add_on")


def test_the_defaults_are_the_cores(loaded):
    job = job_with()
    assert job.settings == Settings()
    assert job.labels is job.clouds is job.clean_plates is job.example_motion is None
    assert [(view.fps, view.offset, view.path) for view in job.views] == [(30, 0, None)] * 4


def test_every_option_reaches_the_job(loaded, tmp_path):
    options = (
        "--method handheld --quality draft --no-detector --segmentation shape --optimizer apf "
        "--likelihood colour,chamfer-edges --likelihood hamming --predictor gaussian-process "
        "--without view-view,l1 --no-smooth --reduce-keys 1.5 --shapes compact"
    )
    folders = "--save-labels", tmp_path / "l", "--clean-plates", tmp_path / "p"
    job = job_with(*options.split(), *folders, "--clouds", tmp_path)
    assert job.settings == Settings(
        method="handheld",
        quality="draft",
        detector=False,
        segmentation="shape",
        optimizer="apf",
        likelihoods=("chamfer-edges", "colour", "hamming"),
        predictor="gaussian-process",
        without=("view-view", "l1"),
    )
    assert (job.labels, job.clean_plates, job.clouds) == (tmp_path / "l", tmp_path / "p", tmp_path)
    curves = bpy.context.scene.rigtrace.curves
    assert (curves.smooth, curves.key_tolerance, curves.shapes) == (False, 1.5, "COMPACT")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--actors", "2"], "--template default"),
        (["--fps", "25"], "cam01.mp4"),
        (["--prior", "Waltz"], "Waltz"),
        (["--prior", "gone.bvh"], "gone.bvh"),
        (["--clouds", "nowhere"], "nowhere"),
    ],
)
def test_options_that_cannot_apply_are_refused(loaded, options, said):
    with pytest.raises(RigtraceError, match=said):
        job_with(*options)
