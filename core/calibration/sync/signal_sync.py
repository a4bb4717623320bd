"""Time offsets from a signal that all cameras record at once: sound, or a flash of light."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np
from scipy import fft, ndimage

from ...arrays import Floats
from ...evidence.frames.footage import Footage


@dataclass(frozen=True)
class SignalSyncOptions:
    """Thresholds for matching sounds and flashes."""

    min_hertz: float = 100.0  # below it are wind, handling and mains hum
    echo_seconds: float = 0.06  # within which a second peak is an echo of the first
    min_peak_ratio: float = 1.6  # of the correlation's peak to the next best
    min_peak_sigmas: float = 9.0  # standard deviations of the correlation of unrelated sounds
    min_flash_rise: float = 6.0  # grey levels by which the whole picture brightens
    min_flash_ratio: float = 10.0  # of that rise to the median change between pictures
    # Seconds by which the lags round a loop of views may fail to cancel.
    loop_tolerance: float = 0.05


_OPTIONS = SignalSyncOptions()


Lag = tuple[float, float]  # seconds by which the second signal's clock is ahead; confidence


def sound_offsets(sounds: Mapping[str, Floats], rate: float) -> dict[str, float]:
    """The seconds at one common instant, for the largest group of views whose sounds match.

    `sounds` are mono samples (N,) by camera name, at `rate` hertz.
    """
    audible = {
        name: own for name, own in sounds.items() if len(own) > 0.1 * rate and np.ptp(own) > 0
    }
    size = fft.next_fast_len(2 * max(map(len, audible.values()), default=1), real=True)
    spectra = {name: _whitened(own, size, rate) for name, own in audible.items()}
    lags = {}
    for a, b in combinations(audible, 2):
        if lag := _sound_lag(fft.irfft(spectra[a].conj() * spectra[b], size), rate):
            lags[a, b] = lag
    return _offsets_from_lags(lags)


def flash_offsets(brightness: Mapping[str, tuple[Floats, float]]) -> dict[str, float]:
    """As `sound_offsets`, from each view's brightness by picture (F,) and pictures a second."""
    flashes = {name: onsets(levels) / fps for name, (levels, fps) in brightness.items()}
    lags = {}
    for a, b in combinations(flashes, 2):
        tolerance = 1.5 / min(brightness[a][1], brightness[b][1])
        if lag := _flash_lag(flashes[a], flashes[b], tolerance):
            lags[a, b] = lag
    return _offsets_from_lags(lags)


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
    sudden = rises > max(
        _OPTIONS.min_flash_rise, _OPTIONS.min_flash_ratio * float(np.median(np.abs(rises)))
    )
    # A rolling shutter spreads one flash over two pictures.
    return 1.0 + np.flatnonzero(sudden & ~np.r_[False, sudden[:-1]])


def _whitened(sound: Floats, size: int, rate: float) -> Floats:
    """The spectrum's phases (GCC-PHAT): microphones and rooms colour only its magnitudes."""
    sound = np.asarray(sound, np.float32) - np.mean(sound, dtype=np.float32)
    # Every recording starts and ends, and those edges must not be what matches.
    indices = np.arange(len(sound), dtype=np.float32)
    sound *= np.minimum(np.minimum(indices, indices[::-1]) / (0.02 * rate), 1)
    spectrum = fft.rfft(sound, size)
    spectrum[: int(_OPTIONS.min_hertz * size / rate)] = 0
    magnitudes = np.abs(spectrum)
    return spectrum / (magnitudes + 1e-3 * magnitudes.mean() + 1e-20)


def _sound_lag(correlation: Floats, rate: float) -> Lag | None:
    """The lag at the peak of a circular cross-correlation, if that peak is distinct."""
    size, strength = len(correlation), np.abs(correlation)
    peak, echo = int(strength.argmax()), round(_OPTIONS.echo_seconds * rate)
    rms = float(np.sqrt(ndimage.uniform_filter1d(strength**2, 8 * echo, mode="wrap")[peak]))
    second_peak = np.roll(strength, -peak)[echo:-echo].max(initial=1e-20)
    if strength[peak] < max(_OPTIONS.min_peak_ratio * second_peak, _OPTIONS.min_peak_sigmas * rms):
        return None
    return (peak - size * (peak > size // 2)) / rate, float(strength[peak] / second_peak)


def _flash_lag(onsets_a: Floats, onsets_b: Floats, tolerance: float) -> Lag | None:
    """The lag at which most flashes coincide, unless another does as well."""
    lags = np.sort((onsets_b[None] - onsets_a[:, None]).ravel())
    if not len(lags):
        return None
    votes = np.searchsorted(lags, lags + tolerance, "right") - np.searchsorted(
        lags, lags - tolerance
    )
    best = lags[votes == votes.max()]
    return None if np.ptp(best) > 2 * tolerance else (float(best.mean()), float(votes.max()))


def _offsets_from_lags(lags: Mapping[tuple[str, str], Lag]) -> dict[str, float]:
    """Joins views by their most confident lags first; empty if most other lags then disagree."""
    groups: dict[str, dict[str, float]] = {name: {name: 0.0} for pair in lags for name in pair}
    consistent = 0
    for (a, b), (lag, _) in sorted(lags.items(), key=lambda item: -item[1][1]):
        difference = groups[a][a] + lag - groups[b][b]
        if groups[a] is groups[b]:
            consistent += 1 if abs(difference) < _OPTIONS.loop_tolerance else -1
            continue
        joined = groups[a] | {name: time + difference for name, time in groups[b].items()}
        groups |= dict.fromkeys(joined, joined)
    return max(groups.values(), key=len, default={}) if consistent >= 0 else {}
