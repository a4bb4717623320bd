"""The pose parameterisation: which bones are solved, steps on them, and the Jacobian."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..geometry import quaternions, rotations
from ..jit import gil_kernel
from .humanoid import ARM, LEG, SIDES
from .kinematics import PosedSkeleton
from .skeleton import Pose, Skeleton

# Fractions of the surface area that a bone moves.
_MIN_AREA = 0.006  # to be solved; a finger moves about 0.003
_MIN_EXTRA_AREA = 0.02  # for a humanoid's extra bones: a tail or a cape, not a jaw
_MIN_TRUNK_AREA = 0.9  # to carry the root translation when no bone above it can


@dataclass(frozen=True, eq=False)
class Articulation:
    """The D degrees of freedom of a skeleton's pose.

    A step (D,) holds a rotation vector (radians) for each rotated bone, then a translation for each
    moved one. A rotation δ acts in the bone's own frame, q ← q·exp(δ). Translations are in
    multiples of `stride`.
    """

    skeleton: Skeleton
    rotated: Ints  # the bones whose rotation is solved
    moved: Ints  # the bones whose translation is solved
    stride: float  # armature units per unit of a translation step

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
        """The articulation restricted to the chosen bones (J,)."""
        return replace(
            self, rotated=self.rotated[bones[self.rotated]], moved=self.moved[bones[self.moved]]
        )

    def mask(self, bones: Ints) -> Bools:
        """Bone indices → a mask (J,)."""
        chosen = np.zeros(len(self.skeleton), bool)
        chosen[np.asarray(bones, int)] = True
        return chosen

    def channels(self, pose: Pose, steps: Floats) -> tuple[Floats, Floats]:
        """Rotations (..., J, 4) and translations (..., J, 3) after steps (..., D)."""
        flat = np.array(steps, float, order="C").reshape(int(np.prod(steps.shape[:-1])), len(self))
        out_q, out_t = _channels(*pose.arrays[:2], self._solved, self._translation_gains, flat)
        leading = (*steps.shape[:-1], len(self.skeleton))
        return out_q.reshape(*leading, 4), out_t.reshape(*leading, 3)

    def advance(self, pose: Pose, step: Floats) -> Pose:
        """The pose after a step (D,)."""
        return Pose(*self.channels(pose, step), pose.scales)

    def difference(self, start: Pose, end: Pose) -> Floats:
        """The step (D,) from one pose to another."""
        rotation_steps = rotations.between(
            start.rotations[self.rotated], end.rotations[self.rotated]
        )
        translation_steps = (end.translations - start.translations)[self.moved] / self.stride
        return np.concatenate([rotation_steps, translation_steps]).ravel()

    @cached_property
    def _solved(self) -> Ints:
        return self.bones[::3].astype(np.int64)

    @cached_property
    def _translation_gains(self) -> Floats:
        return self.skeleton.movable[self.moved] * float(self.stride)

    def twists(self, posed: PosedSkeleton) -> Floats:
        """(3, 4, D): the generators of the kinematic Jacobian, one twist per degree of freedom.

        For a point p carried by the bone of entry d, the Jacobian's column d is
        twists[..., d]·(p, 1). p is in the armature's space, its derivative in the world. With M the
        bone's frame before its scale, a rotation about the axis e has the generator M·[e]×·M⁻¹.
        """
        quats, _, scales = posed.pose.arrays
        return _twists(
            posed.frames, quats, scales, posed.world, self._solved, self._translation_gains
        )


@gil_kernel
def _channels(
    quats: Floats, translations: Floats, solved: Ints, gains: Floats, steps: Floats
) -> tuple[Floats, Floats]:
    out_q, out_t = (np.empty((len(steps), len(quats), 4)), np.empty((len(steps), len(quats), 3)))
    rotated = len(solved) - len(gains)
    for n in range(len(steps)):
        for bone in range(len(quats)):
            for c in range(4):
                out_q[n, bone, c] = quats[bone, c]
            for c in range(3):
                out_t[n, bone, c] = translations[bone, c]
        for k, bone in enumerate(solved):
            if k >= rotated:
                for c in range(3):
                    out_t[n, bone, c] += steps[n, 3 * k + c] * gains[k - rotated, c]
                continue
            step = quaternions.from_vector(
                steps[n, 3 * k], steps[n, 3 * k + 1], steps[n, 3 * k + 2]
            )
            q = quaternions.multiply(quaternions.row(quats, bone), step)
            for c in range(4):
                out_q[n, bone, c] = q[c] / (q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2) ** 0.5
    return out_q, out_t


@gil_kernel
def _twists(
    frames: Floats, quats: Floats, scales: Floats, world: Floats, solved: Ints, gains: Floats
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
        w, x, y, z = quaternions.row(quats, bone)
        for e, r in np.ndindex(3, 3):
            if k >= rotated:  # a translation is along the axes before the bone's own rotation
                unit = (0.0, 1.0 * (e == 0), 1.0 * (e == 1), 1.0 * (e == 2))
                _, p, q, s = quaternions.multiply(
                    quaternions.multiply((w, -x, -y, -z), unit), (w, x, y, z)
                )
                along = in_world[r, 0] * p + in_world[r, 1] * q + in_world[r, 2] * s
                out[r, 3, 3 * k + e] = along * gains[k - rotated, e]
                continue
            i, j = (e + 1) % 3, (e + 2) % 3
            for m in range(3):
                derivative = (
                    in_world[r, j] * inverse[i, m] - in_world[r, i] * inverse[j, m]
                ) / determinant
                out[r, m, 3 * k + e] = derivative
                out[r, 3, 3 * k + e] -= derivative * frames[bone, m, 3]
    return out


def _passive_bones(skeleton: Skeleton, roles: dict[str, int], fractions: Floats) -> Bools:
    """(J,) a humanoid's bones that are not solved: face, fingers and twist bones in a limb."""
    named = np.isin(np.arange(len(skeleton)), list(roles.values()))
    extra = ~skeleton.ancestry[:, named].any(1)
    ends = [roles["head"], *(roles[f"{side}_{limb}"] for side in SIDES for limb in ARM + LEG)]
    hands = [roles[f"{side}_hand"] for side in SIDES]
    holding = skeleton.ancestry[hands].any(0) & (
        fractions > 2 * _MIN_EXTRA_AREA
    )  # a sword or a shield
    return extra & ~holding & (skeleton.ancestry[ends].any(0) | (fractions < _MIN_EXTRA_AREA))


