import random
import re
from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.calibration import FORMATS, read_calibration
from rigtrace.core.model.lenses import Lens
from support import synthetic

CAMERAS = synthetic.camera_ring(3, size=(640, 480))
POINTS = np.random.default_rng(0).uniform((-0.8, -0.8, 0), (0.8, 0.8, 1.8), (50, 3))


def write_qualisys(path, cameras, left=16, top=8):
    """As of a sensor that is larger than the video."""
    elements = ""
    for camera in cameras:
        axes = camera.camera_from_world[:3, :3] * [[1], [-1], [-1]]
        turn = " ".join(f'r{r + 1}{c + 1}="{value}"' for (r, c), value in np.ndenumerate(axes))
        (x, y, z), (k1, k2, p1, p2) = camera.position * 1000, camera.lens.coefficients
        (fx, fy), (cx, cy), (width, height) = camera.focal, camera.centre, camera.size
        elements += f"""
        <camera active="1" model="Miqus Video" serial="{camera.name}">
          <fov_video left="{left}" top="{top}" right="{left + width - 1}"
            bottom="{top + height - 1}"/>
          <transform x="{x}" y="{y}" z="{z}" {turn}/>
          <intrinsic focalLengthU="{fx * 64}" focalLengthV="{fy * 64}"
            centerPointU="{(cx + left) * 64}" centerPointV="{(cy + top) * 64}"
            radialDistortion1="{k1}" radialDistortion2="{k2}"
            tangentalDistortion1="{p1}" tangentalDistortion2="{p2}"/>
        </camera>"""
    path.write_text(
        f"<?xml version='1.0' encoding='ASCII'?>\n"
        f"<calibration><cameras>{elements}</cameras></calibration>"
    )


WRITERS = {"Pose2Sim TOML": synthetic.write_calibration, "Qualisys": write_qualisys}


def sample(name, folder):
    path = folder / "étalonnage.txt"  # the name says nothing of the format
    WRITERS[name](path, CAMERAS)
    return path


@pytest.fixture(params=[each.NAME for each in FORMATS])
def path(request, tmp_path):
    return sample(request.param, tmp_path)


def assert_cameras(found, expected=CAMERAS):
    assert [(c.name, c.size) for c in found] == [(c.name, c.size) for c in expected]
    for a, b in zip(found, expected):
        np.testing.assert_allclose(a.project(POINTS), synthetic.project(b, POINTS), atol=1e-5)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_round_trip_however_it_is_saved(path, encoding, newline):
    path.write_bytes(f"\n{path.read_text()}\n\n".replace("\n", newline).encode(encoding))
    assert_cameras(read_calibration(path))


def test_a_mutated_file_gives_cameras_or_one_clear_error(path):
    rng, text, refused = random.Random(1), path.read_text(), 0
    pieces = ["", "nan", "1e999", "-", '"', "[", "]", "<", "\n", "0", "true", "[]", "{}", "9" * 400]
    for _ in range(400):
        start, end = rng.choice([match.span() for match in re.finditer(r"[\w.]+|.", text)])
        path.write_text(text[:start] + rng.choice(pieces) + text[end:])
        try:
            assert all(np.isfinite(camera.position).all() for camera in read_calibration(path))
        except RigtraceError as error:
            assert str(path) in str(error) and "\n" not in str(error)
            refused += 1
    assert 100 < refused < 400


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "cause"),
    [
        ("Pose2Sim TOML", r"translation = .*", "", "cam01 has no translation"),
        ("Pose2Sim TOML", r"rotation = .*", "rotation = [1, 2]", "rotation has 2 numbers"),
        ("Pose2Sim TOML", r"rotation = .*", "rotation = [1,0,0,0,1,0,0,0,-1]", "mirrored"),
        ("Pose2Sim TOML", r"size = .*", "size = [0, 4]", "size of 0×4"),
        ("Pose2Sim TOML", r"size = .*", "size = [4 4]", "line 3"),
        ("Pose2Sim TOML", r"matrix = .*", "matrix = [[9,0,0],[0,9,0],[4,4,1]]", "matrix is not"),
        ("Pose2Sim TOML", r"matrix = \[\[[\d.]+", "matrix = [[0", "focal length"),
        ("Pose2Sim TOML", r"matrix = \[\[[\d.]+", "matrix = [[nan", "not finite"),
        ("Pose2Sim TOML", r'name = "cam01"', 'name = "cam02"', "2 cameras are named cam02"),
        ("Pose2Sim TOML", r"(?s).*", "", "empty"),
        ("Pose2Sim TOML", r"(?s).*", "a shopping list", "Rigtrace reads: .*Qualisys"),
        ("Qualisys", r"<transform.*", "", "cam01 has no transform"),
        ("Qualisys", r' x="[^"]*', ' x="1,5', "cam01's x is not made of numbers"),
        ("Qualisys", r"</calibration>", "", "line"),
        ("Qualisys", r"<calibration>", "<!DOCTYPE c []><calibration>", "entities"),
        ("Qualisys", r"(?s)<cameras>.*</cameras>", "", "no cameras"),
    ],
)
def test_the_cause_is_named(tmp_path, name, pattern, replacement, cause):
    path = sample(name, tmp_path)
    path.write_text(re.sub(pattern, replacement, path.read_text(), count=1))
    with pytest.raises(RigtraceError, match=f"{path.name}.*{cause}"):
        read_calibration(path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(RigtraceError, match=r"gone\.toml: cannot read"):
        read_calibration(tmp_path / "gone.toml")


def test_toml_with_a_fisheye_and_other_tables(tmp_path):
    cameras, path = [replace(CAMERAS[0], lens=Lens("fisheye", (0.1, 0.02, 0, 0)))], tmp_path / "c"
    synthetic.write_calibration(path, cameras)
    path.write_text(path.read_text() + "[metadata]\nerror = 0.0\n[board]\nsize = [4, 7]\n")
    assert_cameras(read_calibration(path), cameras)


@pytest.mark.parametrize("change", [('active="1"', 'active="0"'), ("Miqus Video", "Miqus M3")])
def test_qualisys_cameras_without_footage_are_left_out(tmp_path, change):
    path = sample("Qualisys", tmp_path)
    path.write_text(path.read_text().replace(*change, 1))
    assert_cameras(read_calibration(path), CAMERAS[1:])


def test_a_real_qualisys_file_agrees_with_other_calibrations_of_its_cameras(shared):
    found = read_calibration(shared / "samples/calibration/qualisys/Calib.qca.txt")
    converted = read_calibration(shared / "takes/lab/calibration.toml")
    chessboard = read_calibration(shared / "samples/calibration/pose2sim/Calib_scene.toml")
    for camera, same, measured in zip(found, converted, chessboard, strict=True):
        assert camera.size == same.size
        assert camera.focal + camera.centre == pytest.approx(same.focal + same.centre)
        np.testing.assert_allclose(camera.camera_from_world, same.camera_from_world, atol=1e-6)
        # Read in 64ths, as the converter does, it would be 40 to 70 times too small.
        assert 0.5 < camera.lens.coefficients[0] / measured.lens.coefficients[0] < 2
