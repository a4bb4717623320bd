"""A video's sound, decoded by Blender: the worker has no decoder for it."""

from pathlib import Path

import aud
import numpy as np

from ...core.arrays import Floats

RATE = 8000  # samples a second
_MAX_SECONDS = 180.0  # read from the start of the video


def read_sound(video: Path) -> Floats:
    """(N,) mono samples at `RATE`; empty if the video has no sound."""
    sound = aud.Sound(str(video))
    try:
        rate = sound.specs[0]  # check first: without a sound, `data` aborts the whole process
    except aud.error:
        return np.zeros(0, np.float32)
    samples = np.nan_to_num(sound.limit(0, _MAX_SECONDS).rechannel(1).data()[:, 0]).clip(-1, 1)
    # Each new sample is the mean of the old ones that it covers.
    edges = np.arange(0, len(samples), rate / RATE)
    sums = np.interp(edges, np.arange(len(samples) + 1), np.r_[0, samples.cumsum(dtype=float)])
    return (np.diff(sums) * RATE / rate).astype(np.float32)
