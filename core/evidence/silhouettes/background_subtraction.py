"""Silhouettes by comparing a picture with the empty set.

A background pixel is the plate's colour B with noise, or α·B in a shadow. An actor's pixel has one
of the colours seen where the actor is expected, or now and then any colour at all.
"""

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...jit import kernel

_DEEPEST_SHADOW = 0.4
_IN_SHADOW = 0.15  # of the background near an actor
_LEAST_NOISE = 2.0  # levels
_EDGE_NOISE = 0.25  # of the plate's gradient: codecs and resampling do not repeat an edge
_SHADOW_TINT = 0.05  # of the light taken away
_BINS = 16
_STRANGE_COLOURS = 0.1
_SURE = 6.0  # log-odds; no pixel outvotes its neighbours by more
_SPECK = 0.01  # of the expected body's area


def _actor_colours(picture: Image, changed: Image, expected: Image) -> Floats:
    """(bins³,) the density of the changed colours where the actors are expected.

    A prediction that is a little off takes in some shadow, so a colour counts for less the more of
    it there is well away from them.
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
    known = (1 - _STRANGE_COLOURS) * counts / max(float(counts.sum()), 1.0) * _BINS**3
    return (known + _STRANGE_COLOURS) / 256**3


def _match_exposure(picture: Image, plate: Image, empty: Image) -> tuple[Image, float]:
    """The plate under the picture's light and white balance, and the noise between them."""
    sample = empty[::6, ::6] > 0
    if sample.sum() < 30:
        return plate, 2 * _LEAST_NOISE
    seen, expected = (image[::6, ::6][sample].astype(np.float32) for image in (picture, plate))
    gains = np.median((seen + 4) / (expected + 4), axis=0)
    noise = 1.5 * float(np.median(np.abs(seen - expected * gains)))
    return cv2.transform(plate, np.diag(gains)), max(noise, _LEAST_NOISE)


@kernel
def _log_odds(
    picture: Image, plate: Image, slopes: Image, noise: float, log_actor: Floats
) -> Floats:
    out = np.empty(picture.shape[:2], np.float32)
    step = 256 // _BINS
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            b, g, r = picture[y, x, 0], picture[y, x, 1], picture[y, x, 2]
            pb, pg, pr = plate[y, x, 0] + 0.01, plate[y, x, 1] + 0.01, plate[y, x, 2] + 0.01
            variance = noise**2 + (_EDGE_NOISE * slopes[y, x]) ** 2
            apart = (b - pb) ** 2 + (g - pg) ** 2 + (r - pr) ** 2
            if apart < 4 * variance:
                out[y, x] = -_SURE
                continue
            # Student's tails: compression makes errors that a Gaussian would never forgive.
            density = (1 - _IN_SHADOW) * 0.07 * variance**-1.5 * (1 + apart / (6 * variance)) ** -5
            square = pb * pb + pg * pg + pr * pr
            shade = (b * pb + g * pg + r * pr) / square
            if _DEEPEST_SHADOW < shade < 1:
                lost = (1 - shade) ** 2 * square
                variance += _SHADOW_TINT**2 * lost
                along = 2 * (shade - _DEEPEST_SHADOW) / ((1 - _DEEPEST_SHADOW) ** 2 * square**0.5)
                density += (
                    _IN_SHADOW
                    * along
                    * 0.16
                    / variance
                    * (1 + (apart - lost) / (8 * variance)) ** -5
                )
            actor = log_actor[(b // step * _BINS + g // step) * _BINS + r // step]
            out[y, x] = min(max(actor - np.log(density), -_SURE), _SURE)
    return out


def subtract_plate(picture: Image, plate: Image, expected: Image | None = None) -> Image:
    """(H, W), 255 on whatever the plate lacks, but not on shadows.

    `expected` (H, W) is not 0 where the actors are predicted to be.
    """
    expected = np.zeros(picture.shape[:2], np.uint8) if expected is None else expected
    plate, noise = _match_exposure(picture, plate, cv2.compare(expected, 0, cv2.CMP_EQ))
    grey = cv2.cvtColor(plate, cv2.COLOR_BGR2GRAY)
    slopes = cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    changed = cv2.bitwise_not(
        cv2.inRange(cv2.absdiff(picture, plate), np.zeros(3), np.full(3, 4 * noise))
    )
    actor = _actor_colours(picture, changed, expected)
    odds = _log_odds(picture, plate, slopes, noise, np.log(actor, dtype=float))
    cover = cv2.convertScaleAbs(
        cv2.GaussianBlur(odds, (5, 5), 1.0), alpha=127.5 / _SURE, beta=127.5
    )
    return _without_specks(cover, _SPECK * cv2.countNonZero(expected))


def _without_specks(cover: Image, area: float) -> Image:
    """Fills small holes, and clears small blobs."""
    outlines = cv2.findContours(
        cv2.compare(cover, 127, cv2.CMP_GT), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE
    )[0]
    for outline in outlines:
        signed = cv2.contourArea(outline, oriented=True)  # positive round a hole
        if abs(signed) < (area / 4 if signed > 0 else area):
            cv2.drawContours(cover, [outline], 0, (255 if signed > 0 else 0,), cv2.FILLED)
    return cover
