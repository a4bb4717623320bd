"""How well each limb fits its contours."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..body.body_model import BodyModel
from ..jit import gil_kernel
from ..thread_pool import parallel_map
from .contour_term import ContourTerm
from .support.cue import FitScore

_MISALIGNED = 0.016  # metres of root-mean-square distance at which a limb's doubt is 1
_NOISES = 2.5  # or this many times the contours' own noise, if that is more
_CAP = 4.0  # thresholds; a speck far away counts no more than this
_STRANGER = 0.35  # metres; a contour this far from the body is someone else's
_NEUTRAL = 0.3  # a sample that fits better than this is a gain, so hiding a limb is none
_FEW = 12  # samples of a good fit that every limb starts with, so that a glimpse condemns none


def score_fit(body_model: BodyModel, terms: Sequence[ContourTerm], points: Floats) -> FitScore:
    """With the proxy's vertices at `points` (P, 3): √(mean (distance / threshold)²) by limb."""

    def tally(term: ContourTerm) -> tuple[Floats, Floats]:
        found, threshold = (
            term.match(points),
            max(_MISALIGNED * body_model.unit, _NOISES * term.noise),
        )
        return _tally(
            (found.outline.ends, found.samples, found.points, found.distances * term.roi.pixel),
            term.contour.weight,
            (body_model.limbs, term.spreads),
            len(body_model.skeleton),
            threshold,
            _STRANGER * body_model.unit,
        )

    if not terms:
        return FitScore.unseen(body_model)
    by_limb, sums = zip(*parallel_map(tally, terms), strict=True)
    squares, counts, support = np.stack(by_limb, axis=1)
    total, cost, astray, outline = np.sum(sums, axis=0).tolist()
    if not counts.any():
        return FitScore.unseen(body_model)
    fit, unexplained = total / counts.sum(), astray / max(outline, 1e-9)
    # A fault in a mask shows in one view, a wrong limb in several. Guessed masks have many.
    if len(terms) > (1 if any(term.silhouette.blur for term in terms) else 2):
        worst = squares.argmax(0), np.arange(squares.shape[1])
        squares[worst] = counts[worst] = 0
    return FitScore(
        np.sqrt(squares.sum(0) / (counts.sum(0) + _FEW)), support.sum(0), fit, cost, unexplained
    )


@gil_kernel
def _tally(
    pairs: tuple[Ints, Ints, Ints, Floats],
    trust: Floats,
    vertices: tuple[Ints, Floats],
    bones: int,
    threshold: float,
    stranger: float,
) -> tuple[Floats, Floats]:
    """By limb (3, J): squared errors, their weights, and good samples. Over the whole view: the
    distances, the cost, the outline that is astray, and all of it."""
    (ends, samples, points, distances), (limbs, spreads) = pairs, vertices
    by_limb, sums, latest = np.zeros((3, bones)), np.zeros(4), -1
    for k in range(len(samples)):
        # The body's own samples come first, in order; the other pairs are contours left over.
        vertex, forward = ends[samples[k], 0], samples[k] > latest
        latest, limb = max(latest, samples[k]), limbs[vertex]
        error = min(distances[k] / (threshold**2 + 4 * spreads[vertex] ** 2) ** 0.5, _CAP)
        weight = trust[points[k]] * (forward or distances[k] < stranger)
        by_limb[0, limb] += weight * error**2
        by_limb[1, limb] += weight
        by_limb[2, limb] += error < 0.5
        sums[0] += weight * min(distances[k], stranger)
        sums[1] += weight * (error**2 / (0.25 + error**2) - _NEUTRAL)
        sums[2] += weight * (forward and error > 1)
        sums[3] += weight * forward
    return by_limb, sums