def choose_bones(
    skeleton: Skeleton, areas: Floats, roles: dict[str, int] | None, stride: float
) -> Articulation:
    """Choose the bones that move enough of the surface to be observable.

    `areas` (J,) is the surface area weighted to each bone, excluding its descendants.
    """
    fractions = skeleton.ancestry @ areas / areas.sum()
    solved = fractions >= _MIN_AREA
    if roles:
        solved &= ~_passive_bones(skeleton, roles, fractions)
    can_rotate, can_translate = ~skeleton.locked.all(1), skeleton.movable.any(1)
    moved: list[int] = []
    for root in np.flatnonzero((skeleton.parents < 0) & (fractions >= _MIN_AREA)):
        # Of the bones that carry the whole tree, translate the last movable one; fix those above.
        stem = np.flatnonzero(
            skeleton.ancestry[root] & (fractions > (1 - _MIN_AREA) * fractions[root])
        )
        free = [bone for bone in stem if skeleton.movable[bone].all()] or stem[
            can_translate[stem]
        ].tolist()
        if not free:
            trunk = np.flatnonzero(
                skeleton.ancestry[root] & (fractions > _MIN_TRUNK_AREA * fractions[root])
            )
            free = trunk[can_translate[trunk]].tolist()[:1]
        moved += free[-1:]
        if free and (can_rotate[stem] & (stem >= free[-1])).any():
            solved[stem[stem < free[-1]]] = False
    return Articulation(skeleton, np.flatnonzero(solved & can_rotate), np.array(moved, int), stride)
