from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.checks.agreement import ViewTracks, compare
from rigtrace.core.calibration.checks.diagnosis import diagnose
from rigtrace.core.calibration.checks.time_map import TimeMap
from rigtrace.core.calibration.landmark_tracks.landmark_track import MIRROR
from rigtrace.core.formats.media import view_timeline
from rigtrace.core.geometry.camera_update import in_transformed_world, updated_camera, with_pose
from rigtrace.core.job.job import View
from support.detections import turned_camera
from support.setting_up import FPS, KNOCK, dance, landmark_track, ring, tracks, turn
from support.synthetic import write_video

pytestmark = pytest.mark.slow
FRAMES = np.arange(len(dance()))


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    path = tmp_path_factory.mktemp("clock") / "blank.mp4"
    write_video(path, [np.zeros((16, 16, 3), np.uint8)] * len(FRAMES), FPS)
    return path


@pytest.fixture
def run(video):
    def diagnosed(cameras, seen, **options):
        views = [ViewTracks(View(c, video, fps=FPS), (one,)) for c, one in zip(cameras, seen)]
        return diagnose(views, FPS, **options)

    return diagnosed


def kinds(found):
    return [(each.camera, each.kind) for each in found.findings]


def showing(camera, frames):
    """A track whose pictures show the dance at these frames, and then nobody."""
    frames = np.asarray(frames, float)[: len(FRAMES)]
    pixels, weights = landmark_track(camera, dance()).at(frames / FPS)
    padding = (0, len(FRAMES) - len(frames))
    return replace(
        landmark_track(camera, dance()),
        pixels=np.pad(pixels, (padding, (0, 0), (0, 0))),
        weights=np.pad(weights, (padding, (0, 0))),
    )


def pixel_error(found, cameras):
    pairs = zip(found.views, cameras, strict=True)
    return max(np.abs(v.camera.project(dance()) - c.project(dance())).mean() for v, c in pairs)


@pytest.mark.parametrize("count", [2, 3, 6])
def test_sound_cameras_pass(run, count):
    assert kinds(run(ring(6)[:count], tracks(ring(6)[:count]))) == []


def test_a_single_frame_can_be_checked(run):
    seen = [
        replace(one, times=one.times[:1], pixels=one.pixels[:1], weights=one.weights[:1])
        for one in tracks(ring())
    ]
    assert kinds(run(ring(), seen)) == []


@pytest.mark.parametrize(
    ("frames", "kind", "words"),
    [
        (FRAMES[1:], "sync", "out of sync: it shows things 1 frame early"),
        (FRAMES[20:], "sync", "20 frames early"),
        (np.delete(FRAMES, range(40, 46)), "dropped", "frames dropped midway: 6"),
        (FRAMES / 2, "speed", "another speed"),
        (FRAMES * 0.93, "drift", "drifts"),
    ],
)
def test_a_faulty_clock_is_named_and_mended(run, frames, kind, words):
    cameras, seen = ring(3), tracks(ring(3))
    seen[1] = showing(cameras[1], frames)
    found = run(cameras, seen)
    assert kinds(found) == [("cam02", kind)] and words in found.mended[0].text
    mended = found.views[1]
    shown = (view_timeline(mended).times[: len(frames)] - mended.offset) * FPS
    assert np.abs(shown - frames).mean() < 0.6


def test_a_time_map_has_no_picture_in_a_gap():
    own = TimeMap(lag=1.0, gaps=((2.0, 0.5),))(np.array([0.0, 1.2, 2.0]))
    np.testing.assert_allclose(own, [1.0, np.nan, 2.5])


@pytest.mark.parametrize("count", [2, 3])
def test_a_mirrored_view_is_named_and_no_other(run, count):
    cameras, seen = ring(3)[:count], tracks(ring(3))
    seen[1] = replace(seen[1], pixels=(seen[1].pixels * (-1, 1) + (959, 0))[:, MIRROR])
    found = run(cameras, seen)
    assert kinds(found) == [("cam02", "mirrored")]
    assert [view.mirrored for view in found.views] == [False, True, False][:count]


def test_a_view_that_is_upside_down_is_turned_over(run):
    seen = tracks(ring(3))
    seen[2] = replace(seen[2], pixels=(959, 719) - seen[2].pixels)
    found = run(ring(3), seen)
    assert kinds(found) == [("cam03", "upside down")]
    assert np.abs(found.views[2].camera.project(dance()) - seen[2].pixels).mean() < 5


