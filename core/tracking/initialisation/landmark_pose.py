"""A humanoid's pose in closed form from landmarks, whatever its rest pose and orientation.

Each role's bone gets the rotation from rest that aligns two of its directions with the person's:
along the limb, and its hinge axis. That is close enough for local optimisation.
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
_LEG_JOINTS = [*landmarks.pair("knee"), *landmarks.pair("ankle")]
_MIN_LEG_CONFIDENCE = 0.2
# Of the flexion angle. Between these, the hinge axis blends from the default to the limb's normal.
_STRAIGHT_SINE, _BENT_SINE = np.sin(np.radians([10, 30]))


def pose_from_person(body: Body, start: Pose, person: Person) -> Pose:
    """The pose that matches the person. Other bones, and locked axes, stay as in `start`."""
    return pose_from_landmarks(body, start, person.points, person.confidences)


def pose_from_landmarks(
    body: Body, start: Pose, points: Floats, confidences: Floats | None = None
) -> Pose:
    """As `pose_from_person`, from the 33 landmarks (33, 3) in the world.

    Legs whose knees and ankles have low `confidences` (33,) are at rest: the network guessed them.
    """
    skeleton = body.skeleton
    roles = recognise(skeleton)
    if roles is None:
        raise RigtraceError("The rig is not a humanoid, so a person's joints cannot pose it.")
    attachments = landmarks.attach(body, roles)
    armature_from_world = np.linalg.inv(skeleton.world_from_armature)[:3, :3]
    rest = attachments.points(skeleton, Pose.rest(len(skeleton))) @ armature_from_world.T
    observed = points @ armature_from_world.T
    from_rest = _trunk_rotations(skeleton, roles, rest, observed) | _limb_rotations(
        roles, rest, observed
    )
    pose = _apply_rotations(skeleton, start, from_rest)
    if confidences is not None and confidences[_LEG_JOINTS].mean() < _MIN_LEG_CONFIDENCE:
        legs = skeleton.ancestry[[roles[f"{side}_thigh"] for side in SIDES]].any(0)
        pose = pose.with_bones(legs, Pose.rest(len(skeleton)))
    translation = (points - attachments.points(skeleton, pose))[_TRUNK].mean(axis=0)
    return _apply_translation(skeleton, pose, roles["hips"], translation)


def _trunk_rotations(
    skeleton: Skeleton, roles: Roles, rest: Floats, observed: Floats
) -> dict[int, Floats]:
    hips, chest = (_girdle_rotation(part, rest, observed) for part in ("hip", "shoulder"))
    rest_face, face = (points[_FACE] - points[_FACE].mean(axis=0) for points in (rest, observed))
    head = rotations.from_matrix(face.T @ rest_face)
    above = skeleton.ancestry
    spine = above[roles["hips"]] & above[:, roles["chest"]] & ~above[:, roles["left_thigh"]]
    neck = above[roles["chest"]] & above[:, roles["head"]] & ~above[:, roles["left_upper_arm"]]
    ends = {roles["chest"]: chest, roles["hips"]: hips, roles["head"]: head}
    return _slerp_along(spine, hips, chest) | _slerp_along(neck, chest, head) | ends


def _slerp_along(chain: Bools, first: Floats, last: Floats) -> dict[int, Floats]:
    """Quaternions by bone, evenly spaced from `first` to `last` along a chain (J,)."""
    bones = np.flatnonzero(chain).tolist()
    step = rotations.between(first, last) / max(len(bones), 1)
    return {
        bone: rotations.multiply(first, rotations.from_vector(step * count))
        for count, bone in enumerate(bones, 1)
    }


def _girdle_rotation(part: str, rest: Floats, observed: Floats) -> Floats:
    def directions(points: Floats) -> tuple[Floats, Floats]:
        left, right = points[landmarks.pair(part)]
        return (points[landmarks.SHOULDERS] - points[landmarks.HIPS]).sum(axis=0), left - right

    return _align_directions(directions(rest), directions(observed))


def _limb_rotations(roles: Roles, rest: Floats, observed: Floats) -> dict[int, Floats]:
    heels, toes, ankles = (landmarks.pair(part) for part in ("heel", "toe", "ankle"))
    rest_feet, feet = (_unit(points[toes] - points[heels]) for points in (rest, observed))
    up = (rest[landmarks.SHOULDERS] - rest[landmarks.HIPS]).sum(axis=0)
    forward = _unit(np.cross(rest[landmarks.HIPS[0]] - rest[landmarks.HIPS[1]], up))
    forward *= np.copysign(1, forward @ (rest[0] - rest[landmarks.pair("ear")].mean(axis=0)))
    from_rest = {}
    for parts, names, flexion in (
        (ARM, ("shoulder", "elbow", "wrist"), forward),
        (LEG, ("hip", "knee", "ankle"), -forward),
    ):
        girdle = rotations.to_matrix(_girdle_rotation(names[0], rest, observed))
        for index, side in enumerate(SIDES):
            chain = [landmarks.pair(name)[index] for name in names]
            rest_upper, rest_lower = _unit(np.diff(rest[chain], axis=0))
            upper, lower = _unit(np.diff(observed[chain], axis=0))
            rest_hinge = _hinge_axis(rest_upper, rest_lower, np.cross(rest_upper, flexion))
            swing = rotations.to_matrix(rotations.shortest_arc(girdle @ rest_upper, upper))
            default_axis = swing @ girdle @ rest_hinge
            if parts is LEG:  # a straight knee faces the way the toes point
                default_axis = 0.5 * default_axis + np.cross(feet[index], lower)
            hinge = _hinge_axis(upper, lower, default_axis)
            bones = [roles[f"{side}_{part}"] for part in parts]
            from_rest[bones[0]] = _align_directions((rest_upper, rest_hinge), (upper, hinge))
            from_rest[bones[1]] = _align_directions((rest_lower, rest_hinge), (lower, hinge))
            if parts is LEG:
                rest_foot, foot = (p[toes[index]] - p[ankles[index]] for p in (rest, observed))
                from_rest[bones[2]] = _align_directions(
                    (_unit(rest_foot) + rest_feet[index], rest_hinge),
                    (_unit(foot) + feet[index], hinge),
                )
    return from_rest


def _hinge_axis(upper: Floats, lower: Floats, default_axis: Floats) -> Floats:
    """The axis that flexes a limb: the normal of its plane if it is bent, else `default_axis`."""
    normal = np.cross(upper, lower)
    bend = np.linalg.norm(normal) if upper @ lower > 0 else 1.0
    weight = np.clip((bend - _STRAIGHT_SINE) / (_BENT_SINE - _STRAIGHT_SINE), 0, 1)
    if weight < 1 and normal @ default_axis < 0:  # hyperextended, rather than twisted by 180°
        weight = 0
    return _unit(weight * _unit(normal) + (1.001 - weight) * _unit(default_axis))


def _align_directions(source: tuple[Floats, Floats], target: tuple[Floats, Floats]) -> Floats:
    """The quaternion that aligns the first directions, and the second as well as it can."""

    def frame(first: Floats, second: Floats) -> Floats:
        normal = _unit(np.cross(first, second))
        return np.array([_unit(first), normal, np.cross(_unit(first), normal)])

    return rotations.from_matrix(frame(*target).T @ frame(*source))


def _apply_rotations(skeleton: Skeleton, start: Pose, from_rest: dict[int, Floats]) -> Pose:
    """Give bones these quaternions from rest, in the armature's space, parents first."""
    pose = replace(start, rotations=start.rotations.copy())
    for bone in sorted(from_rest):
        wanted = rotations.to_matrix(from_rest[bone]) @ skeleton.rest[bone, :3, :3]
        basis = np.linalg.solve(_axes_before_channels(skeleton, pose, bone), wanted)
        pose.rotations[bone] = _constrain_rotation(
            skeleton, bone, rotations.from_matrix(basis), start
        )
    return pose


