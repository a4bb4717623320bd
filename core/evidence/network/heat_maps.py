"""Locates landmarks in the network's heat-maps, with a Gaussian prior at the predicted position."""

import numpy as np

from ...arrays import Floats, Ints
from ...jit import gil_kernel
from .landmark_network import HEAT_CELLS, Detection2D

THRESHOLD = 0.25  # heat (0 to 1) below this is noise
_THRESHOLD_LOGIT = float(np.log(THRESHOLD / (1 - THRESHOLD)))
_SEARCH_RADIUS = 7  # cells round the predicted position


def read_heat_maps(
    detection_2d: Detection2D, channels: Ints, expected: Floats, sigma: float
) -> tuple[Floats, Floats]:
    """The posterior mean pixels (L, 2) of landmarks `channels`, and the heat there (L,).

    d = Σ p·w(p) / Σ w(p), with w(p) = H(p)·[H(p) > threshold]·N(p; expected, sigma²) and `sigma`
    in pixels (Elhayek et al. 2015, equations 7 and 8). The maps are coarse, so every cell nearby
    is taken, in place of random samples. The heat is 0 where the mean falls between two peaks.
    """
    crop = detection_2d.crop
    # The network was trained with cell n at n/64 of the crop, and not at the cell's centre.
    centres = crop.to_grid(expected, HEAT_CELLS) + 0.5
    means, heat = _posterior_means(
        detection_2d.heat_logits, channels, centres, HEAT_CELLS * sigma / crop.side
    )
    return crop.to_picture(means / HEAT_CELLS), heat


@gil_kernel
def _posterior_means(
    logits: Floats, channels: Ints, centres: Floats, sigma: float
) -> tuple[Floats, Floats]:
    means, heats = np.zeros((len(channels), 2)), np.zeros(len(channels))
    for i, channel in enumerate(channels):
        u, v = centres[i, 0], centres[i, 1]
        if not max(abs(u), abs(v)) < 2 * HEAT_CELLS:
            continue
        total = sum_x = sum_y = 0.0
        for y in range(
            max(round(v) - _SEARCH_RADIUS, 0), min(round(v) + _SEARCH_RADIUS + 1, HEAT_CELLS)
        ):
            for x in range(
                max(round(u) - _SEARCH_RADIUS, 0), min(round(u) + _SEARCH_RADIUS + 1, HEAT_CELLS)
            ):
                if logits[y, x, channel] > _THRESHOLD_LOGIT:
                    prior = np.exp(-0.5 * ((x - u) ** 2 + (y - v) ** 2) / sigma**2)
                    weight = prior / (1 + np.exp(-logits[y, x, channel]))
                    total, sum_x, sum_y = total + weight, sum_x + weight * x, sum_y + weight * y
        if total > 1e-300:
            means[i, 0], means[i, 1] = sum_x / total, sum_y / total
            logit = logits[round(means[i, 1]), round(means[i, 0]), channel]
            heats[i] = (logit > _THRESHOLD_LOGIT) / (1 + np.exp(-logit))
    return means, heats