@pytest.mark.parametrize("count", [2, 5])
def test_exchanged_videos_are_named(run, count):
    seen = tracks(ring(5))
    seen[0], seen[1] = seen[1], seen[0]
    (finding,) = run(ring(5)[:count], seen).findings
    assert finding.text == "The videos of cam01 and cam02 are exchanged."


def misread(camera, inverted):
    rotation = camera.camera_from_world[:3, :3]
    rotation = rotation.T if inverted else rotation
    return with_pose(camera, rotation, -camera.position @ rotation)


def zoomed(camera, factor):
    return replace(camera, focal=tuple(factor * each for each in camera.focal))


def flipped(camera):
    return in_transformed_world(camera, turn([0, 0, np.pi]), np.array([0.6, 0.4, 0]))


@pytest.mark.parametrize(
    ("spoil", "spoilt", "words"),
    [
        (lambda camera: misread(camera, True), (0, 1, 2), "camera-to-world"),
        (lambda camera: misread(camera, False), (0, 1, 2), "hold the position in t"),
        (lambda camera: zoomed(camera, 0.5), (0, 1, 2), "makes a giant"),
        (lambda camera: zoomed(camera, 1.5), (1,), "focal length of cam02"),
        (flipped, (1,), "cam02 was calibrated from a flipped board"),
        (lambda camera: updated_camera(camera, 10 * KNOCK), (2,), "cam03 is not where"),
    ],
)
def test_a_faulty_calibration_is_named_and_mended(run, spoil, spoilt, words):
    cameras = [spoil(c) if index in spoilt else c for index, c in enumerate(ring(3))]
    found = run(cameras, tracks(ring(3)))
    (finding,) = found.findings
    assert words in finding.text and pixel_error(found, ring(3)) < 3


@pytest.mark.parametrize("count", [2, 3])
def test_cameras_that_are_all_turned_a_little_are_made_to_agree(run, count):
    turns = [(0.04, 0, 0), (-0.03, 0.01, 0), (0, 0.04, 0)][:count]
    seen = tracks(ring(3))
    found = run([turned_camera(*each) for each in zip(ring(3), turns)], seen)
    (finding,) = found.findings
    assert found.mended == [finding] and "the calibration is rough" in finding.text
    mended = compare([ViewTracks(view, (one,)) for view, one in zip(found.views, seen)])
    sound = compare([ViewTracks(View(c), (one,)) for c, one in zip(ring(3)[:count], seen)])
    assert mended.misfit < sound.misfit + 0.15


def test_two_cameras_that_disagree_get_the_likely_causes(run):
    (finding,) = run([ring(3)[0], flipped(ring(3)[1])], tracks(ring(3))).unmended
    assert finding.text.startswith("cam01 and cam02 disagree") and "flipped board" in finding.text


@pytest.mark.parametrize(
    ("count", "size", "suspects"),
    [(4, 1, {"cam03"}), (4, 0.5, {"cam01", "cam03"}), (3, 0.7, {"cam01", "cam02", "cam03"})],
)
def test_every_camera_that_may_be_the_one_that_was_knocked_is_named(run, count, size, suspects):
    cameras = ring(count)
    cameras[2] = updated_camera(cameras[2], size * KNOCK)
    (finding,) = run(cameras, tracks(ring(count)), is_confirmed=lambda *_: True).findings
    assert {camera.name for camera in cameras if camera.name in finding.text} == suspects


def test_the_wrong_unit_is_noticed(run):
    cameras = [in_transformed_world(camera, np.eye(3), np.zeros(3), 10) for camera in ring()]
    assert kinds(run(cameras, tracks(ring()))) == [("cam01", "scale")]


def test_a_view_of_someone_else_is_left_out_unless_a_second_look_clears_it(run):
    seen = tracks(ring())
    seen[1] = landmark_track(ring()[1], np.add(dance()[::-1], (0, 0, 0.5)))
    found = run(ring(), seen)
    assert [each.camera for each in found.left_out] == ["cam02"] and len(found.views) == 3
    assert not run(ring(), seen, is_confirmed=lambda *_: True).findings


def test_the_actor_is_matched_though_a_bystander_comes_first_in_one_view():
    views = [ViewTracks(View(c), (one,)) for c, one in zip(ring(3), tracks(ring(3)))]
    bystander = landmark_track(ring(3)[1], np.add(dance()[::-1], (1, 1, 0)))
    crowded = [views[0], replace(views[1], tracks=(bystander, *views[1].tracks)), views[2]]
    assert compare(crowded).misfit == pytest.approx(compare(views).misfit, abs=0.05)
