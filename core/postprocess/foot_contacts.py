"""Finds where a foot is planted, and holds it there."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solveh_banded

from ..arrays import Bools, Floats
from ..body.body_model import BodyModel
from ..body.humanoid import SIDES
from .easing import stretches
from .path_filter import difference_bands

# Lengths and speeds are for an actor of the reference size.
_SOLE = 0.06  # of the height at rest, below which a bone's flesh stands on the ground
_SLOW = 0.12  # metres / s at which a contact may begin
_CREEP = 0.03  # metres / s of net travel, from which a foot really slides
_RADIUS = 0.008  # metres by which holding may move a point
_SHORTEST = 0.12  # seconds
_RELEASE = 0.08  # seconds in which a hold's pull dies away
_SWING = 0.15  # metres / s from which a foot can make up a shift unseen
_LINGER = 100.0  # the weight on changing the shift of a slow foot
_FIRM = 1e7  # and on the shift that a contact asks for


def feet(body_model: BodyModel) -> Bools:
    """(J,) a humanoid's feet and toes; of any other rig, the bones that it stands on at rest."""
    articulation = body_model.articulation
    if body_model.roles:
        named = [body_model.roles[f"{side}_foot"] for side in SIDES]
        return body_model.below(articulation.mask(np.array(named)))
    heights = body_model.proxy.skin.rest @ body_model.kinematics.world[2, :3]
    return articulation.mask(body_model.limbs[heights <= heights.min() + _SOLE * np.ptp(heights)])


def contacts(path: Floats, fps: float, unit: float) -> list[tuple[int, int]]:
    """The start and stop of each stay of a smoothed point (F, 3). No floor is assumed."""
    speeds = np.linalg.norm(np.diff(path, axis=0), axis=1) * fps
    shortest = max(3, round(_SHORTEST * fps))
    if len(speeds) > 1:  # a smoothed path is least sure at its ends
        speeds[[0, -1]] = np.minimum(speeds[[0, -1]], speeds[[1, -2]])

    def stays() -> Iterator[tuple[int, int]]:
        waiting = [(start, stop + 1) for start, stop in stretches(speeds < _SLOW * unit)]
        while waiting:
            start, stop = waiting.pop()
            if stop - start < shortest:
                continue
            own = path[start:stop]
            stray = np.linalg.norm(own - own.mean(0), axis=1).max()
            creep = np.linalg.norm(own[-1] - own[0]) * fps / (len(own) - 1)
            if stray < _RADIUS * unit and creep < _CREEP * unit:
                yield start, stop
            else:  # the fastest step parts two stays, or ends one
                fastest = start + int(speeds[start : stop - 1].argmax())
                waiting += [(start, fastest), (fastest + 2, stop)]

    return sorted(stays())


def planted(path: Floats, held: Bools, fps: float, unit: float) -> Floats:
    """The path (F, 3), still in each contact. Its `held` (F,) frames stay, and say where to stand.

    Between contacts the shift s minimises Σ ‖Δ²s‖² + linger·‖Δs‖² + ‖s‖² / release⁴. It lingers
    while the foot is slow, and is made up in the swing, where that is no slide.
    """
    shifts, firm = np.zeros_like(path), held.copy()
    for start, stop in contacts(path, fps, unit):
        own, fixed = path[start:stop], np.flatnonzero(held[start:stop])
        if len(fixed):
            stand = np.stack([np.interp(range(len(own)), fixed, axis) for axis in own[fixed].T], 1)
        else:
            stand = own.mean(0)
        shifts[start:stop], firm[start:stop] = stand - own, True
    if not shifts.any():
        return path
    bands = difference_bands(np.ones(len(path) - 2), 2)
    speeds = np.linalg.norm(np.diff(path, axis=0), axis=1) * fps / unit
    bands[:2] += difference_bands(_LINGER / (1 + (speeds / _SWING) ** 4), 1)
    bands[0] += np.where(firm, _FIRM, (_RELEASE * fps) ** -4)
    return path + solveh_banded(bands, _FIRM * shifts, lower=True)
