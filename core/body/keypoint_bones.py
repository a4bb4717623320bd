"""Maps named keypoints to bones and to rest positions on them. Needs numpy only."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from . import landmarks
from .body import Body
from .humanoid import Roles, recognise
from .skeleton import Skeleton

UNUSED = -1  # in place of a bone

_SPELLINGS = {"l": "left", "r": "right", "f": "front", "fore": "front", "thai": "thigh"}
_SPELLINGS |= dict.fromkeys(("back", "rear"), "hind")
_PARTS = "left|right|front|hind|back|rear|fore|tail|upper|lower|mid|big|small|head|neck"
_FILLER = {"b", "bip", "bone", "def", "joint", "jnt", "mixamorig"}
_OTHER_SIDE = {"left": "right", "right": "left"}
_TIPS = {"tip", "end", "top", "nose", "snout", "muzzle", "beak", "paw", "hoof", "toe", "foot"}
_FACE = {"nose", "snout", "muzzle", "beak", "head"}
_FRONT = {"front", "arm", "hand", "elbow", "wrist", "shoulder", "wing"}
_HIND = {"hind", "leg", "foot", "thigh", "shin", "calf", "hip", "knee", "ankle", "hock", "stifle"}
_NON_LIMB_WORDS = {
    "shoulder",
    "clavicle",
    "scapula",
    "hip",
    "pelvis",
    "twist",
    "ik",
    "pole",
    "target",
}
_NON_LIMB_WORDS |= {"finger", "thumb", "index", "middle", "ring", "pinky"}
# How far down its limb a joint is; -1 is the limb's last bone.
_LEVELS = {"shoulder": 0, "hip": 0, "thigh": 0, "elbow": 1, "knee": 1, "stifle": 1}
_LEVELS |= {"wrist": 2, "ankle": 2, "hock": 2, "paw": -1, "hoof": -1, "foot": -1, "toe": -1}
# A person's points that have no side, or that are not among the network's landmarks.
_HUMAN_ROLES = {"neck": "neck", "upper_neck": "head", "head_top": "head", "head": "head"}
_HUMAN_ROLES |= {"nose": "head", "mid_hip": "hips", "hip": "hips", "pelvis": "hips"}
_SIDED_ROLES = landmarks.JOINT_ROLES | dict.fromkeys(("heel", "toe", "small_toe"), "foot")


@dataclass(frozen=True, eq=False)
class KeypointMarkers:
    """The keypoints that are used, on one body."""

    names: tuple[str, ...]
    bones: Ints  # (L,)
    rest: Floats  # (L, 3) in the armature's space
    sigmas: Floats  # (L,) standard deviation of a detector's error, metres on an adult
    mirror: Ints  # (L,) each point's twin on the other side, or itself
    groups: Ints  # (L,) shared by the points that a detector flips together


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name).casefold()
    spaced = re.sub(f"({_PARTS})", r" \1 ", spaced)
    found = [_SPELLINGS.get(word, word) for word in re.findall(r"[^\W\d_]+", spaced)]
    return [word for word in found if word not in _FILLER]


def _side(words: Sequence[str]) -> str | None:
    return next((word for word in words if word in _OTHER_SIDE), None)


def human_name(name: str) -> str:
    """As `landmarks.NAMES` would spell it: RBigToe → right_toe."""
    words = [word for word in _words(name) if word != "big"]
    return "_".join(sorted(words, key=lambda word: word not in _OTHER_SIDE))


def guess_bones(names: Sequence[str], skeleton: Skeleton) -> dict[str, int]:
    """Point name → bone, or UNUSED: by anatomy on a humanoid, and by the bones' names otherwise."""
    roles, spelt = recognise(skeleton), [_words(name) for name in skeleton.names]
    exact = {name.casefold(): bone for bone, name in enumerate(skeleton.names)}

    def guess(name: str) -> int:
        if roles and (role := _human_role(human_name(name))):
            return roles[role]
        if name.casefold() in exact:
            return exact[name.casefold()]
        return _by_words(name, spelt, skeleton)

    return {name: guess(name) for name in names}


def _human_role(name: str) -> str | None:
    side, _, part = name.partition("_")
    if side not in _OTHER_SIDE:
        return _HUMAN_ROLES.get(name)
    if part in ("eye", "ear"):
        return "head"
    return f"{side}_{_SIDED_ROLES[part]}" if part in _SIDED_ROLES else None


