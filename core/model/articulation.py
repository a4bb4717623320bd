"""Which bones are solved, and the vector of small twists that moves them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from . import rotations
from .humanoid import ARM, LEG, SIDES
from .kinematics import Posed
from .skeleton import Pose, Skeleton

_SEEN = 0.006  # share of the surface that a bone must move; a finger moves about 0.003
_SEEN_EXTRA = 0.02  # the same for a humanoid's further bones: a tail or a cape, not a jaw
_WHOLE = 0.9
_GENERATORS = rotations.cross_matrix(np.eye(3))


@dataclass(frozen=True, eq=False)
class Articulation:
    """A step has three turns (radians) for each rotated bone, then three shifts for each moved one.

    A turn δ acts in the bone's own frame, q ← q·exp(δ). Shifts are in `stride`s, armature units.
    """

    skeleton: Skeleton
    rotated: Ints
    moved: Ints
    stride: float

    def __len__(self) -> int:
        return 3 * (len(self.rotated) + len(self.moved))

    @cached_property
    def bones(self) -> Ints:
        """(D,) the bone of each entry of a step."""
        return np.repeat(np.concatenate([self.rotated, self.moved]), 3)

    @cached_property
    def groups(self) -> tuple[Ints, Floats]:
        """Each bone's nearest solved bone, at or above (J,); and which entries move it (J, D)."""
        moves = self.skeleton.ancestry[self.bones].T
        owners = np.where(moves, self.bones, -1).max(1, initial=-1)
        return owners.astype(np.int32), np.array(moves, np.float32, order="C")

    def only(self, bones: Bools) -> "Articulation":
        return replace(
            self, rotated=self.rotated[bones[self.rotated]], moved=self.moved[bones[self.moved]]
        )

    def mask(self, bones: Ints) -> Bools:
        return np.isin(np.arange(len(self.skeleton)), bones)

    def channels(self, pose: Pose, steps: Floats) -> tuple[Floats, Floats]:
        """Rotations (..., J, 4) and translations (..., J, 3) after steps (..., D)."""
        leading, count = steps.shape[:-1], len(self.rotated)
        steps = steps.reshape(*leading, -1, 3)
        turned = np.tile(pose.rotations, (*leading, 1, 1))
        product = rotations.multiply(
            pose.rotations[self.rotated], rotations.from_vector(steps[..., :count, :])
        )
        turned[..., self.rotated, :] = product / np.linalg.norm(product, axis=-1, keepdims=True)
        shifted = np.tile(pose.translations, (*leading, 1, 1))
        shifted[..., self.moved, :] += steps[..., count:, :] * self._shift_gains
        return turned, shifted

    def advance(self, pose: Pose, step: Floats) -> Pose:
        return Pose(*self.channels(pose, step), pose.scales)

    def difference(self, start: Pose, end: Pose) -> Floats:
        """The step (D,) from one pose to another."""
        turns = rotations.between(start.rotations[self.rotated], end.rotations[self.rotated])
        shifts = (end.translations - start.translations)[self.moved] / self.stride
        return np.concatenate([turns, shifts]).ravel()

    @cached_property
    def _shift_gains(self) -> Floats:
        return self.skeleton.movable[self.moved] * self.stride

    def twists(self, posed: Posed) -> Floats:
        """(3, 4, D): under entry d, a point p below its bone moves by twists[..., d]·(p, 1).

        p is in the armature's space, its motion in the world. With M the bone's frame before its
        scale, a turn about the axis e gives M·[e]×·M⁻¹.
        """
        count = len(self.rotated)
        solved = self.bones[::3]
        axes = posed.frames[solved, :, :3] / posed.pose.scales[solved, None]
        in_world = posed.world[:3, :3] @ axes
        twists = np.zeros((len(solved), 3, 3, 4))
        spins = in_world[:count, None] @ _GENERATORS @ np.linalg.inv(axes[:count])[:, None]
        twists[:count, :, :, :3] = spins
        twists[:count, :, :, 3:] = -spins @ posed.frames[self.rotated, None, :, 3:]
        unturned = rotations.to_matrix(posed.pose.rotations[self.moved]) @ in_world[
            count:
        ].swapaxes(1, 2)
        twists[count:, :, :, 3] = unturned * self._shift_gains[:, :, None]
        return np.array(twists.reshape(-1, 3, 4).transpose(1, 2, 0), order="C")


def _passengers(skeleton: Skeleton, roles: dict[str, int], carried: Floats) -> Bools:
    """A humanoid's bones that ride along: face, fingers, and twist bones inside a limb."""
    named = np.isin(np.arange(len(skeleton)), list(roles.values()))
    off_the_frame = ~skeleton.ancestry[:, named].any(1)
    ends = [roles["head"], *(roles[f"{side}_{limb}"] for side in SIDES for limb in ARM + LEG)]
    hands = [roles[f"{side}_hand"] for side in SIDES]
    holding = skeleton.ancestry[hands].any(0) & (carried > 2 * _SEEN_EXTRA)  # a sword or a shield
    return off_the_frame & ~holding & (skeleton.ancestry[ends].any(0) | (carried < _SEEN_EXTRA))


def choose_bones(
    skeleton: Skeleton, areas: Floats, roles: dict[str, int] | None, stride: float
) -> Articulation:
    """The bones that move enough of the surface to be seen; `areas` (J,) is each one's own."""
    carried = skeleton.ancestry @ areas / areas.sum()
    solved = carried >= _SEEN
    if roles:
        solved &= ~_passengers(skeleton, roles, carried)
    turns, shifts = ~skeleton.locked.all(1), skeleton.movable.any(1)
    moved: list[int] = []
    for root in np.flatnonzero((skeleton.parents < 0) & (carried >= _SEEN)):
        # Of the bones that carry the whole tree, the last that can move does; those above stay.
        stem = np.flatnonzero(skeleton.ancestry[root] & (carried > (1 - _SEEN) * carried[root]))
        free = [bone for bone in stem if skeleton.movable[bone].all()] or stem[
            shifts[stem]
        ].tolist()
        if not free:
            trunk = np.flatnonzero(skeleton.ancestry[root] & (carried > _WHOLE * carried[root]))
            free = trunk[shifts[trunk]].tolist()[:1]
        moved += free[-1:]
        if free and (turns[stem] & (stem >= free[-1])).any():
            solved[stem[stem < free[-1]]] = False
    return Articulation(skeleton, np.flatnonzero(solved & turns), np.array(moved, int), stride)
