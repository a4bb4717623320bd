"""What is known of a hand without seeing it: its relaxed pose, limits, coupling and smoothness."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..body.fingers import FINGERS, THUMB
from . import hand_kinematics as hand
from .hand_kinematics import ANGLES, FLEXION, SCALES, SHIFT, SIZE, SPREAD, WRIST, parameter

# Degrees: the relaxed angle, the standard deviation about it, the minimum and the maximum.
_WRIST = ((0, 60, -150, 150), (0, 25, -50, 40), (0, 40, -90, 90))  # roll, deviation, flexion
_THUMB = (
    (-10, 25, -55, 45),
    (12, 25, -40, 55),
    (0, 12, -35, 35),
    (0, 15, -35, 35),
    (12, 25, -25, 70),
    (12, 30, -25, 90),
)
_SPREADS = (4, 0, -6, -14)  # relaxed, from the index on
_SPREAD_RANGES = (22, 18, 18, 26)
_CURLS = ((18, 22, 12), (22, 28, 15), (25, 32, 17), (27, 35, 18))  # relaxed, from the knuckle out
_CURL_RANGES = ((45, -25, 95), (50, -5, 110), (50, -10, 85))


@dataclass(frozen=True)
class HandPriorOptions:
    """Standard deviations in radians, of one frame in thirty to the second."""

    shift: float = 0.2  # palms, between the wrist and the end of the tracked forearm
    scale: float = 0.5  # of the logarithms of the scales
    limit: float = 0.02  # beyond a joint's range
    distal_ratio: float = 0.65  # a finger's last joint bends this much of the one before
    distal: float = 0.15  # about that ratio
    knuckle_ratio: float = 0.75  # a knuckle bends this much of the next joint
    knuckle: float = 0.6  # about that ratio
    neighbours: tuple[float, ...] = (0.9, 0.7, 0.7)  # between the flexions of adjacent fingers
    neighbour_spread: float = 0.15


_OPTIONS = HandPriorOptions()


def _ranges() -> Floats:
    """(4, SIZE) the tables above, in radians."""
    table = np.tile([0, np.inf, -np.inf, np.inf], (SIZE, 1))
    rows: list[tuple[int, ...]] = list(_THUMB)
    for spread, reach, curls in zip(_SPREADS, _SPREAD_RANGES, _CURLS):
        rows.append((spread, reach // 2, spread - reach, spread + reach))
        rows += [(curl, *rest) for curl, rest in zip(curls, _CURL_RANGES)]
    table[WRIST], table[ANGLES] = np.radians(_WRIST), np.radians(rows)
    table[SCALES, 2:] = np.log([0.5, 2])
    return table.T


RELAXED, _SIGMAS, LOW, HIGH = _ranges()


def precision(size: float) -> Floats:
    """(SIZE, SIZE) of the Gaussian about the relaxed pose, for a palm of `size` metres."""
    sigmas, unit = _SIGMAS.copy(), np.eye(SIZE)
    sigmas[SHIFT], sigmas[SCALES] = _OPTIONS.shift * size, _OPTIONS.scale
    rows = list(unit / sigmas)
    for finger in range(THUMB + 1, len(FINGERS)):
        knuckle, middle, last = (unit[parameter(finger, k, FLEXION)] for k in range(3))
        rows.append((last - _OPTIONS.distal_ratio * middle) / _OPTIONS.distal)
        rows.append((knuckle - _OPTIONS.knuckle_ratio * middle) / _OPTIONS.knuckle)
    for finger, sigma in enumerate(_OPTIONS.neighbours, THUMB + 1):
        for *joint, deviation in (
            (0, FLEXION, sigma),
            (1, FLEXION, sigma),
            (0, SPREAD, _OPTIONS.neighbour_spread),
        ):
            pair = (unit[hand.parameter(each, *joint)] for each in (finger, finger + 1))
            rows.append(np.subtract(*pair) / deviation)
    return np.transpose(rows) @ rows


def limit_rows(values: Floats) -> tuple[Floats, Floats]:
    """How far each of the parameters (F, SIZE) is beyond its range, and the weight of that."""
    excess = values - np.clip(values, LOW, HIGH)
    return excess, (excess != 0) * _OPTIONS.limit**-2
