"""A humanoid's pose straight from a person's landmarks, whatever its rest pose and orientation.

Each role's bone gets the turn from rest that carries two of its directions onto the person's:
along the limb, and the way that it bends. That is close enough for local optimisation.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Bools, Floats
from ...body import landmarks
from ...body.body import Body
from ...body.humanoid import ARM, LEG, SIDES, Roles, recognise
from ...body.skeleton import Pose, Skeleton
from ...errors import RigtraceError
from ...evidence.people.person import Person
from ...geometry import rotations

_TRUNK = landmarks.SHOULDERS + landmarks.HIPS
_FACE = [0, *landmarks.pair("eye"), *landmarks.pair("ear"), *landmarks.pair("mouth")]
_STRAIGHT, _BENT = np.sin(np.radians([10, 30]))  # between these, a limb starts to show its plane


def pose_from_joints(body: Body, start: Pose, person: Person) -> Pose:
    """The pose that matches the person. Other bones, and locked axes, stay as in `start`."""
    return pose_from_landmarks(body, start, person.points)


def pose_from_landmarks(body: Body, start: Pose, points: Floats) -> Pose:
    """As `pose_from_joints`, from the 33 landmarks (33, 3) in the world."""
    skeleton = body.skeleton
    roles = recognise(skeleton)
    if roles is None:
        raise RigtraceError("The rig is not a humanoid, so a person's joints cannot pose it.")
    attachments = landmarks.attach(body, roles)
    armature_from_world = np.linalg.inv(skeleton.world_from_armature)[:3, :3]
    rest = attachments.points(skeleton, Pose.rest(len(skeleton))) @ armature_from_world.T
    seen = points @ armature_from_world.T
    turns = _trunk_turns(skeleton, roles, rest, seen) | _limb_turns(roles, rest, seen)
    pose = _turned(skeleton, start, turns)
    shift = (points - attachments.points(skeleton, pose))[_TRUNK].mean(axis=0)
    return _moved(skeleton, pose, roles["hips"], shift)


def _trunk_turns(skeleton: Skeleton, roles: Roles, rest: Floats, seen: Floats) -> dict[int, Floats]:
    hips, chest = (_girdle_turn(part, rest, seen) for part in ("hip", "shoulder"))
    rest_face, face = (points[_FACE] - points[_FACE].mean(axis=0) for points in (rest, seen))
    head = rotations.from_matrix(face.T @ rest_face)
    above = skeleton.ancestry
    spine = above[roles["hips"]] & above[:, roles["chest"]] & ~above[:, roles["left_thigh"]]
    neck = above[roles["chest"]] & above[:, roles["head"]] & ~above[:, roles["left_upper_arm"]]
    ends = {roles["chest"]: chest, roles["hips"]: hips, roles["head"]: head}
    return _shared(spine, hips, chest) | _shared(neck, chest, head) | ends


def _shared(chain: Bools, first: Floats, last: Floats) -> dict[int, Floats]:
    """Spreads the change from one turn to another evenly over a chain of bones."""
    bones = np.flatnonzero(chain).tolist()
    step = rotations.between(first, last) / max(len(bones), 1)
    return {
        bone: rotations.multiply(first, rotations.from_vector(step * count))
        for count, bone in enumerate(bones, 1)
    }


def _girdle_turn(part: str, rest: Floats, seen: Floats) -> Floats:
    def directions(points: Floats) -> tuple[Floats, Floats]:
        left, right = points[landmarks.pair(part)]
        return (points[landmarks.SHOULDERS] - points[landmarks.HIPS]).sum(axis=0), left - right

    return _carrying(directions(rest), directions(seen))


def _limb_turns(roles: Roles, rest: Floats, seen: Floats) -> dict[int, Floats]:
    heels, toes, ankles = (landmarks.pair(part) for part in ("heel", "toe", "ankle"))
    rest_feet, feet = (_unit(points[toes] - points[heels]) for points in (rest, seen))
    up = (rest[landmarks.SHOULDERS] - rest[landmarks.HIPS]).sum(axis=0)
    forward = _unit(np.cross(rest[landmarks.HIPS[0]] - rest[landmarks.HIPS[1]], up))
    forward *= np.copysign(1, forward @ (rest[0] - rest[landmarks.pair("ear")].mean(axis=0)))
    turns = {}
    for parts, names, flexion in (
        (ARM, ("shoulder", "elbow", "wrist"), forward),
        (LEG, ("hip", "knee", "ankle"), -forward),
    ):
        girdle = rotations.to_matrix(_girdle_turn(names[0], rest, seen))
        for index, side in enumerate(SIDES):
            chain = [landmarks.pair(name)[index] for name in names]
            rest_upper, rest_lower = _unit(np.diff(rest[chain], axis=0))
            upper, lower = _unit(np.diff(seen[chain], axis=0))
            rest_hinge = _hinge(rest_upper, rest_lower, np.cross(rest_upper, flexion))
            swing = rotations.to_matrix(rotations.shortest_arc(girdle @ rest_upper, upper))
            usual = swing @ girdle @ rest_hinge
            if parts is LEG:  # a straight knee faces the way the toes point
                usual = 0.5 * usual + np.cross(feet[index], lower)
            hinge = _hinge(upper, lower, usual)
            bones = [roles[f"{side}_{part}"] for part in parts]
            turns[bones[0]] = _carrying((rest_upper, rest_hinge), (upper, hinge))
            turns[bones[1]] = _carrying((rest_lower, rest_hinge), (lower, hinge))
            if parts is LEG:
                rest_foot, foot = (p[toes[index]] - p[ankles[index]] for p in (rest, seen))
                turns[bones[2]] = _carrying(
                    (_unit(rest_foot) + rest_feet[index], rest_hinge),
                    (_unit(foot) + feet[index], hinge),
                )
    return turns


def _hinge(upper: Floats, lower: Floats, usual: Floats) -> Floats:
    """The axis that flexes a limb: from its plane if it is bent, and else the usual one."""
    normal = np.cross(upper, lower)
    bend = np.linalg.norm(normal) if upper @ lower > 0 else 1.0
    trust = np.clip((bend - _STRAIGHT) / (_BENT - _STRAIGHT), 0, 1)
    if trust < 1 and normal @ usual < 0:  # overstretched, rather than twisted half a turn
        trust = 0
    return _unit(trust * _unit(normal) + (1.001 - trust) * _unit(usual))


def _carrying(source: tuple[Floats, Floats], target: tuple[Floats, Floats]) -> Floats:
    """The quaternion that aligns the first directions, and the second as well as it can."""

    def frame(first: Floats, second: Floats) -> Floats:
        normal = _unit(np.cross(first, second))
        return np.array([_unit(first), normal, np.cross(_unit(first), normal)])

    return rotations.from_matrix(frame(*target).T @ frame(*source))


def _turned(skeleton: Skeleton, start: Pose, turns: dict[int, Floats]) -> Pose:
    """Gives bones these turns from rest in the armature's space, parents first."""
    pose = replace(start, rotations=start.rotations.copy())
    for bone in sorted(turns):
        wanted = rotations.to_matrix(turns[bone]) @ skeleton.rest[bone, :3, :3]
        basis = np.linalg.solve(_unposed(skeleton, pose, bone), wanted)
        pose.rotations[bone] = _allowed(skeleton, bone, rotations.from_matrix(basis), start)
    return pose


