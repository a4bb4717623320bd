"""Each limb's doubt, from the solution's covariance and from its residuals."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import Floats
from .detections import DetectionTerm
from .priors import PosePriorTerm
from .window_solver import ActorWindow

CONTOUR_DOUBT = 0.5  # times the tracker's measure, which also counts with masks or plates


@dataclass(frozen=True)
class UncertaintyOptions:
    """The errors at which doubt is 1. Lengths are for an actor of 1.75 m."""

    deviation: float = 0.05  # metres: the standard deviation of a limb's end
    # Of estimated contours and flow. They are matched to the solution, and so confirm any.
    dense_weight: float = 0.01
    prior_weight: float = 0.1  # of the pose prior, whose error lasts as long as the pose does
    residual: float = 0.12  # metres from a detection, at which it is half an outlier
    outlier_ratio: float = 0.45  # of the detections round a limb's end
    # Metres of deviation, below which masks or plates place a limb better than a detector can.
    settled_deviation: float = 0.01
    averaging_seconds: float = 0.05  # over which the residuals are averaged
    prior_detections: float = 0.3  # of perfect fit that each average starts with


_OPTIONS = UncertaintyOptions()


def end_deviations(window: ActorWindow) -> Floats:
    """(F, B) metres: the root of the trace of each solved bone's end's covariance."""
    jacobians = window.posed.jacobians(window.model.ends)
    flat = jacobians.reshape(len(jacobians), -1, jacobians.shape[-1])
    flat *= ~window.data.held[:, None, window.posed.articulation.bones]
    variances = np.einsum("fnd,fnd->fn", flat @ window.factorisation.covariances(), flat)
    return np.sqrt(np.maximum(variances.reshape(jacobians.shape[:3]).sum(2), 0))


def outlier_ratios(window: ActorWindow) -> Floats:
    """(F, B) the weighted share of the detections round each solved bone's end that it misses."""
    model, term = window.model, window.terms.get("rays")
    sums = np.zeros((2, len(window.posed), len(model.bones)))
    if isinstance(term, DetectionTerm) and len(term.frames):
        rest = model.skin.rest
        gaps = np.linalg.norm(rest[model.markers, None] - rest[model.ends], axis=2)
        nearest = np.eye(len(model.bones))[gaps.argmin(1)]
        misses = (term.distances(window.posed) / (_OPTIONS.residual * window.posed.unit)) ** 4
        np.add.at(sums[0], term.frames, term.weights * misses / (1 + misses) @ nearest)
        np.add.at(sums[1], term.frames, term.weights @ nearest)
    width = _OPTIONS.averaging_seconds * window.data.fps
    outliers, weights = gaussian_filter1d(sums, width, axis=1, mode="nearest")
    return outliers / (weights + _OPTIONS.prior_detections)


def limb_doubt(window: ActorWindow, exact: bool) -> Floats:
    """(F, J), on the scale of `DOUBTFUL` and `LOST`; 0 for bones that are held or not solved.

    The window's terms are changed, so it cannot be solved further.
    """
    window.terms.pop("contacts", None)  # they are guessed from the solution, and are no evidence
    for term in window.terms.values():
        term.trust[:] = 1 if exact else _OPTIONS.dense_weight
        if isinstance(term, PosePriorTerm):
            term.weight *= _OPTIONS.prior_weight
    window.factorise(0.0, shared=False)
    doubt = np.zeros(window.data.held.shape)
    deviations, outliers = end_deviations(window) / window.posed.unit, outlier_ratios(window)
    if exact:
        outliers *= np.minimum(1, deviations / _OPTIONS.settled_deviation)
    doubt[:, window.model.bones] = np.maximum(
        deviations / _OPTIONS.deviation, outliers / _OPTIONS.outlier_ratio
    )
    return doubt * ~window.data.held
