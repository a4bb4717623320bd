"""Identifies the finger bones under a hand: by their names, or failing that by where they lie."""

import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from .body import Body
from .humanoid import SIDES, Roles, rest_joints

FINGERS = ("thumb", "index", "middle", "ring", "little")
THUMB = 0
PHALANGES = 3  # bones of a whole finger; a thumb's first is its metacarpal

_NAMES = ("thumb", "index|point|fore_?finger", "mid", "ring", "pink|little|small")
_NUMBERED = re.compile(r"finger([0-4])\d?$")  # Biped's index is Finger1, Finger11 and Finger12
_PALM_BONE = re.compile(r"carpal|palm|inhand")
_END_BONE = re.compile(r"nub|end(?![a-z])|tip")
_METACARPAL_REACH = 0.55  # of the next joint's distance from the wrist, within which one starts
_DISTAL_RATIO = 0.9  # a last bone's length over the one before, where nothing else tells
_OWN_WEIGHT = 0.3  # of a vertex, on a bone that carries it


@dataclass(frozen=True, eq=False)
class Finger:
    """One to three bones, from the palm outward."""

    bones: tuple[int, ...]
    points: Floats  # (len(bones) + 1, 3) their heads and the fingertip, in the world at rest


def find_fingers(body: Body, hand: int) -> dict[int, Finger]:
    """The fingers under the bone `hand`, by their index in FINGERS."""
    skeleton, joints = body.skeleton, rest_joints(body.skeleton)
    names = [re.split(r"[:|]", name)[-1].lower() for name in skeleton.names]
    weighted = np.bincount(body.bones.ravel(), body.weights.ravel(), len(skeleton)) > 0
    below = skeleton.ancestry[hand] & (np.arange(len(skeleton)) != hand)
    leaves = np.flatnonzero(below & (skeleton.ancestry.sum(1) == 1))
    paths = [np.flatnonzero(below & skeleton.ancestry[:, leaf]).tolist() for leaf in leaves]
    named: dict[int, Finger] = {}
    unnamed: dict[int, Finger] = {}  # by first bone
    for path in paths:
        bones = [b for b in path if not (_PALM_BONE.search(names[b]) or _END_BONE.search(names[b]))]
        bones = [b for b in bones if weighted[b]] or bones
        labels = [_label(names[bone]) for bone in bones]
        label = next((each for each in reversed(labels) if each is not None), None)
        bones = [bone for bone, each in zip(bones, labels) if each == label]
        if len(bones) > PHALANGES and label != THUMB:
            first, second = np.linalg.norm(joints[bones[:2]] - joints[hand], axis=1)
            bones = bones[int(first < _METACARPAL_REACH * second) :]
        if not bones:
            continue
        bones = bones[:PHALANGES]
        tip = _fingertip(body, joints, hand, bones, path[path.index(bones[-1]) + 1 :])
        finger = Finger(tuple(bones), np.vstack([joints[bones], tip]))
        found, key = (unnamed, bones[0]) if label is None else (named, label)
        if _lengths(finger).all():
            found[key] = max(found.get(key, finger), finger, key=lambda f: _rank(f, weighted))
    if THUMB not in named and (
        by_shape := _by_shape([*named.values(), *unnamed.values()], joints[hand])
    ):
        # Names such as Finger1 to Finger5 do not say which is the thumb.
        named = by_shape if len(by_shape) == len(FINGERS) else named or by_shape
    return dict(sorted(named.items()))


def finger_bones(body: Body, roles: Roles | None) -> Bools:
    """(J,) the bones of both hands' fingers."""
    mask = np.zeros(len(body.skeleton), bool)
    for side in SIDES if roles else ():
        assert roles
        for finger in find_fingers(body, roles[f"{side}_hand"]).values():
            mask[list(finger.bones)] = True
    return mask


def _label(name: str) -> int | None:
    if numbered := _NUMBERED.search(name):
        return int(numbered[1])
    return next((index for index, pattern in enumerate(_NAMES) if re.search(pattern, name)), None)


def _lengths(finger: Finger) -> Floats:
    return np.linalg.norm(np.diff(finger.points, axis=0), axis=1)


def _rank(finger: Finger, weighted: Bools) -> tuple[bool, int, float]:
    """A finger's own chain beats a mechanism's, and a branch to a corrective bone."""
    return bool(weighted[finger.bones[0]]), len(finger.bones), float(_lengths(finger)[:-1].sum())


def _fingertip(
    body: Body, joints: Floats, hand: int, bones: list[int], beyond: list[int]
) -> Floats:
    """(3,) where the last bone's flesh ends, or else at its end bone. Tails are unreliable."""
    head, world = joints[bones[-1]], body.skeleton.world_from_armature
    carried = (body.skeleton.ancestry[bones[-1]][body.bones] * body.weights).sum(1) > _OWN_WEIGHT
    if carried.any():
        flesh = body.vertices[carried] @ world[:3, :3].T + world[:3, 3]
        along = (flesh - head) @ (flesh.mean(0) - head)
        return flesh[along >= 0.9 * along.max()].mean(0) if along.max() > 0 else head
    if beyond and (joints[beyond[0]] != head).any():
        return joints[beyond[0]]
    return head + _DISTAL_RATIO * (head - joints[[hand, *bones][-2]])


def _by_shape(chains: list[Finger], wrist: Floats) -> dict[int, Finger]:
    """The thumb starts nearest the wrist, and the others follow by their distance from it."""
    chains = [each for each in chains if len(each.bones) > 1]  # a single bone may be a prop's
    if not 2 <= len(chains) <= len(FINGERS):
        return {}
    thumb = min(chains, key=lambda each: float(np.linalg.norm(each.points[0] - wrist)))
    others = [each for each in chains if each is not thumb]
    along = np.mean([each.points[0] for each in others], axis=0) - wrist
    radial = thumb.points[0] - wrist
    radial -= along * (radial @ along) / (along @ along)
    return dict(enumerate([thumb, *sorted(others, key=lambda each: -each.points[0] @ radial)]))
