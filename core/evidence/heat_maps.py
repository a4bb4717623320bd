"""Where the network's heat-maps put each landmark, given where the body is expected."""

import numpy as np
from scipy.special import expit

from ..arrays import Floats, Ints
from .network import HEAT_CELLS, Sighting

THRESHOLD = 0.25  # heat below this is noise
_STEPS = np.arange(-7, 8)  # cells round the expected place


def read_heat(
    sighting: Sighting, channels: Ints, expected: Floats, spread: float
) -> tuple[Floats, Floats]:
    """The posterior mean pixels (L, 2) of landmarks `channels`, and the heat there (L,).

    d = Σ p·w(p) / Σ w(p), with w(p) = H(p)·[H(p) > threshold]·N(p; expected, spread²) and `spread`
    in pixels (Elhayek et al. 2015, equations 7 and 8). The maps are coarse, so every cell nearby
    is taken, in place of random samples. The heat is 0 where the mean falls between two peaks.
    """
    crop, channel = sighting.crop, channels[:, None, None]
    # The network was trained with cell n at n/64 of the crop, and not at the cell's middle.
    centres = crop.to_grid(expected, HEAT_CELLS) + 0.5
    cells = np.rint(np.clip(centres, -HEAT_CELLS, 2 * HEAT_CELLS)).astype(int)[..., None] + _STEPS
    prior = np.exp(-0.5 * ((cells - centres[..., None]) * crop.side / (HEAT_CELLS * spread)) ** 2)
    inside = np.clip(cells, 0, HEAT_CELLS - 1)
    prior *= cells == inside
    heat = expit(sighting.heat_logits[inside[:, 1, :, None], inside[:, 0, None], channel])
    weights = np.where(heat > THRESHOLD, heat, 0) * prior[:, 1, :, None] * prior[:, 0, None]
    total = weights.sum(axis=(1, 2))
    moments = (np.stack([weights.sum(1), weights.sum(2)], axis=1) * cells).sum(-1)
    means = moments / np.maximum(total, 1e-300)[:, None]
    x, y = np.rint(means).astype(int).T
    there = expit(sighting.heat_logits[y, x, channels])
    return crop.to_picture(means / HEAT_CELLS), there * (total > 0) * (there > THRESHOLD)