def _axes_before_channels(skeleton: Skeleton, pose: Pose, bone: int) -> Floats:
    """(3, 3): the bone's axes in the armature's space before its own channels apply."""
    parent = skeleton.parents[bone]
    above = skeleton.posed(pose)[parent] if parent >= 0 else np.eye(4)
    return (above @ skeleton.parent_from_bone[bone])[:3, :3]


def _constrain_rotation(skeleton: Skeleton, bone: int, rotation: Floats, start: Pose) -> Floats:
    locked, limits = skeleton.locked[bone], skeleton.limits[bone]
    if locked.all():
        return start.rotations[bone]
    held, wanted = rotations.to_swing_twist(np.array([start.rotations[bone], rotation]))
    return rotations.from_swing_twist(np.where(locked, held, np.clip(wanted, *limits.T)))


def _apply_translation(skeleton: Skeleton, pose: Pose, hips: int, translation: Floats) -> Pose:
    """Move the body by a world vector, with the nearest movable bone from the hips up."""
    ancestors = np.flatnonzero(skeleton.ancestry[:, hips])[::-1]
    bone = int(ancestors[skeleton.movable[ancestors].sum(axis=1).argmax()])
    axes = skeleton.world_from_armature[:3, :3] @ _axes_before_channels(skeleton, pose, bone)
    translations = pose.translations.copy()
    translations[bone] += np.linalg.solve(axes, translation) * skeleton.movable[bone]
    return replace(pose, translations=translations)


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12)
