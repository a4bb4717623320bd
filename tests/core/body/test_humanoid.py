from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.humanoid import recognise
from rigtrace.core.body.skeleton import Skeleton
from rigtrace.core.geometry import rotations

TRUNK = {
    "hips": (None, (0, 0, 0.95)),
    "spine": ("hips", (0, 0, 1.05)),
    "chest": ("spine", (0, 0, 1.25)),
    "neck": ("chest", (0, 0, 1.48)),
    "head": ("neck", (0, 0, 1.58)),
}
LIMBS = {
    "shoulder": ("chest", (0.04, 0, 1.43)),
    "upper_arm": ("shoulder", (0.18, 0, 1.42)),
    "forearm": ("upper_arm", (0.46, 0.01, 1.42)),
    "hand": ("forearm", (0.71, 0, 1.42)),
    "thigh": ("hips", (0.1, 0, 0.9)),
    "shin": ("thigh", (0.1, -0.01, 0.5)),
    "foot": ("shin", (0.1, 0, 0.08)),
    "toe": ("foot", (0.1, -0.13, 0.02)),
}
# The trunk's names, the limbs' names, their pattern, and the words for left and right.
FAMILIES = {
    "mixamo": (
        "mixamorig:Hips mixamorig:Spine mixamorig:Spine2 mixamorig:Neck mixamorig:Head",
        "Shoulder Arm ForeArm Hand UpLeg Leg Foot ToeBase",
        "mixamorig:{side}{name}",
        ("Left", "Right"),
    ),
    "biped": (
        "Bip01_Pelvis Bip01_Spine Bip01_Spine2 Bip01_Neck Bip01_Head",
        "Clavicle UpperArm Forearm Hand Thigh Calf Foot Toe0",
        "Bip01 {side} {name}",
        "LR",
    ),
    "unreal": (
        "pelvis spine_01 spine_03 neck_01 head",
        "clavicle upperarm lowerarm hand thigh calf foot ball",
        "{name}_{side}",
        "lr",
    ),
    "vrm": (
        "J_Bip_C_Hips J_Bip_C_Spine J_Bip_C_Chest J_Bip_C_Neck J_Bip_C_Head",
        "Shoulder UpperArm LowerArm Hand UpperLeg LowerLeg Foot ToeBase",
        "J_Bip_{side}_{name}",
        "LR",
    ),
    "rigify": (
        "torso spine_fk chest neck head",
        "shoulder upper_arm_fk forearm_fk hand_fk thigh_fk shin_fk foot_fk toe_fk",
        "{name}.{side}",
        "LR",
    ),
    "daz": (
        "hip abdomen chest neck head",
        "Collar Shldr ForeArm Hand Thigh Shin Foot Toe",
        "{side}{name}",
        "lr",
    ),
    "nameless": ("n0 n1 n2 n3 n4", "1 2 3 4 5 6 7 8", "Node_{side}{name}", "12"),
}


def build(family, parents=None, places=None):
    """A skeleton whose bones all point up, and the role of each bone."""
    trunk, limbs, pattern, words = FAMILIES[family]
    rows = [(role, name, *TRUNK[role]) for role, name in zip(TRUNK, trunk.split())]
    for side, word, sign in zip(("right", "left"), words[::-1], (-1, 1)):
        for role, name in zip(LIMBS, limbs.split()):
            parent, place = LIMBS[role]
            parent = (parents or {}).get(role, parent)
            parent = parent if parent in TRUNK else f"{side}_{parent}"
            place = np.multiply(place, (sign, 1, 1))
            rows.append((f"{side}_{role}", pattern.format(side=word, name=name), parent, place))
    roles = [row[0] for row in rows]
    rest = np.tile(np.eye(4), (len(rows), 1, 1))
    for matrix, (role, _, _, place) in zip(rest, rows):
        matrix[:3, 3] = places(role, place) if places else place
    above = [roles.index(row[2]) if row[2] else -1 for row in rows]
    expected = {role: bone for bone, role in enumerate(roles) if role != "spine"}
    return Skeleton.unconstrained(tuple(row[1] for row in rows), above, rest), expected


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_recognised_in_any_orientation_and_scale(family):
    skeleton, expected = build(family)
    world = np.eye(4)
    world[:3, :3] = 0.01 * rotations.to_matrix(rotations.from_vector(np.array([1.6, 0.4, -2.0])))
    assert recognise(skeleton) == expected
    assert recognise(replace(skeleton, world_from_armature=world)) == expected


def test_the_thigh_of_a_cmu_skeleton_is_not_its_hip_joint():
    """LHipJoint, LeftLeg and LeftFoot are also named and proportioned like a leg."""
    skeleton, expected = build("mixamo")
    names = [name.removeprefix("mixamorig:") for name in skeleton.names]
    parents = np.append([-1, 0, 0], skeleton.parents[1:] + 2 * (skeleton.parents[1:] > 0))
    parents[[expected["left_thigh"] + 2, expected["right_thigh"] + 2]] = 1, 2
    rest = skeleton.rest[[0, 0, *range(len(names))]]
    names[1:1] = "LHipJoint", "RHipJoint"
    roles = recognise(Skeleton.unconstrained(tuple(names), parents, rest))
    assert (names[roles["left_thigh"]], names[roles["right_thigh"]]) == ("LeftUpLeg", "RightUpLeg")
    assert roles == {role: bone + 2 * (bone > 0) for role, bone in expected.items()}


def test_thighs_may_hang_from_the_spine_and_clavicles_from_the_neck():
    skeleton, expected = build("biped", parents={"thigh": "spine", "shoulder": "neck"})
    assert recognise(skeleton) == expected


@pytest.mark.parametrize("family", ["mixamo", "nameless"])
def test_a_quadruped_is_not_a_humanoid_whatever_its_names(family):
    def on_all_fours(role, place):
        x, y, z = place
        if role.endswith(("arm", "hand")):
            return 0.1 * np.sign(x), -0.5, 0.9 - 1.5 * (abs(x) - 0.18)
        return (x, 0.95 - z, 0.95) if z > 0.95 else (x, y, z)

    assert recognise(build(family, places=on_all_fours)[0]) is None


def test_a_chain_is_not_a_humanoid():
    rest = np.tile(np.eye(4), (6, 1, 1))
    rest[:, 2, 3] = np.arange(6)
    assert recognise(Skeleton.unconstrained(tuple("abcdef"), np.arange(6) - 1, rest)) is None


def test_controls_are_preferred_to_the_bones_that_copy_them():
    skeleton, expected = build("rigify")
    copies = tuple("DEF-" + name.replace("_fk", "") for name in skeleton.names)
    count = len(skeleton)
    parents = np.concatenate([skeleton.parents, skeleton.parents + count])
    parents[count] = -1
    both = Skeleton.unconstrained(
        copies + skeleton.names, parents, np.tile(skeleton.rest, (2, 1, 1))
    )
    assert recognise(both) == {role: bone + count for role, bone in expected.items()}
