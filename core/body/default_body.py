"""A body for actors without a scan: Mixamo bone names, metres, Z up, facing −Y, on the floor.

Its shape is linear in the parameters, then scaled to the height:
points = k · (mean + Σ value · direction).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .. import assets
from ..arrays import Floats
from ..errors import RigtraceError
from ..geometry import rotations
from .body import Body
from .makehuman import MakeHuman, read_makehuman
from .skeleton import Pose, Skeleton

DEFAULT_HEIGHT = 1.72  # metres; the parameter "height"
PREFIX = "mixamorig:"
_SIDES = ("Left", "Right")


@dataclass(frozen=True)
class Parameter:
    """A shape parameter's prior and range.

    Zero is the average adult. Lengths and girths are fractions: 0.1 is a tenth more.
    """

    sigma: float  # standard deviation among clothed people
    minimum: float
    maximum: float


_LENGTH, _GIRTH = Parameter(0.05, -0.3, 0.3), Parameter(0.15, -0.35, 0.5)
_UNDER_SKIRTS = Parameter(0.1, -0.3, 0.25)  # tight, so that a skirt is not fitted as the body
PARAMETERS = {
    "sex": Parameter(0.7, -1.0, 1.0),  # female to male
    "bust": Parameter(0.8, 0.0, 3.0),  # 2 is the average woman's
    "weight": Parameter(0.7, -1.0, 2.0),
    "muscle": Parameter(0.5, -1.0, 1.0),
    "torso_length": _LENGTH,
    "neck_length": Parameter(0.2, -0.6, 0.6),
    "upper_arm_length": _LENGTH,
    "forearm_length": _LENGTH,
    "thigh_length": _LENGTH,
    "shin_length": _LENGTH,
    "shoulder_width": Parameter(0.08, -0.3, 0.3),
    "hip_width": Parameter(0.05, -0.3, 0.1),
    "head_size": Parameter(0.06, -0.2, 0.5),
    "hand_size": _LENGTH,
    "foot_size": Parameter(0.1, -0.3, 0.4),
    "neck_girth": _GIRTH,
    "chest_width": _GIRTH,
    "chest_depth": _GIRTH,
    "waist_width": _GIRTH,
    "waist_depth": _GIRTH,
    "seat_width": _UNDER_SKIRTS,
    "seat_depth": _UNDER_SKIRTS,
    "upper_arm_girth": _GIRTH,
    "forearm_girth": _GIRTH,
    "thigh_girth": _UNDER_SKIRTS,
    "shin_girth": _GIRTH,
    "knee_girth": _UNDER_SKIRTS,
    "ankle_girth": Parameter(0.25, -0.35, 1.2),
    "foot_girth": Parameter(0.2, -0.3, 0.8),
}


def default_body(shape: Mapping[str, float] | None = None) -> Body:
    """The body with these PARAMETERS and this "height"; those left out are average."""
    values = dict(shape or {})
    height = values.pop("height", DEFAULT_HEIGHT)
    if unknown := sorted(values.keys() - PARAMETERS.keys()):
        raise RigtraceError(f"The default body has no shape parameter {', '.join(unknown)}.")
    if not (np.isfinite([height, *values.values()]).all() and height > 0):
        raise RigtraceError("The default body needs a positive height and finite parameters.")
    space = shape_space()
    points = space.points(np.array([values.get(name, 0.0) for name in PARAMETERS]))
    low, high = space.extent(points)
    return space.body((points - [0, 0, low]) * height / (high - low))


def relaxed_pose(skeleton: Skeleton) -> Pose:
    """The default body at rest, but with its splayed fingers closer together, as hands hang."""
    pose = Pose.rest(len(skeleton))
    for side in _SIDES:
        middle = skeleton.rest[skeleton.names.index(f"{PREFIX}{side}HandMiddle1"), :3, 1]
        for finger, fraction in (("Thumb", 0.4), ("Index", 0.8), ("Ring", 0.8), ("Pinky", 0.8)):
            bone = skeleton.names.index(f"{PREFIX}{side}Hand{finger}1")
            parallel = rotations.shortest_arc(np.eye(3)[1], middle @ skeleton.rest[bone, :3, :3])
            pose.rotations[bone] = rotations.from_vector(fraction * rotations.to_vector(parallel))
    return pose


@dataclass(frozen=True, eq=False)
class ShapeSpace:
    """The linear shape model. Points are laid out as in `MakeHuman`: vertices, heads, tails."""

    source: MakeHuman
    directions: Floats  # (len(PARAMETERS), V + 2J, 3)

    def points(self, values: Floats) -> Floats:
        """(V + 2J, 3) for parameter values in the order of PARAMETERS."""
        return self.source.points + np.tensordot(values, self.directions, axes=1)

    def extent(self, points: Floats) -> tuple[float, float]:
        """The heights of the soles and of the crown."""
        heights = points[: len(self.source.bones), 2]
        return float(heights.min()), float(heights.max())

    def body(self, points: Floats) -> Body:
        """The body with these points (V + 2J, 3) at rest."""
        source = self.source
        count = len(source.bones)
        heads, tails = np.split(points[count:], 2)
        rest = np.tile(np.eye(4), (len(heads), 1, 1))
        rest[:, :3, :3], rest[:, :3, 3] = _bone_axes(tails - heads, source.rolls), heads
        return Body(
            Skeleton.unconstrained(source.names, source.parents, rest),
            points[:count],
            source.triangles,
            source.bones,
            source.weights,
            dual_quaternion=np.zeros(count, bool),
            capturable=np.ones(count, bool),
        )


@cache
def shape_space() -> ShapeSpace:
    """The default body's shape model, built from MakeHuman's data."""
    source = read_makehuman(assets.path("body"))
    builder = _DirectionBuilder(source)
    proportions = builder.directions()
    # Project size and proportions out of the sex direction, or a slight man would gain a bust.
    others = np.array([source.points, *proportions.values()]).reshape(len(proportions) + 1, -1)
    translations = np.tile(np.eye(3), len(source.points))
    basis, sex = np.vstack([others, translations]), source.targets["sex"].ravel()
    sex = sex - np.linalg.solve(basis @ basis.T, basis @ sex) @ basis
    # Silhouettes barely constrain sex, so the mean chest is flat and the bust is its own parameter.
    sex = sex.reshape(-1, 3)
    bust = -sex * builder.breasts()
    directions = source.targets | proportions | {"sex": sex + bust, "bust": bust}
    source = replace(source, points=source.points - bust)
    return ShapeSpace(source, np.array([directions[name] for name in PARAMETERS]))


def _bone_axes(spans: Floats, rolls: Floats) -> Floats:
    """(J, 3, 3), as Blender has them: Y swung onto the bone, then rolled about it."""
    along = spans / np.linalg.norm(spans, axis=1, keepdims=True)
    swing = np.column_stack([1 + along[:, 1], np.cross([0, 1, 0], along)])
    swing /= np.linalg.norm(swing, axis=1, keepdims=True)
    roll = rotations.from_vector(along * rolls[:, None])
    return rotations.to_matrix(rotations.multiply(roll, swing))


class _DirectionBuilder:
    """Builds the shape directions of lengths and girths from the skeleton and skin weights."""

    def __init__(self, source: MakeHuman) -> None:
        count, joints = len(source.bones), len(source.names)
        self._points = source.points
        self._heads = source.points[count : count + joints]
        self._index = {name.removeprefix(PREFIX): bone for bone, name in enumerate(source.names)}
        self._skin = np.arange(len(source.points)) < count
        self._weights = np.concatenate([np.zeros((count, joints)), np.eye(joints), np.eye(joints)])
        np.add.at(self._weights, (np.arange(count)[:, None], source.bones), source.weights)
        tree = Skeleton.unconstrained(source.names, source.parents, np.zeros((joints, 4, 4)))
        self._subtree_weights = self._weights @ tree.ancestry.T  # by a bone or any below it

    def directions(self) -> dict[str, Floats]:
        found = {
            "torso_length": self._stretch("Hips", "Spine")
            + self._stretch("Spine", "Spine1")
            + self._stretch("Spine1", "Spine2")
            + self._stretch("Spine2", "Neck") * 0.5,
            "neck_length": self._stretch("Neck", "Head"),
            "head_size": self._grow("Head"),
            "neck_girth": self._thicken("Neck", "Head"),
        }
        for part, bones in (
            ("chest", ("Spine2", "LeftShoulder", "RightShoulder")),
            ("waist", ("Spine", "Spine1")),
            ("seat", ("Hips",)),
        ):
            weight = sum(self._weight(bone) for bone in bones)
            outward = (self._points - [0, self._depth_centre(bones[0]), 0]) * weight
            found[f"{part}_width"], found[f"{part}_depth"] = outward * np.eye(3)[:2, None]
        # The shoulders have their own width.
        below_shoulders = (self._head("LeftArm")[2] - self._points[:, 2:]) / 0.1
        found["chest_width"] *= np.clip(below_shoulders, 0, 1)
        left, right = (self._limbs(side) for side in _SIDES)
        return found | {name: left[name] + right[name] for name in left}

    def breasts(self) -> Floats:
        """(N, 1): 1 on the breasts, fading to 0 round them."""
        folded = np.column_stack([np.abs(self._points[:, 0]), self._points[:, 1:]])
        tip = folded[np.where(self._weight("Spine2")[:, 0] > 0.3, folded[:, 1], np.inf).argmin()]
        return (self._skin * np.exp(-((np.linalg.norm(folded - tip, axis=1) / 0.1) ** 4)))[:, None]

    def _limbs(self, side: str) -> dict[str, Floats]:
        arm, forearm, hand, thigh, shin, foot, toe = (
            side + bone for bone in ("Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot", "ToeBase")
        )
        down_thigh, down_shin = self._along(thigh, shin), self._along(shin, foot)
        around_thigh, around_shin = self._thicken(thigh, shin), self._thicken(shin, foot)
        return {
            "upper_arm_length": self._stretch(arm, forearm),
            "forearm_length": self._stretch(forearm, hand),
            "thigh_length": self._stretch(thigh, shin),
            "shin_length": self._stretch(shin, foot),
            "shoulder_width": self._widen(arm),
            "hip_width": self._widen(thigh),
            "hand_size": self._grow(hand),
            "foot_size": self._grow(foot),
            "upper_arm_girth": self._thicken(arm, forearm),
            "forearm_girth": self._thicken(forearm, hand),
            "thigh_girth": around_thigh,
            "shin_girth": around_shin,
            "knee_girth": around_thigh * down_thigh**2 + around_shin * (1 - down_shin) ** 2,
            "ankle_girth": around_shin * down_shin**2,
            "foot_girth": self._thicken(foot, toe, self._weight(foot) + self._weight(toe)),
        }

    def _head(self, bone: str) -> Floats:
        return self._heads[self._index[bone]]

    def _weight(self, bone: str) -> Floats:
        """(N, 1): the bone's weight on the skin, and none on joints."""
        return (self._weights[:, self._index[bone]] * self._skin)[:, None]

    def _subtree(self, bone: str) -> Floats:
        """(N, 1): the summed weight of the bone and its descendants."""
        return self._subtree_weights[:, self._index[bone], None]

    def _depth_centre(self, bone: str) -> float:
        depths = self._points[self._weight(bone)[:, 0] > 0.3, 1]
        return float(depths.min() + depths.max()) / 2

    def _along(self, bone: str, child: str) -> Floats:
        """(N, 1): from 0 at the bone's head to 1 at its child's."""
        span = self._head(child) - self._head(bone)
        return np.clip((self._points - self._head(bone)) @ span / (span @ span), 0, 1)[:, None]

    def _stretch(self, bone: str, child: str) -> Floats:
        beside = self._subtree(bone) - self._subtree(child)
        weight = self._subtree(child) + beside * self._along(bone, child)
        if bone == "Hips":
            weight = weight * (1 - self._subtree("LeftUpLeg") - self._subtree("RightUpLeg"))
        elif bone == "Spine2":  # arms rise as one piece with the collar
            weight = np.maximum(
                weight, self._subtree("LeftShoulder") + self._subtree("RightShoulder")
            )
        return weight * (self._head(child) - self._head(bone))

    def _widen(self, bone: str) -> Floats:
        """Moves a limb outwards, widening the trunk beside it."""
        joint = self._head(bone)
        level = np.exp(-(((self._points[:, 2:] - joint[2]) / 0.12) ** 2))
        limbs = sum(self._subtree(side + limb) for side in _SIDES for limb in ("Arm", "UpLeg"))
        beside = np.clip(self._points[:, :1] / joint[0], 0, 1) * level * (1 - limbs)
        return (self._subtree(bone) + beside * (1 - self._subtree("Head"))) * [joint[0], 0, 0]

    def _grow(self, bone: str) -> Floats:
        return self._subtree(bone) * (self._points - self._head(bone))

    def _thicken(self, bone: str, child: str, weight: Floats | None = None) -> Floats:
        span = self._head(child) - self._head(bone)
        offsets = self._points - self._head(bone)
        outward = offsets - np.outer(offsets @ span / (span @ span), span)
        return outward * (self._weight(bone) if weight is None else weight)
