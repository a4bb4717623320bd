import json
from pathlib import Path

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.keypoints import keypoints_by_view, read_keypoints
from rigtrace.core.formats.keypoints.layouts import LAYOUTS
from rigtrace.core.formats.take import read_take
from support import synthetic
from support.keypoints import human_points, write_deeplabcut, write_openpose

REAL = Path(__file__).parents[4] / "shared/samples/lab_openpose"
TABLE = """scorer,m,m,m,m,m,m
bodyparts,nose,nose,nose,tail base,tail base,tail base
coords,x,y,likelihood,x,y,likelihood
0,10.5,20,0.9,30,40.25,0.5
1,11,21,0.8,,,
"""
PERSON = '{"people": [{"pose_keypoints_2d": [10.5, 20, 0.9, 30, 40, 0.5, 0, 0, 0]}]}'


def person(layout):
    body = synthetic.mannequin()
    points = human_points(body, synthetic.motion(body)[3], LAYOUTS[layout])
    return np.column_stack([synthetic.camera_ring()[0].project(points), np.ones(len(points))])


def keypoint_take(folder, firsts, lengths=(3, 3), scale=1):
    cameras = synthetic.camera_ring(2)
    synthetic.write_calibration(folder / "calibration.toml", cameras)
    for camera, first, length in zip(cameras, firsts, lengths, strict=True):
        frames = [[person("COCO") * (scale, scale, 1)]] * length
        write_openpose(folder / "keypoints" / f"{camera.name}_json", frames, first)
    return folder


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_are_told_apart_by_content(tmp_path, layout):
    write_openpose(tmp_path, [[], [person(layout)]])
    found = read_keypoints(tmp_path)
    assert found.layout == layout and not len(found.people(0))
    assert np.allclose(found.people(1), person(layout))


@pytest.mark.skipif(not REAL.exists(), reason="needs the shared samples")
def test_real_openpose_files():
    for folder in REAL.iterdir():
        found = read_keypoints(folder)
        assert (found.layout, len(found.frames)) == ("BODY_25B", 100)


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode(),
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        ("My fox\n\n" + TABLE.replace(",,,", ",NaN,NaN,NaN") + ",,,,,,\n").encode(),
        TABLE.replace("\n0,", "\nday2/img000.png,").replace("\n1,", "\nday2/img001.png,").encode(),
    ],
    ids=["plain", "windows", "tabs", "decimal commas", "title", "pictures"],
)
def test_deeplabcut_as_people_save_it(tmp_path, saved):
    (tmp_path / "a.csv").write_bytes(saved)
    found = read_keypoints(tmp_path / "a.csv")
    assert found.names == ("nose", "tail base")
    assert found.all_detections().tolist() == [
        [[10.5, 20, 0.9], [30, 40.25, 0.5]],
        [[11, 21, 0.8], [0, 0, 0]],
    ]


def test_a_number_that_all_names_end_in_is_not_the_frame(tmp_path):
    for frame in (7, 8):
        (tmp_path / f"{frame:04}_keypoints_2d.json").write_text(PERSON)
    assert list(read_keypoints(tmp_path).frames) == [7, 8]


