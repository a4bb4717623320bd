"""Keyframe reduction to a tolerance on the body's surface. Needs numpy only.

Between kept keys, a channel is the cubic Hermite spline with the full curve's values and slopes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Bools, Floats
from ..body.body import Body
from ..geometry import rotations
from ..job.job import Motion

_MIN_SKIN_WEIGHT = 0.02  # above which a vertex is included in a bone's box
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

    def interpolated(self) -> Floats:
        """(F, n) values interpolated from the kept keys only."""
        keys = np.flatnonzero(self.kept)
        at = np.minimum(np.cumsum(self.kept), len(keys) - 1)
        a, b = keys[at - 1], keys[at]
        span = (self.frames[b] - self.frames[a])[:, None]
        t = (self.frames - self.frames[a])[:, None] / span
        value_term = (self.values[b] - self.values[a]) * t * t * (3 - 2 * t)
        slope_term = span * t * (1 - t) * ((1 - t) * self.slopes[a] - t * self.slopes[b])
        return self.values[a] + value_term + slope_term

    def errors(self) -> Floats:
        """(F,) interpolation errors, in radians or units of length."""
        if convert := self.to_quaternions:
            residuals = rotations.between(convert(self.values), convert(self.interpolated()))
        else:
            residuals = self.interpolated() - self.values
        return np.linalg.norm(residuals, axis=1) * ~self.kept

    def keep_worst(self, errors: Floats) -> bool:
        """Keep the frame of the largest positive error in each gap. True if any was added."""
        gaps = np.cumsum(self.kept) - 1
        worst = np.maximum.reduceat(errors, np.flatnonzero(self.kept))[gaps]
        chosen = np.flatnonzero((errors == worst) & (errors > 0))
        self.kept[chosen[np.unique(gaps[chosen], return_index=True)[1]]] = True
        return bool(len(chosen))


def reduce_keys(body: Body, motion: Motion, channels: Sequence[Channel], tolerance: float) -> None:
    """Add to the channels' `kept` until no joint or vertex is more than `tolerance` metres off."""
    skeleton, boxes = body.skeleton, _bone_boxes(body)
    exact = _posed_corners(body, boxes, motion, channels, [channel.values for channel in channels])
    metres = np.linalg.norm(skeleton.world_from_armature[:3, :3], 2)
    heads = skeleton.rest[[channel.bone for channel in channels], :3, 3]
    affected = skeleton.ancestry[[channel.bone for channel in channels]]
    # (C, J): approximate displacement of each bone's vertices per unit of a channel's error.
    lever_arms = np.linalg.norm(boxes[None, :, :3] - heads[:, None, :, None], axis=2).max(-1)
    lever_arms[[channel.to_quaternions is None for channel in channels]] = 1
    lever_arms *= metres * affected
    for channel, lever_arm in zip(channels, lever_arms.max(1), strict=True):
        while channel.keep_worst(channel.errors() * lever_arm - tolerance):
            pass
    while True:  # errors accumulate along a limb: add keys to the largest contributor
        reduced = _posed_corners(
            body, boxes, motion, channels, [each.interpolated() for each in channels]
        )
        rows, bones = np.nonzero(((reduced - exact) ** 2).sum(2).max(-1) > tolerance**2)
        errors = np.array([channel.errors() for channel in channels])
        worst_channels = (errors[:, rows] * lever_arms[:, bones]).argmax(0)
        attributed = np.zeros_like(errors)
        attributed[worst_channels, rows] = errors[worst_channels, rows]
        added = [each.keep_worst(row) for each, row in zip(channels, attributed, strict=True)]
        if not any(added):
            return


def _bone_boxes(body: Body) -> Floats:
    """(J, 4, 8) homogeneous corners of the rest bounding box of each bone's head and vertices."""
    boxes = np.ones((len(body.skeleton), 4, 8))
    vertices, influences = np.nonzero(body.weights > _MIN_SKIN_WEIGHT)
    owners = body.bones[vertices, influences]
    for bone, head in enumerate(body.skeleton.rest[:, :3, 3]):
        points = np.vstack([head, body.vertices[vertices[owners == bone]]])
        boxes[bone, :3] = np.where(_CORNERS, points.max(0), points.min(0)).T
    return boxes


def _posed_corners(
    body: Body, boxes: Floats, motion: Motion, channels: Sequence[Channel], values: list[Floats]
) -> Floats:
    """(F, J, 3, 8) box corners in the world, with the channels at these values."""
    skeleton, quaternions, translations = (
        body.skeleton,
        motion.rotations.copy(),
        motion.translations.copy(),
    )
    for channel, channel_values in zip(channels, values, strict=True):
        if channel.to_quaternions:
            quaternions[:, channel.bone] = channel.to_quaternions(channel_values)
        else:
            translations[:, channel.bone] = channel_values
    posed = np.zeros((*quaternions.shape[:2], 4, 4))
    posed[..., :3, :3] = rotations.to_matrix(quaternions) * motion.scales[..., None, :]
    posed[..., :3, 3], posed[..., 3, 3] = translations, 1
    for bone, parent in enumerate(skeleton.parents):
        world_from_parent = posed[:, parent] if parent >= 0 else skeleton.world_from_armature
        posed[:, bone] = world_from_parent @ skeleton.parent_from_bone[bone] @ posed[:, bone]
    return posed[..., :3, :] @ np.linalg.solve(skeleton.rest, boxes)