def _unposed(skeleton: Skeleton, pose: Pose, bone: int) -> Floats:
    """(3, 3): the bone's axes in the armature's space before its own channels apply."""
    parent = skeleton.parents[bone]
    above = skeleton.posed(pose)[parent] if parent >= 0 else np.eye(4)
    return (above @ skeleton.parent_from_bone[bone])[:3, :3]


def _allowed(skeleton: Skeleton, bone: int, rotation: Floats, start: Pose) -> Floats:
    locked, limits = skeleton.locked[bone], skeleton.limits[bone]
    if locked.all():
        return start.rotations[bone]
    held, wanted = rotations.to_swing_twist(np.array([start.rotations[bone], rotation]))
    return rotations.from_swing_twist(np.where(locked, held, np.clip(wanted, *limits.T)))


def _moved(skeleton: Skeleton, pose: Pose, hips: int, shift: Floats) -> Pose:
    """Moves the figure by a world vector, with the nearest bone from the hips up that is free."""
    carriers = np.flatnonzero(skeleton.ancestry[:, hips])[::-1]
    bone = int(carriers[skeleton.movable[carriers].sum(axis=1).argmax()])
    axes = skeleton.world_from_armature[:3, :3] @ _unposed(skeleton, pose, bone)
    translations = pose.translations.copy()
    translations[bone] += np.linalg.solve(axes, shift) * skeleton.movable[bone]
    return replace(pose, translations=translations)


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12)