def test_several_animals(tmp_path):
    animals = np.arange(1, 25).reshape(2, 2, 2, 3) / (1, 1, 24)
    write_deeplabcut(tmp_path / "a.csv", ("nose", "tail"), animals)
    assert np.allclose(read_keypoints(tmp_path).people(1), animals[1])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "x,y\n1,2\n", "'coords' are missing"),
        ("a.csv", TABLE[:-6], "line 5 has"),
        ("a.csv", TABLE.replace("40.25", "4o"), "line 4 has '4o'"),
        ("a.csv", TABLE.replace("\n1,", "\n0,"), "repeats frame 0"),
        ("a.csv", TABLE.replace("likelihood", "z"), "in 3D"),
        ("a.h5", "", "as CSV"),
        ("0.json", PERSON[:-5], "not valid JSON"),
        ("0.json", "[]", '"people" is missing'),
        ("0.json", PERSON.replace(", 0]", "]"), "x, y and confidence"),
        ("0.json", json.dumps({"people": []}), "no keypoint was found"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(RigtraceError, match=cause) as error:
        read_keypoints(tmp_path / name)
    assert name in str(error.value)


@pytest.mark.parametrize(("name", "text"), [("a.csv", TABLE), ("0.json", PERSON)])
def test_mutated_files_are_read_or_refused(tmp_path, name, text):
    random, refused = np.random.default_rng(0), 0
    pieces = [
        b"",
        b",",
        b"\n",
        b'"',
        b"[",
        b"}",
        b"\0",
        b"\xff",
        b"-",
        b"1e999",
        b"null",
        b"9" * 400,
    ]
    for _ in range(400):
        data = bytearray(text.encode())
        for at in random.integers(len(data), size=random.integers(1, 4)):
            data[at : at + random.integers(6)] = pieces[random.integers(len(pieces))]
        (tmp_path / name).write_bytes(data)
        try:
            points = read_keypoints(tmp_path / name).all_detections()
            assert np.isfinite(points).all() and (np.abs(points[..., 2] - 0.5) <= 0.5).all()
        except RigtraceError as error:
            refused += 1
            assert name in str(error)
    assert 0 < refused < 400


@pytest.mark.parametrize(
    ("firsts", "lengths", "frames"),
    [
        ((0, 0), (3, 3), [1, 2, 3]),
        ((0, 1), (3, 3), [1, 2, 3]),
        ((1001, 1001), (3, 3), [1, 2, 3]),
        ((0, 1), (3, 2), [2, 3]),
    ],
)
def test_a_take_of_keypoints_alone_in_any_numbering(tmp_path, firsts, lengths, frames):
    take = read_take(keypoint_take(tmp_path, firsts, lengths))
    assert take.frame_count == 3 and "keypoints alone" in take.notes[0]
    assert list(keypoints_by_view(take.views)["cam02"].frames) == frames


def test_keypoints_of_a_part_of_the_video_keep_their_frames(tmp_path):
    keypoint_take(tmp_path, (4, 4))
    for name in ("cam01", "cam02"):
        synthetic.write_video(tmp_path / f"{name}.mp4", [np.zeros((320, 320, 3), np.uint8)] * 9)
    take = read_take(tmp_path)
    assert list(keypoints_by_view(take.views)["cam01"].frames) == [5, 6, 7]
    assert take.frame_count == 9 and "frames 5 to 7 of 9" in take.notes[0]


@pytest.mark.parametrize(("scale", "cause"), [(1 / 320, "Save pixels"), (4, "outside cam01")])
def test_points_that_are_not_in_the_pictures_pixels_are_refused(tmp_path, scale, cause):
    with pytest.raises(RigtraceError, match=cause):
        read_take(keypoint_take(tmp_path, (0, 0), scale=scale))


def test_deeplabcuts_own_file_names(tmp_path):
    synthetic.write_calibration(tmp_path / "calibration.toml", synthetic.camera_ring(2))
    (tmp_path / "keypoints").mkdir()
    model = "DLC_resnet50_cam2Jan1shuffle1_1000"
    names = [f"view1{model}.csv", f"view2{model}_filtered.csv", f"view2{model}.csv", "view1.h5"]
    (tmp_path / "keypoints" / names[0]).write_text(TABLE)
    with pytest.raises(RigtraceError, match="cam02's set of keypoints is missing"):
        read_take(tmp_path)
    for name in names:
        (tmp_path / "keypoints" / name).write_text(TABLE)
    assert [view.keypoints.name for view in read_take(tmp_path).views] == names[:2]


def write_people(folder, *people):
    (folder / "0.json").write_text(json.dumps({"people": list(people)}))
    return read_keypoints(folder)


@pytest.mark.parametrize(
    ("count", "body", "layout"), [(133, 23, "COCO-WholeBody"), (136, 26, "HALPE-136")]
)
def test_a_whole_body_is_split_into_body_and_hands(tmp_path, count, body, layout):
    points = np.column_stack([np.arange(count) + 1, np.ones((count, 2))])
    found = write_people(tmp_path, {"pose_keypoints_2d": points.ravel().tolist()})
    assert found.layout == layout and len(found.names) == body == found.people(0).shape[1]
    assert [side[0, 0, 0] for side in found.hands[0]] == [count - 41, count - 20]


@pytest.mark.parametrize("left", [[], None, "none", [1, 2], [5.0] * 60, [0] * 63, {"x": 1}, 7])
def test_an_unusable_hand_is_left_out_and_the_rest_is_read(tmp_path, left):
    person = {"pose_keypoints_2d": [5.0] * 75, "hand_right_keypoints_2d": [5.0] * 63}
    found = write_people(tmp_path, person | {"hand_left_keypoints_2d": left})
    assert [len(side) for side in found.hands[0]] == [0, 1] and len(found.people(0)) == 1
