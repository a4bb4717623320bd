import numpy as np

from rigtrace.core.body.keypoint_bones import UNUSED, guess_bones, place_keypoint_markers
from rigtrace.core.body.skeleton import Skeleton
from rigtrace.core.formats.keypoints.layouts import LAYOUTS
from support.keypoints import BODY
from support.tracking import bone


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


def test_a_choice_by_number_applies_to_a_point_that_has_a_name(body):
    markers = place_keypoint_markers(
        ("nose", "left_wrist"), body, {"point_0": UNUSED, "point_1": 2}
    )
    assert (markers.names, markers.bones.tolist()) == (("left_wrist",), [2])
