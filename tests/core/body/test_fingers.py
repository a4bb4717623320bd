import numpy as np
import pytest

from rigtrace.core.body.fingers import find_fingers
from rigtrace.core.body.skeleton import Pose
from support import hands
from support.hands import bone

_WORDS = ("thumb", "index", "middle", "ring", "pinky")
NAMINGS = {
    "mixamo": lambda s, f, j: f"mixamorig:{s}Hand{hands.FINGERS[f]}{j}",
    "biped": lambda s, f, j: f"Bip01 {s[0]} Finger{f}{j - 1 or ''}",
    "unreal": lambda s, f, j: f"{_WORDS[f]}_0{j}_{s[0].lower()}",
    "rigify": lambda s, f, j: f"{'f_' * (f > 0)}{_WORDS[f]}.0{j}.{s[0]}",
    "vrm": lambda s, f, j: f"J_Bip_{s[0]}_{_WORDS[f].replace('pinky', 'Little')}{j}",
    "numbered from one": lambda s, f, j: f"{s[0]}_finger{f + 1}_{j}",
    "meaningless": lambda s, f, j: f"Bone.{s[0]}{(f * 3) % 5}{j}",
}


def chains(body, side="Left"):
    found = find_fingers(body, bone(f"{side}Hand", body))
    return {f: [body.skeleton.names[b] for b in each.bones] for f, each in found.items()}


@pytest.mark.parametrize("naming", NAMINGS.values(), ids=NAMINGS)
@pytest.mark.parametrize("side", hands.SIDES)
def test_every_naming_gives_five_fingers_of_three_bones(naming, side):
    body = hands.renamed(hands.human(), naming)
    assert chains(body, side) == {f: [naming(side, f, j) for j in (1, 2, 3)] for f in range(5)}


def test_fingertips_are_where_the_flesh_ends():
    found = find_fingers(hands.human(), bone("LeftHand"))
    true = hands.points(Pose.rest(len(hands.human().skeleton)))[0, 4::4]
    assert np.linalg.norm([each.points[-1] for each in found.values()] - true, axis=1).max() < 0.006


def test_metacarpals_end_bones_and_props_are_no_phalanges():
    body = hands.human()
    wrist, heads = bone("LeftHand"), body.skeleton.rest[:, :3, 3]
    body = hands.with_bone(body, "LeftHandRing4", bone("LeftHandRing3"), heads[wrist] + 0.1)
    body = hands.with_bone(body, "sword", wrist, heads[wrist] + 0.05)
    body = hands.with_bone(body, "index_metacarpal_l", wrist, heads[wrist], bone("LeftHandIndex1"))
    assert chains(body) == chains(hands.human())


def test_missing_fingers_and_joints_are_left_out():
    found = chains(hands.without(hands.human(), r"Ring|Pinky|Hand\w+3"))
    assert {finger: len(names) for finger, names in found.items()} == {0: 2, 1: 2, 2: 2}
    assert chains(hands.without(hands.human(), r"Hand\w+")) == {}
