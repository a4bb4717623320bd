"""Offsets from what all cameras record at once: sound, or a flash of light."""

from collections.abc import Mapping
from itertools import combinations

import cv2
import numpy as np
from scipy import fft, ndimage

from ...arrays import Floats
from ...evidence.frames.footage import Footage

_LOWEST_HERTZ = 100.0  # below it are wind, handling and mains hum
_ECHO_SECONDS = 0.06  # within which a second peak is the same sound by another way
_STANDS_OUT = 1.6  # times the best other peak
_LEAST_SPREADS = 9.0  # of the correlation of unrelated sounds
_FLASH = 6.0  # grey levels by which the whole picture brightens, at least
_FLASH_SPREADS = 10.0
_SAME_SECONDS = 0.05  # by which two ways round a loop of views may differ

Lag = tuple[float, float]  # the seconds by which the second signal's clock is ahead; how surely


def sound_offsets(sounds: Mapping[str, Floats], rate: float) -> dict[str, float]:
    """For the largest group of views that heard the same: when one moment falls in each."""
    heard = {name: own for name, own in sounds.items() if len(own) > 0.1 * rate and np.ptp(own) > 0}
    size = fft.next_fast_len(2 * max(map(len, heard.values()), default=1), real=True)
    spectra = {name: _whitened(own, size, rate) for name, own in heard.items()}
    lags = {}
    for a, b in combinations(heard, 2):
        if lag := _sound_lag(fft.irfft(spectra[a].conj() * spectra[b], size), rate):
            lags[a, b] = lag
    return _linked(lags)


def flash_offsets(brightness: Mapping[str, tuple[Floats, float]]) -> dict[str, float]:
    """As `sound_offsets`, from each view's brightness by picture (F,) and pictures a second."""
    flashes = {name: onsets(levels) / fps for name, (levels, fps) in brightness.items()}
    lags = {}
    for a, b in combinations(flashes, 2):
        robust_scale = 1.5 / min(brightness[a][1], brightness[b][1])
        if lag := _flash_lag(flashes[a], flashes[b], robust_scale):
            lags[a, b] = lag
    return _linked(lags)


def brightness(footage: Footage, frames: int) -> Floats:
    """(F,) grey levels, up to the first frame that has no picture."""
    levels: list[float] = []
    while len(levels) < frames and (picture := footage.picture(len(levels) + 1)) is not None:
        stride = max(1, min(picture.shape[:2]) // 90)
        levels.append(np.mean(cv2.mean(np.ascontiguousarray(picture[::stride, ::stride]))[:3]))
    return np.array(levels)


def onsets(levels: Floats) -> Floats:
    """The pictures, counted from 0, in which the light suddenly rises."""
    rises = np.diff(levels)
    if not len(rises):
        return rises
    sudden = rises > max(_FLASH, _FLASH_SPREADS * float(np.median(np.abs(rises))))
    # A rolling shutter spreads one flash over two pictures.
    return 1.0 + np.flatnonzero(sudden & ~np.r_[False, sudden[:-1]])


def _whitened(sound: Floats, size: int, rate: float) -> Floats:
    """The spectrum's phases (GCC-PHAT): microphones and rooms colour only its magnitudes."""
    sound = np.asarray(sound, np.float32) - np.mean(sound, dtype=np.float32)
    # Every recording starts and ends, and those edges must not be what matches.
    places = np.arange(len(sound), dtype=np.float32)
    sound *= np.minimum(np.minimum(places, places[::-1]) / (0.02 * rate), 1)
    spectrum = fft.rfft(sound, size)
    spectrum[: int(_LOWEST_HERTZ * size / rate)] = 0
    magnitudes = np.abs(spectrum)
    return spectrum / (magnitudes + 1e-3 * magnitudes.mean() + 1e-20)


def _sound_lag(correlation: Floats, rate: float) -> Lag | None:
    size, strength = len(correlation), np.abs(correlation)
    peak, echo = int(strength.argmax()), round(_ECHO_SECONDS * rate)
    usual = float(np.sqrt(ndimage.uniform_filter1d(strength**2, 8 * echo, mode="wrap")[peak]))
    rival = np.roll(strength, -peak)[echo:-echo].max(initial=1e-20)
    if strength[peak] < max(_STANDS_OUT * rival, _LEAST_SPREADS * usual):
        return None
    return (peak - size * (peak > size // 2)) / rate, float(strength[peak] / rival)


def _flash_lag(ours: Floats, theirs: Floats, robust_scale: float) -> Lag | None:
    """The lag at which most flashes coincide, unless another does as well."""
    lags = np.sort((theirs[None] - ours[:, None]).ravel())
    if not len(lags):
        return None
    votes = np.searchsorted(lags, lags + robust_scale, "right") - np.searchsorted(
        lags, lags - robust_scale
    )
    best = lags[votes == votes.max()]
    return None if np.ptp(best) > 2 * robust_scale else (float(best.mean()), float(votes.max()))


def _linked(lags: Mapping[tuple[str, str], Lag]) -> dict[str, float]:
    """Joins views by their surest lags first; nothing if most other lags then disagree."""
    groups: dict[str, dict[str, float]] = {name: {name: 0.0} for pair in lags for name in pair}
    consistent = 0
    for (a, b), (lag, _) in sorted(lags.items(), key=lambda item: -item[1][1]):
        shift = groups[a][a] + lag - groups[b][b]
        if groups[a] is groups[b]:
            consistent += 1 if abs(shift) < _SAME_SECONDS else -1
            continue
        joined = groups[a] | {name: time + shift for name, time in groups[b].items()}
        groups |= dict.fromkeys(joined, joined)
    return max(groups.values(), key=len, default={}) if consistent >= 0 else {}
