"""Which keys a motion can do without, to a tolerance on the body's surface. Needs numpy only.

Between the keys that stay, a channel is the cubic with the full curve's values and slopes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Bools, Floats
from ..body.body import Body
from ..geometry import rotations
from ..job.job import Motion

_FOLLOWS = 0.02  # the weight from which a vertex counts among a bone's
_CORNERS = np.array(list(product((False, True), repeat=3)))


@dataclass(eq=False)
class Channel:
    """A bone's rotation or location. Its curves keep their keys on the same frames."""

    bone: int
    frames: Floats  # (F,)
    values: Floats  # (F, n)
    kept: Bools  # (F,); at first the frames that must stay, among them both ends
    to_quaternions: Callable[[Floats], Floats] | None  # None for a location

    def __post_init__(self) -> None:
        self.slopes = np.gradient(self.values, self.frames, axis=0)

    def played(self) -> Floats:
        """(F, n) with the kept keys only."""
        keys = np.flatnonzero(self.kept)
        at = np.minimum(np.cumsum(self.kept), len(keys) - 1)
        a, b = keys[at - 1], keys[at]
        span = (self.frames[b] - self.frames[a])[:, None]
        t = (self.frames - self.frames[a])[:, None] / span
        rise = (self.values[b] - self.values[a]) * t * t * (3 - 2 * t)
        bow = span * t * (1 - t) * ((1 - t) * self.slopes[a] - t * self.slopes[b])
        return self.values[a] + rise + bow

    def errors(self) -> Floats:
        """(F,) radians, or units of length."""
        if turns := self.to_quaternions:
            misses = rotations.between(turns(self.values), turns(self.played()))
        else:
            misses = self.played() - self.values
        return np.linalg.norm(misses, axis=1) * ~self.kept

    def keep_worst(self, errors: Floats) -> bool:
        """Keep, in each gap between keys, the frame of the largest positive error."""
        gaps = np.cumsum(self.kept) - 1
        worst = np.maximum.reduceat(errors, np.flatnonzero(self.kept))[gaps]
        chosen = np.flatnonzero((errors == worst) & (errors > 0))
        self.kept[chosen[np.unique(gaps[chosen], return_index=True)[1]]] = True
        return bool(len(chosen))


def reduce_keys(body: Body, motion: Motion, channels: Sequence[Channel], tolerance: float) -> None:
    """Add to the channels' `kept` until no joint or vertex is `tolerance` metres off."""
    skeleton, boxes = body.skeleton, _boxes(body)
    exact = _corners(body, boxes, motion, channels, [channel.values for channel in channels])
    metres = np.linalg.norm(skeleton.world_from_armature[:3, :3], 2)
    heads = skeleton.rest[[channel.bone for channel in channels], :3, 3]
    moves = skeleton.ancestry[[channel.bone for channel in channels]]
    # (C, J): about how far each bone's flesh goes for a unit of each channel's error.
    levers = np.linalg.norm(boxes[None, :, :3] - heads[:, None, :, None], axis=2).max(-1)
    levers[[channel.to_quaternions is None for channel in channels]] = 1
    levers *= metres * moves
    for channel, lever in zip(channels, levers.max(1), strict=True):
        while channel.keep_worst(channel.errors() * lever - tolerance):
            pass
    while True:  # errors add up along a limb: blame the largest
        played = _corners(body, boxes, motion, channels, [each.played() for each in channels])
        rows, bones = np.nonzero(((played - exact) ** 2).sum(2).max(-1) > tolerance**2)
        errors = np.array([channel.errors() for channel in channels])
        culprits = (errors[:, rows] * levers[:, bones]).argmax(0)
        blamed = np.zeros_like(errors)
        blamed[culprits, rows] = errors[culprits, rows]
        added = [each.keep_worst(own) for each, own in zip(channels, blamed, strict=True)]
        if not any(added):
            return


def _boxes(body: Body) -> Floats:
    """(J, 4, 8): at rest, the homogeneous corners of a box round each bone's head and flesh."""
    boxes = np.ones((len(body.skeleton), 4, 8))
    vertices, influences = np.nonzero(body.weights > _FOLLOWS)
    owners = body.bones[vertices, influences]
    for bone, head in enumerate(body.skeleton.rest[:, :3, 3]):
        own = np.vstack([head, body.vertices[vertices[owners == bone]]])
        boxes[bone, :3] = np.where(_CORNERS, own.max(0), own.min(0)).T
    return boxes


def _corners(
    body: Body, boxes: Floats, motion: Motion, channels: Sequence[Channel], values: list[Floats]
) -> Floats:
    """(F, J, 3, 8) in the world, with the channels at these values."""
    skeleton, turns, shifts = body.skeleton, motion.rotations.copy(), motion.translations.copy()
    for channel, own in zip(channels, values, strict=True):
        if channel.to_quaternions:
            turns[:, channel.bone] = channel.to_quaternions(own)
        else:
            shifts[:, channel.bone] = own
    posed = np.zeros((*turns.shape[:2], 4, 4))
    posed[..., :3, :3] = rotations.to_matrix(turns) * motion.scales[..., None, :]
    posed[..., :3, 3], posed[..., 3, 3] = shifts, 1
    for bone, parent in enumerate(skeleton.parents):
        above = posed[:, parent] if parent >= 0 else skeleton.world_from_armature
        posed[:, bone] = above @ skeleton.parent_from_bone[bone] @ posed[:, bone]
    return posed[..., :3, :] @ np.linalg.solve(skeleton.rest, boxes)
