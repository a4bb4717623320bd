import numpy as np
import pytest

from rigtrace.core.body import landmarks
from rigtrace.core.body.default_body import PARAMETERS, default_body
from rigtrace.core.body.humanoid import recognise, rest_axes
from rigtrace.core.body.makehuman import read_makehuman
from rigtrace.core.errors import RigtraceError


def span(body, first, second):
    heads = dict(zip(body.skeleton.names, body.skeleton.rest[:, :3, 3]))
    return np.linalg.norm(heads[f"mixamorig:{first}"] - heads[f"mixamorig:{second}"])


def test_it_stands_on_the_floor_facing_minus_y_at_the_height_asked():
    body = default_body({"height": 1.9, "sex": 1, "thigh_length": 0.1})
    assert body.vertices[:, 2].min() == pytest.approx(0)
    assert body.vertices[:, 2].max() == pytest.approx(1.9)
    assert np.allclose(rest_axes(body.skeleton, recognise(body.skeleton)), np.eye(3), atol=0.1)


def test_it_is_one_closed_fully_weighted_surface(human):
    edges = np.sort(human.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    assert set(np.unique(edges, axis=0, return_counts=True)[1]) == {2}
    assert len(np.unique(human.triangles)) == len(human.vertices)
    assert np.allclose(human.weights.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("parameter", "ends"),
    [
        ("upper_arm_length", ("LeftArm", "LeftForeArm")),
        ("forearm_length", ("RightForeArm", "RightHand")),
        ("thigh_length", ("LeftUpLeg", "LeftLeg")),
        ("shin_length", ("RightLeg", "RightFoot")),
        ("shoulder_width", ("LeftArm", "RightArm")),
        ("hip_width", ("LeftUpLeg", "RightUpLeg")),
    ],
)
def test_a_length_is_a_fraction_of_its_own_part(human, parameter, ends):
    longer = default_body({parameter: 0.2})
    before, after = (span(b, *ends) / span(b, "Spine", "Spine1") for b in (human, longer))
    assert after / before == pytest.approx(1.2, abs=0.01)


@pytest.mark.parametrize("parameter", PARAMETERS)
def test_every_parameter_changes_both_sides_alike(human, parameter):
    changed = default_body({parameter: PARAMETERS[parameter].maximum})
    moves = np.linalg.norm(changed.vertices - human.vertices, axis=1)
    left, right = (moves[sign * human.vertices[:, 0] > 0.01].mean() for sign in (1, -1))
    assert moves.max() > 0.005
    assert left == pytest.approx(right, rel=0.1)


def test_face_and_foot_landmarks_lie_near_the_skin(human):
    marks = landmarks.attach(human, recognise(human.skeleton)).rest(human.skeleton)
    outer = marks[[*range(11), *landmarks.pair("heel"), *landmarks.pair("toe")]]
    assert np.linalg.norm(outer[:, None] - human.vertices, axis=-1).min(axis=1).max() < 0.025
    assert np.allclose(marks[landmarks.MIRROR] * [-1, 1, 1], marks, atol=0.01)


@pytest.mark.parametrize("shape", [{"tail": 1}, {"height": 0}, {"weight": float("nan")}])
def test_a_bad_shape_is_refused(shape):
    with pytest.raises(RigtraceError, match="default body"):
        default_body(shape)


def test_missing_data_names_its_folder(tmp_path):
    with pytest.raises(RigtraceError, match=tmp_path.name):
        read_makehuman(tmp_path)
