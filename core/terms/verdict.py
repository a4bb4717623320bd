"""How well each limb fits its contours."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..kernels import in_parallel
from ..model.figure import Figure
from .contours import ContourTerm
from .cue import Verdict

_MISALIGNED = 0.016  # metres of root-mean-square distance at which a limb's doubt is 1
_NOISES = 2.5  # or this many times the contours' own noise, if that is more
_CAP = 4.0  # thresholds; a speck far away counts no more than this
_STRANGER = 0.35  # metres; a contour this far from the body is someone else's
_NEUTRAL = 0.3  # a sample that fits better than this is a gain, so hiding a limb is none
_FEW = 12  # samples of a good fit that every limb starts with, so that a glimpse condemns none


def judge(figure: Figure, terms: Sequence[ContourTerm], points: Floats) -> Verdict:
    """With the proxy's vertices at `points` (P, 3): √(mean (distance / threshold)²) by limb."""
    matches = in_parallel(lambda term: term.match(points), terms)
    squares, counts = np.zeros((2, max(len(terms), 1), len(figure.skeleton)))
    support = np.zeros(len(figure.skeleton))
    total = cost = astray = outline = 0.0
    for view, (term, found) in enumerate(zip(terms, matches, strict=True)):
        vertices = found.outline.ends[found.samples, 0]
        distances, forward = found.distances * term.window.pixel, found.forward
        threshold = max(_MISALIGNED * figure.unit, _NOISES * term.noise)
        errors = np.minimum(distances / np.hypot(threshold, 2 * term.spreads[vertices]), _CAP)
        weights = term.contour.trust[found.points] * (
            forward | (distances < _STRANGER * figure.unit)
        )
        squares[view] = np.bincount(figure.limbs[vertices], weights * errors**2, squares.shape[1])
        counts[view] = np.bincount(figure.limbs[vertices], weights, squares.shape[1])
        support += np.bincount(figure.limbs[vertices], errors < 0.5, len(support))
        total += weights @ np.minimum(distances, _STRANGER * figure.unit)
        astray, outline = astray + weights @ (forward & (errors > 1)), outline + weights @ forward
        cost += float(weights @ (errors**2 / (0.25 + errors**2) - _NEUTRAL))
    if not counts.any():
        return Verdict.unseen(figure)
    fit, unexplained = total / counts.sum(), astray / max(outline, 1e-9)
    # A fault in a mask shows in one view, a wrong limb in several. Guessed masks have many.
    if len(terms) > (1 if any(term.silhouette.blur for term in terms) else 2):
        worst = squares.argmax(0), np.arange(squares.shape[1])
        squares[worst] = counts[worst] = 0
    return Verdict(
        np.sqrt(squares.sum(0) / (counts.sum(0) + _FEW)), support, fit, cost, unexplained
    )
