"""Detects foot contacts, and locks the feet during them to remove foot sliding."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from ..arrays import Bools, Floats
from ..body.body_model import BodyModel
from ..body.humanoid import SIDES
from .easing import true_runs
from .path_filter import difference_bands


@dataclass(frozen=True)
class FootContactOptions:
    """Tuning of contact detection and locking. Lengths are for an actor of the reference size."""

    sole_height: float = 0.06  # fraction of the rest height below which vertices belong to a foot
    max_speed: float = 0.12  # metres / s below which a contact may begin
    max_drift_speed: float = 0.03  # metres / s of net travel, above which a foot really slides
    max_radius: float = 0.008  # metres by which locking may move a point
    min_seconds: float = 0.12  # duration of the shortest contact
    release_seconds: float = 0.08  # decay time of the offset after a contact
    swing_speed: float = 0.15  # metres / s above which a change of offset is not visible
    slow_weight: float = 100.0  # on changing the offset of a slow foot
    contact_weight: float = 1e7  # on the offset that a contact requires


_OPTIONS = FootContactOptions()


def feet(body_model: BodyModel) -> Bools:
    """(J,) mask of a humanoid's feet and toes, or of any other rig's lowest bones at rest."""
    articulation = body_model.articulation
    if body_model.roles:
        named = [body_model.roles[f"{side}_foot"] for side in SIDES]
        return body_model.below(articulation.mask(np.array(named)))
    heights = body_model.proxy.skin.rest @ body_model.kinematics.world[2, :3]
    return articulation.mask(
        body_model.limbs[heights <= heights.min() + _OPTIONS.sole_height * np.ptp(heights)]
    )


def contacts(path: Floats, fps: float, unit: float) -> list[tuple[int, int]]:
    """The (start, stop) of each interval in which a smoothed point (F, 3) is stationary.

    No floor is assumed. `path` is in metres, and `unit` is the actor's relative size.
    """
    speeds = np.linalg.norm(np.diff(path, axis=0), axis=1) * fps
    min_frames = max(3, round(_OPTIONS.min_seconds * fps))
    if len(speeds) > 1:  # a smoothed path is least accurate at its ends
        speeds[[0, -1]] = np.minimum(speeds[[0, -1]], speeds[[1, -2]])

    def intervals() -> Iterator[tuple[int, int]]:
        pending = [
            (start, stop + 1) for start, stop in true_runs(speeds < _OPTIONS.max_speed * unit)
        ]
        while pending:
            start, stop = pending.pop()
            if stop - start < min_frames:
                continue
            segment = path[start:stop]
            radius = np.linalg.norm(segment - segment.mean(0), axis=1).max()
            drift_speed = np.linalg.norm(segment[-1] - segment[0]) * fps / (len(segment) - 1)
            if (
                radius < _OPTIONS.max_radius * unit
                and drift_speed < _OPTIONS.max_drift_speed * unit
            ):
                yield start, stop
            else:  # split at the fastest step, and try both parts
                fastest = start + int(speeds[start : stop - 1].argmax())
                pending += [(start, fastest), (fastest + 2, stop)]

    return sorted(intervals())


def lock_contacts(path: Floats, held: Bools, fps: float, unit: float) -> Floats:
    """The path (F, 3), made stationary in each contact.

    The `held` (F,) frames do not move, and give their contact's position. Between contacts the
    offset s minimises Σ ‖Δ²s‖² + w·‖Δs‖² + ‖s‖² / release⁴. The weight w falls with the foot's
    speed, so the offset changes during the swing, where that does not look like sliding.
    """
    offsets, constrained = np.zeros_like(path), held.copy()
    for start, stop in contacts(path, fps, unit):
        segment, fixed = path[start:stop], np.flatnonzero(held[start:stop])
        if len(fixed):
            target = np.stack(
                [np.interp(range(len(segment)), fixed, axis) for axis in segment[fixed].T], 1
            )
        else:
            target = segment.mean(0)
        offsets[start:stop], constrained[start:stop] = target - segment, True
    if not offsets.any():
        return path
    bands = difference_bands(np.ones(len(path) - 2), 2)
    speeds = np.linalg.norm(np.diff(path, axis=0), axis=1) * fps / unit
    bands[:2] += difference_bands(
        _OPTIONS.slow_weight / (1 + (speeds / _OPTIONS.swing_speed) ** 4), 1
    )
    bands[0] += np.where(
        constrained, _OPTIONS.contact_weight, (_OPTIONS.release_seconds * fps) ** -4
    )
    return path + solveh_banded(bands, _OPTIONS.contact_weight * offsets, lower=True)
