"""Which bones are solved, and the vector of small twists that moves them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..geometry import quaternions, rotations
from ..jit import gil_kernel
from .humanoid import ARM, LEG, SIDES
from .kinematics import PosedSkeleton
from .skeleton import Pose, Skeleton

_SEEN = 0.006  # share of the surface that a bone must move; a finger moves about 0.003
_SEEN_EXTRA = 0.02  # the same for a humanoid's further bones: a tail or a cape, not a jaw
_WHOLE = 0.9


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
        chosen = np.zeros(len(self.skeleton), bool)
        chosen[np.asarray(bones, int)] = True
        return chosen

    def channels(self, pose: Pose, steps: Floats) -> tuple[Floats, Floats]:
        """Rotations (..., J, 4) and translations (..., J, 3) after steps (..., D)."""
        flat = np.array(steps, float, order="C").reshape(int(np.prod(steps.shape[:-1])), len(self))
        turned, shifted = _channels(*pose.arrays[:2], self._solved, self._shift_gains, flat)
        leading = (*steps.shape[:-1], len(self.skeleton))
        return turned.reshape(*leading, 4), shifted.reshape(*leading, 3)

    def advance(self, pose: Pose, step: Floats) -> Pose:
        return Pose(*self.channels(pose, step), pose.scales)

    def difference(self, start: Pose, end: Pose) -> Floats:
        """The step (D,) from one pose to another."""
        turns = rotations.between(start.rotations[self.rotated], end.rotations[self.rotated])
        shifts = (end.translations - start.translations)[self.moved] / self.stride
        return np.concatenate([turns, shifts]).ravel()

    @cached_property
    def _solved(self) -> Ints:
        return self.bones[::3].astype(np.int64)

    @cached_property
    def _shift_gains(self) -> Floats:
        return self.skeleton.movable[self.moved] * float(self.stride)

    def twists(self, posed: PosedSkeleton) -> Floats:
        """(3, 4, D): under entry d, a point p below its bone moves by twists[..., d]·(p, 1).

        p is in the armature's space, its motion in the world. With M the bone's frame before its
        scale, a turn about the axis e gives M·[e]×·M⁻¹.
        """
        turns, _, scales = posed.pose.arrays
        return _twists(posed.frames, turns, scales, posed.world, self._solved, self._shift_gains)


@gil_kernel
def _channels(
    turns: Floats, translations: Floats, solved: Ints, gains: Floats, steps: Floats
) -> tuple[Floats, Floats]:
    turned, shifted = np.empty((len(steps), len(turns), 4)), np.empty((len(steps), len(turns), 3))
    rotated = len(solved) - len(gains)
    for n in range(len(steps)):
        for bone in range(len(turns)):
            for c in range(4):
                turned[n, bone, c] = turns[bone, c]
            for c in range(3):
                shifted[n, bone, c] = translations[bone, c]
        for k, bone in enumerate(solved):
            if k >= rotated:
                for c in range(3):
                    shifted[n, bone, c] += steps[n, 3 * k + c] * gains[k - rotated, c]
                continue
            step = quaternions.from_vector(
                steps[n, 3 * k], steps[n, 3 * k + 1], steps[n, 3 * k + 2]
            )
            q = quaternions.multiply(quaternions.row(turns, bone), step)
            for c in range(4):
                turned[n, bone, c] = q[c] / (q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2) ** 0.5
    return turned, shifted


@gil_kernel
def _twists(
    frames: Floats, turns: Floats, scales: Floats, world: Floats, solved: Ints, gains: Floats
) -> Floats:
    out, rotated = np.zeros((3, 4, 3 * len(solved))), len(solved) - len(gains)
    axes, in_world, inverse = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3))
    for k, bone in enumerate(solved):
        for r, c in np.ndindex(3, 3):
            axes[r, c] = frames[bone, r, c] / scales[bone, c]
        for r, c in np.ndindex(3, 3):
            in_world[r, c] = (
                world[r, 0] * axes[0, c] + world[r, 1] * axes[1, c] + world[r, 2] * axes[2, c]
            )
            i, j, m, n = (r + 1) % 3, (r + 2) % 3, (c + 1) % 3, (c + 2) % 3
            inverse[c, r] = axes[i, m] * axes[j, n] - axes[i, n] * axes[j, m]
        determinant = (
            axes[0, 0] * inverse[0, 0] + axes[1, 0] * inverse[0, 1] + axes[2, 0] * inverse[0, 2]
        )
        w, x, y, z = quaternions.row(turns, bone)
        for e, r in np.ndindex(3, 3):
            if k >= rotated:  # a shift acts before the bone's own turn
                unit = (0.0, 1.0 * (e == 0), 1.0 * (e == 1), 1.0 * (e == 2))
                _, p, q, s = quaternions.multiply(
                    quaternions.multiply((w, -x, -y, -z), unit), (w, x, y, z)
                )
                along = in_world[r, 0] * p + in_world[r, 1] * q + in_world[r, 2] * s
                out[r, 3, 3 * k + e] = along * gains[k - rotated, e]
                continue
            i, j = (e + 1) % 3, (e + 2) % 3
            for m in range(3):
                spin = (
                    in_world[r, j] * inverse[i, m] - in_world[r, i] * inverse[j, m]
                ) / determinant
                out[r, m, 3 * k + e] = spin
                out[r, 3, 3 * k + e] -= spin * frames[bone, m, 3]
    return out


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
