"""Reads mask files: pairs them with frames, and detects their foreground and background levels."""

import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..arrays import Image
from .media import (
    PICTURE_SUFFIXES,
    PNG_PREFIX,
    VIDEO_SUFFIXES,
    decode_picture,
    files_in,
    numbered_files,
    opencv,
    picture_bytes,
    picture_sequence,
    read_timeline,
)

MAX_LABEL = 32  # a mask with no higher value holds actor labels, not grey levels
_INVERTED_BORDER_FRACTION = 0.7  # a mask with more of its border bright is inverted
_MIN_PEAK_FRACTION = 0.1  # of the foreground's pixels, for a histogram bin to count as a level


def mask_sources(path: Path) -> dict[str, Path]:
    """A camera's mask folders and videos by actor name; the key "" is for all actors together."""
    if not path.is_dir():
        return {"": path}
    inside = files_in(path)
    folders = {"": path} | {each.name: each for each in inside if each.is_dir()}
    found = {name: each for name, each in folders.items() if files_in(each, PICTURE_SUFFIXES)}
    videos = [each for each in inside if each.suffix.lower() in VIDEO_SUFFIXES]
    if len(videos) == 1 and not found:
        return {"": videos[0]}
    return found | {each.stem: each for each in videos if not found}


def mask_files(folder: Path, video: Path | None) -> dict[int, Path]:
    """Mask files by the index of their picture in `video`. Some pictures may have none."""
    masks = numbered_files(files_in(folder, PICTURE_SUFFIXES))
    if not masks:
        return {}
    if video and video.is_dir():
        index_of = {path: index for index, path in picture_sequence(video).items()}
        pictures = numbered_files(list(index_of))
        if masks.keys() <= pictures.keys():
            return {index_of[pictures[number]]: path for number, path in masks.items()}
    first, last = min(masks), max(masks)
    if video and video.exists() and (first > 1 or last > len(masks)):
        count = len(read_timeline(video).times)
        own_numbering = last > count and (first > count or len(masks) <= count)
        own_numbering &= first > 1 or len(masks) == count
    else:
        own_numbering = first > len(masks)
    if own_numbering:
        return picture_sequence(folder)
    return {number - (first > 0): path for number, path in masks.items()}


def read_mask(path: Path) -> Image | None:
    """(H, W) uint8: the alpha if any of it is transparent, else the grey. None if unreadable."""
    cv2, data = opencv(), picture_bytes(path)
    if data.startswith(PNG_PREFIX) and data[24:29] == b"\1\0\0\0\0":
        return _decode_one_bit_png(data)
    mask = decode_picture(data, cv2.IMREAD_UNCHANGED)
    if mask is None:
        return None
    if mask.dtype != np.uint8:
        is_16_bit = mask.dtype.kind != "f" and mask.max() > 255
        mask = cv2.convertScaleAbs(
            mask, alpha=255 if mask.dtype.kind == "f" else 1 / 257**is_16_bit
        )
    if mask.ndim == 2:
        return mask
    if mask.shape[2] == 4 and (alpha := cv2.extractChannel(mask, 3)).min() < 255:
        return alpha
    return cv2.cvtColor(mask, cv2.COLOR_BGR2GRAY)


def has_alpha_mask(path: Path) -> bool:
    """Whether a picture's alpha channel separates a foreground from a background."""
    picture = decode_picture(picture_bytes(path), opencv().IMREAD_UNCHANGED)
    if picture is None or picture.shape[2:] != (4,):
        return False
    return bool(picture[..., 3].min() < picture[..., 3].max() / 2)


def _decode_one_bit_png(data: bytes) -> Image | None:
    """Decode the packed bytes as an 8-bit grey PNG, which has the same filtering, then unpack."""
    width = int.from_bytes(data[16:20])
    header = b"IHDR" + struct.pack(">I4sB4x", (width + 7) // 8, data[20:24], 8)
    data = data[:12] + header + zlib.crc32(header).to_bytes(4) + data[33:]
    packed = decode_picture(data, opencv().IMREAD_GRAYSCALE)
    if packed is None:
        return None
    pixels = np.unpackbits(packed, axis=1, count=width)
    return np.negative(pixels, out=pixels)  # 1 wraps round to 255


@dataclass(frozen=True)
class MaskLevels:
    """The stored grey levels of a mask's background and foreground."""

    background: int = 0
    foreground: int = 255

    @property
    def inverted(self) -> bool:
        return self.background > self.foreground

    def applied(self, mask: Image) -> Image:
        """The mask rescaled to background 0 and foreground 255. Soft edges stay grey."""
        if (self.background, self.foreground) == (0, 255):
            return mask
        cv2 = opencv()
        # An all-zero mask is a failed segmentation: do not invert it to all foreground.
        return cv2.LUT(mask, self._lookup_table) if cv2.countNonZero(mask) else mask

    @cached_property
    def _lookup_table(self) -> Image:
        fraction = (np.arange(256) - self.background) / (self.foreground - self.background)
        return np.rint(255 * fraction.clip(0, 1)).astype(np.uint8)


def find_levels(samples: Iterable[Image | None]) -> MaskLevels:
    """Estimate the levels from a few masks of a sequence. The background dominates the border."""
    masks = [mask for mask in samples if mask is not None and mask.min() < mask.max()]
    if not masks:
        return MaskLevels()
    border = np.concatenate([side for m in masks for side in (m[0], m[-1], m[:, 0], m[:, -1])])
    counts = sum(opencv().calcHist([mask], [0], None, [256], [0, 256]).ravel() for mask in masks)
    low, high = np.flatnonzero(counts)[[0, -1]].tolist()
    inverted = np.mean(border > (low + high) / 2) > _INVERTED_BORDER_FRACTION
    if high <= MAX_LABEL:
        return MaskLevels(high, low) if inverted and high == 1 else MaskLevels()
    is_background = border > (low + high) / 2 if inverted else border <= (low + high) / 2
    background = int(np.median(border[is_background])) if is_background.any() else low
    distance = np.abs(np.arange(256) - background)
    counts = np.where(distance > min(MAX_LABEL // 2, (high - low) // 2), counts, 0)
    # Each actor may have its own grey level, and the faintest must map to white too.
    peaks = np.flatnonzero(counts > _MIN_PEAK_FRACTION * counts.sum())
    if not len(peaks):
        return MaskLevels(background, low if inverted else high)
    return MaskLevels(background, int(peaks[distance[peaks].argmin()]))
