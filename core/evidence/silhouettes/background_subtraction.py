"""Silhouettes by background subtraction against a clean plate.

A background pixel is the plate's colour B with noise, or α·B in a shadow. An actor's pixel is drawn
from a histogram of the colours seen where the actor is expected, mixed with a uniform density.
"""

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...jit import kernel

_MIN_SHADOW_GAIN = 0.4  # the smallest α
_SHADOW_PRIOR = 0.15  # fraction of the background near an actor that is in shadow
_MIN_NOISE = 2.0  # standard deviation, in 8-bit levels
# Extra noise per unit of the plate's gradient: codecs and resampling do not reproduce edges
# exactly.
_EDGE_NOISE = 0.25
_SHADOW_TINT = 0.05  # colour noise in a shadow, as a fraction of the light removed
_BINS = 16  # histogram bins per channel
_UNIFORM_WEIGHT = 0.1  # of the uniform density in the actor's colour model
_MAX_LOG_ODDS = 6.0  # clamp, so that no pixel dominates its neighbours in the blur
_MIN_BLOB_AREA = 0.01  # fraction of the expected body's area


def _actor_density(picture: Image, changed: Image, expected: Image) -> Floats:
    """(bins³,) the density of the changed colours where the actors are expected.

    An inexact prediction includes some shadow, so colours that are also common well away from the
    actors are down-weighted.
    """
    inner, outer = (
        cv2.erode(expected, np.ones((5, 5), np.uint8)),
        cv2.dilate(expected, np.ones((21, 21), np.uint8)),
    )
    inside, outside = (
        cv2.calcHist([picture], [0, 1, 2], changed & where, [_BINS] * 3, [0, 256] * 3).ravel()
        for where in (inner, ~outer)
    )
    counts = inside * (inside / (inside + outside + 1e-9)) ** 2
    histogram = (1 - _UNIFORM_WEIGHT) * counts / max(float(counts.sum()), 1.0) * _BINS**3
    return (histogram + _UNIFORM_WEIGHT) / 256**3


def _match_exposure(picture: Image, plate: Image, background: Image) -> tuple[Image, float]:
    """The plate scaled to the picture's exposure and white balance, and the noise in levels."""
    sample = background[::6, ::6] > 0
    if sample.sum() < 30:
        return plate, 2 * _MIN_NOISE
    observed, expected = (image[::6, ::6][sample].astype(np.float32) for image in (picture, plate))
    gains = np.median((observed + 4) / (expected + 4), axis=0)
    noise = 1.5 * float(np.median(np.abs(observed - expected * gains)))
    return cv2.transform(plate, np.diag(gains)), max(noise, _MIN_NOISE)


@kernel
def _log_odds(
    picture: Image, plate: Image, gradient: Image, noise: float, log_actor: Floats
) -> Floats:
    """(H, W): log p(colour | actor) − log p(colour | background or shadow), clamped."""
    out = np.empty(picture.shape[:2], np.float32)
    step = 256 // _BINS
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            b, g, r = picture[y, x, 0], picture[y, x, 1], picture[y, x, 2]
            pb, pg, pr = plate[y, x, 0] + 0.01, plate[y, x, 1] + 0.01, plate[y, x, 2] + 0.01
            variance = noise**2 + (_EDGE_NOISE * gradient[y, x]) ** 2
            distance_sq = (b - pb) ** 2 + (g - pg) ** 2 + (r - pr) ** 2
            if distance_sq < 4 * variance:
                out[y, x] = -_MAX_LOG_ODDS
                continue
            # Student's t: compression errors have heavier tails than a Gaussian.
            density = (
                (1 - _SHADOW_PRIOR)
                * 0.07
                * variance**-1.5
                * (1 + distance_sq / (6 * variance)) ** -5
            )
            plate_sq = pb * pb + pg * pg + pr * pr
            alpha = (b * pb + g * pg + r * pr) / plate_sq
            if _MIN_SHADOW_GAIN < alpha < 1:
                darkening_sq = (1 - alpha) ** 2 * plate_sq
                variance += _SHADOW_TINT**2 * darkening_sq
                alpha_density = (
                    2 * (alpha - _MIN_SHADOW_GAIN) / ((1 - _MIN_SHADOW_GAIN) ** 2 * plate_sq**0.5)
                )
                density += (
                    _SHADOW_PRIOR
                    * alpha_density
                    * 0.16
                    / variance
                    * (1 + (distance_sq - darkening_sq) / (8 * variance)) ** -5
                )
            actor = log_actor[(b // step * _BINS + g // step) * _BINS + r // step]
            out[y, x] = min(max(actor - np.log(density), -_MAX_LOG_ODDS), _MAX_LOG_ODDS)
    return out


def subtract_plate(picture: Image, plate: Image, expected: Image | None = None) -> Image:
    """(H, W) soft mask: 255 where the BGR picture differs from the plate, other than by shadow.

    `expected` (H, W) is not 0 where the actors are predicted to be.
    """
    expected = np.zeros(picture.shape[:2], np.uint8) if expected is None else expected
    plate, noise = _match_exposure(picture, plate, cv2.compare(expected, 0, cv2.CMP_EQ))
    grey = cv2.cvtColor(plate, cv2.COLOR_BGR2GRAY)
    gradient = cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    changed = cv2.bitwise_not(
        cv2.inRange(cv2.absdiff(picture, plate), np.zeros(3), np.full(3, 4 * noise))
    )
    actor = _actor_density(picture, changed, expected)
    log_odds = _log_odds(picture, plate, gradient, noise, np.log(actor, dtype=float))
    cover = cv2.convertScaleAbs(
        cv2.GaussianBlur(log_odds, (5, 5), 1.0), alpha=127.5 / _MAX_LOG_ODDS, beta=127.5
    )
    return _remove_small_regions(cover, _MIN_BLOB_AREA * cv2.countNonZero(expected))


def _remove_small_regions(cover: Image, min_area: float) -> Image:
    """Fills small holes, and clears small blobs."""
    outlines = cv2.findContours(
        cv2.compare(cover, 127, cv2.CMP_GT), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE
    )[0]
    for outline in outlines:
        signed_area = cv2.contourArea(outline, oriented=True)  # positive round a hole
        if abs(signed_area) < (min_area / 4 if signed_area > 0 else min_area):
            cv2.drawContours(cover, [outline], 0, (255 if signed_area > 0 else 0,), cv2.FILLED)
    return cover
