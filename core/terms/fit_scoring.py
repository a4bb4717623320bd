"""How well each limb fits its contours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..body.body_model import BodyModel
from ..jit import gil_kernel
from ..thread_pool import parallel_map
from .contour_term import ContourTerm
from .support.cue import FitScore

_MAX_ERROR = 4.0  # in thresholds: the cap on a sample's error
_NEUTRAL_COST = 0.3  # subtracted from each sample's cost, so that hiding a limb gains nothing


@dataclass(frozen=True)
class FitScoringOptions:
    """Thresholds of the per-limb error. Lengths are for an adult."""

    misaligned_distance: float = 0.016  # metres of RMS distance at which a limb's doubt is 1
    misaligned_sigmas: float = 2.5  # or this many times the contours' noise, if that is more
    outlier_distance: float = 0.35  # metres from the body, beyond which a contour is someone else's
    prior_count: int = 12  # samples of zero error added to every limb, for those barely visible


_OPTIONS = FitScoringOptions()


def score_fit(body_model: BodyModel, terms: Sequence[ContourTerm], points: Floats) -> FitScore:
    """With the proxy's vertices at `points` (P, 3): √(mean (distance / threshold)²) by limb."""

    def view_sums(term: ContourTerm) -> tuple[Floats, Floats]:
        matches, threshold = (
            term.match(points),
            max(
                _OPTIONS.misaligned_distance * body_model.unit,
                _OPTIONS.misaligned_sigmas * term.noise,
            ),
        )
        return _accumulate(
            (
                matches.outline.ends,
                matches.samples,
                matches.points,
                matches.distances * term.roi.pixel,
            ),
            term.contour.weight,
            (body_model.limbs, term.sigmas),
            len(body_model.skeleton),
            threshold,
            _OPTIONS.outlier_distance * body_model.unit,
        )

    if not terms:
        return FitScore.unseen(body_model)
    by_limb, sums = zip(*parallel_map(view_sums, terms), strict=True)
    squares, counts, support = np.stack(by_limb, axis=1)
    total, cost, misaligned, outline = np.sum(sums, axis=0).tolist()
    if not counts.any():
        return FitScore.unseen(body_model)
    fit, outlier_ratio = total / counts.sum(), misaligned / max(outline, 1e-9)
    # Drop each limb's worst view: a mask error shows in one view, a wrong limb in several.
    # Estimated masks have many errors, so they need fewer views for this.
    if len(terms) > (1 if any(term.silhouette.blur for term in terms) else 2):
        worst = squares.argmax(0), np.arange(squares.shape[1])
        squares[worst] = counts[worst] = 0
    return FitScore(
        np.sqrt(squares.sum(0) / (counts.sum(0) + _OPTIONS.prior_count)),
        support.sum(0),
        fit,
        cost,
        outlier_ratio,
    )


@gil_kernel
def _accumulate(
    pairs: tuple[Ints, Ints, Ints, Floats],
    contour_weights: Floats,
    vertices: tuple[Ints, Floats],
    bones: int,
    threshold: float,
    outlier_distance: float,
) -> tuple[Floats, Floats]:
    """One view's sums, by limb (3, J) and in total (4,).

    By limb: squared errors, their weights, and inliers. In total: the distances, the cost, the
    weight of the misaligned outline, and that of the whole outline.
    """
    (ends, samples, points, distances), (limbs, vertex_sigmas) = pairs, vertices
    by_limb, sums, latest = np.zeros((3, bones)), np.zeros(4), -1
    for k in range(len(samples)):
        # The body's own samples come first, in order; the other pairs are unmatched contours.
        vertex, forward = ends[samples[k], 0], samples[k] > latest
        latest, limb = max(latest, samples[k]), limbs[vertex]
        error = min(
            distances[k] / (threshold**2 + 4 * vertex_sigmas[vertex] ** 2) ** 0.5, _MAX_ERROR
        )
        weight = contour_weights[points[k]] * (forward or distances[k] < outlier_distance)
        by_limb[0, limb] += weight * error**2
        by_limb[1, limb] += weight
        by_limb[2, limb] += error < 0.5
        sums[0] += weight * min(distances[k], outlier_distance)
        sums[1] += weight * (error**2 / (0.25 + error**2) - _NEUTRAL_COST)
        sums[2] += weight * (forward and error > 1)
        sums[3] += weight * forward
    return by_limb, sums
