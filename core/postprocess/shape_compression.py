"""Many surfaces as weights on few shapes, a block of frames at a time. Needs numpy only.

Offsets are (F, 3·V): a row for each frame. A `tolerance` is on a row's root mean square over the
vertices, and no single vertex is left more than `STRAY` tolerances off.
"""

from collections.abc import Iterable

import numpy as np

from ..arrays import Floats

# Flapping cloth sets the price. A hundred frames of a skirt, to 2 mm, need 14 shapes for the mean
# alone, and 29, 59 and 98 with this at 15, 5 and 1.
STRAY = 15.0
_LARGEST_WEIGHT = 8.0  # Blender stops at 10, and steadying may overshoot
_USEFUL = 0.1  # of the tolerance, that a known shape must take off some frame of a block
_DEPENDENT = 1e-4  # share of the largest eigenvalue below which known shapes repeat each other
_AMONG_THE_WORST = 0.5  # of the worst squared error, from which a vertex helps to choose a shape


def fit_known(offsets: Floats, shapes: Iterable[Floats], tolerance: float) -> Floats:
    """Weights (K, F) on known shapes, given a few (k, 3·V) at a time. What they explain is taken
    off `offsets` in place, so the rest is exact even if the shapes are not orthogonal."""
    weights = [np.empty((0, len(offsets)), np.float32)]
    useful = _USEFUL * _row_length(offsets, tolerance)
    for some in shapes:
        gram = (some @ some.T).astype(float)
        lengths = np.sqrt(gram.diagonal())[:, None] + 1e-30
        own = np.linalg.pinv(gram / lengths / lengths.T, _DEPENDENT) @ (some @ offsets.T / lengths)
        own *= np.abs(own).max(1, keepdims=True) > useful
        weights.append(np.clip(own / lengths, -_LARGEST_WEIGHT, _LARGEST_WEIGHT).astype(np.float32))
        offsets -= weights[-1].T @ some
    return np.concatenate(weights)


def fit_new(offsets: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Shapes (k, 3·V), and weights (k, F) within ±1, that bring `offsets` within the tolerance.

    Each shape's weights are a unit course in time, at right angles to the others: the principal
    ones for the mean, then those of the vertices that stray most. So F of them are always enough.
    """
    courses, left = np.empty((0, len(offsets))), offsets
    while len(courses) < len(offsets):
        more = _principal_courses(left, tolerance)
        if not len(more):
            more = _stray_courses(left, STRAY * tolerance)
        if not len(more):
            break
        courses = np.linalg.qr(np.concatenate([courses, more]).T)[0].T
        left = _without(offsets, courses)
    courses = courses.astype(np.float32)
    peaks = np.abs(courses).max(1, keepdims=True)
    return (peaks * courses) @ offsets, courses / peaks


def _principal_courses(offsets: Floats, tolerance: float) -> Floats:
    """(k, F): the fewest that leave no frame's root mean square above the tolerance."""
    energies, courses = _spectrum(offsets)
    left = np.cumsum((energies[:, None] * courses**2)[::-1], axis=0)[::-1]  # [k, f]: with k of them
    return courses[: int((left.max(1) > _row_length(offsets, tolerance) ** 2).sum())]


def _stray_courses(offsets: Floats, bound: float) -> Floats:
    """(k, F) that bring back the vertices that are now more than `bound` off in some frame."""
    count, courses = len(offsets), list[Floats]()
    strays = offsets.reshape(count, -1, 3)[:, _worst_squares(offsets) > bound**2]
    while len(courses) < count and (squares := _worst_squares(strays)).max(initial=0) > bound**2:
        worst = strays[:, squares >= _AMONG_THE_WORST * squares.max()]
        courses.append(_spectrum(worst.reshape(count, -1))[1][0])
        strays = _without(strays.reshape(count, -1), courses[-1][None]).reshape(strays.shape)
    return np.reshape(courses, (-1, count))


def _spectrum(offsets: Floats) -> tuple[Floats, Floats]:
    """Energies (F,), falling, and their courses (F, F), one a row."""
    energies, courses = np.linalg.eigh((offsets @ offsets.T).astype(float))
    return energies[::-1], courses.T[::-1]


def _without(offsets: Floats, courses: Floats) -> Floats:
    courses = courses.astype(np.float32)
    return offsets - courses.T @ (courses @ offsets)


def _worst_squares(offsets: Floats) -> Floats:
    """(V,) each vertex's squared length in its worst frame."""
    squares = np.square(offsets).reshape(len(offsets), -1)
    return (squares[:, 0::3] + squares[:, 1::3] + squares[:, 2::3]).max(0)


def _row_length(offsets: Floats, tolerance: float) -> float:
    return float(tolerance * np.sqrt(offsets.shape[1] / 3))