def _by_words(name: str, bones: list[list[str]], skeleton: Skeleton) -> int:
    words = _words(name)
    side, word_set = _side(words), set(words)
    own = {bone: set(each) for bone, each in enumerate(bones) if _side(each) == side}
    level = next((_LEVELS[word] for word in words if word in _LEVELS), None)
    if side and level is not None:
        front = bool(word_set & _FRONT) and "hind" not in word_set
        limb = [
            bone
            for bone, each in own.items()
            if not each & _NON_LIMB_WORDS
            and (each & _FRONT if front else each & _HIND and not each & _FRONT)
        ]
        if limb := [bone for bone in limb if skeleton.ancestry[limb[0], bone]]:
            return limb[min(level, len(limb) - 1)]
    core = word_set - {"base", "root", "start", "mid", "middle", "tip", "end", "top"}
    matches = [bone for bone, each in own.items() if core and each == core]
    matches = matches or [bone for bone, each in own.items() if core - {side} and core <= each]
    if not matches and word_set & _FACE:
        return next((bone for bone, each in own.items() if "head" in each), UNUSED)
    if not matches:
        return UNUSED
    if digits := re.findall(r"\d+", name):  # tail2 is the second of the tail's bones
        return matches[int(np.clip(int(digits[0]) - 1, 0, len(matches) - 1))]
    return matches[
        -1 if word_set & _TIPS else len(matches) // 2 if word_set & {"mid", "middle"} else 0
    ]


def place_keypoint_markers(
    names: Sequence[str], body: Body, chosen: Mapping[str, int]
) -> KeypointMarkers:
    """Attach the named keypoints to a body; `chosen` overrides their guessed bones by name."""
    skeleton, guessed = body.skeleton, guess_bones(names, body.skeleton)
    # A stored choice may name a point by its number, from when its layout was not recognised.
    bones = {
        name: chosen.get(name, chosen.get(f"point_{index}", guessed[name]))
        for index, name in enumerate(names)
    }
    used = tuple(name for name in names if 0 <= bones[name] < len(skeleton))
    roles = recognise(skeleton)
    human = _human_positions(body, roles) if roles else {}
    positions = [
        human[human_name(name)]
        if human_name(name) in human and bones[name] == guessed[name]
        else _marker_position(name, bones[name], body)
        for name in used
    ]
    keys = [(_words(name), re.findall(r"\d+", name)) for name in used]
    twins = [([_OTHER_SIDE.get(word, word) for word in words], digits) for words, digits in keys]
    mirror = np.array([keys.index(t) if t in keys else at for at, t in enumerate(twins)], int)
    mirror = np.where(mirror[mirror] == np.arange(len(used)), mirror, np.arange(len(used)))
    own = np.array([bones[name] for name in used], int)
    shared = skeleton.ancestry[:, own] & skeleton.ancestry[:, own[mirror]]
    return KeypointMarkers(
        used,
        own,
        np.reshape([position for position, _ in positions], (-1, 3)),
        np.array([sigma for _, sigma in positions]),
        mirror,
        len(skeleton) - shared[::-1].argmax(0),  # the lowest bone above both twins
    )


def _human_positions(body: Body, roles: Roles) -> dict[str, tuple[Floats, float]]:
    """By name: a human keypoint's rest position (3,) and sigma in metres."""
    rest = landmarks.attach(body, roles).rest(body.skeleton)
    positions = {n: (at, float(s)) for n, at, s in zip(landmarks.NAMES, rest, landmarks.SIGMAS)}
    shoulders, hips, ears = (rest[landmarks.pair(p)].mean(0) for p in ("shoulder", "hip", "ear"))
    up = shoulders - hips
    positions |= {
        "neck": (shoulders + 0.04 * up, 0.06),
        "upper_neck": (ears - 0.15 * up, 0.06),
        "head_top": (ears + 0.25 * up, 0.06),
        "mid_hip": (hips, 0.06),
    }
    for side in _OTHER_SIDE:
        toe, heel = positions[f"{side}_toe"][0], positions[f"{side}_heel"][0]
        outward = positions[f"{side}_hip"][0] - hips
        positions[f"{side}_small_toe"] = toe + 0.15 * (heel - toe) + 0.35 * outward, 0.045
    return positions


def _marker_position(name: str, bone: int, body: Body) -> tuple[Floats, float]:
    """A rest position and sigma: the bone's head or, for a tip, the far end of its surface."""
    head = body.skeleton.rest[bone, :3, 3]
    words, spelt = set(_words(name)), set(_words(body.skeleton.names[bone]))
    vertices = body.vertices[(body.skeleton.ancestry[bone][body.bones] * body.weights).sum(1) > 0.5]
    if not (words - spelt) & _TIPS or not len(vertices):
        return head, 0.025
    along = (vertices - head) @ (vertices.mean(0) - head)
    return vertices[along >= along.max() - 0.1 * np.ptp(along)].mean(0), 0.035
