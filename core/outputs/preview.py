"""The overlay video: a tile for each view, with the contours seen and tracked."""

import math
import os
import tempfile
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import cv2
import numpy as np

from ..actor_colours import actor_colour
from ..arrays import Floats, Image, Ints
from ..errors import RigtraceError
from ..evidence.frames.footage import Footage
from ..formats.media import probe_video
from ..job.job import View
from ..job.records import FrameResult

# MPEG-4 is the one encoder for these containers that every OpenCV wheel has.
_CODECS = {".mp4": "mp4v", ".mov": "mp4v", ".mkv": "mp4v", ".avi": "MJPG", ".webm": "vp09"}
_CANVAS = (1920, 1080)  # at most
_BAR = 32  # pixels, for the frame number and the legend
_MARGIN = 1.2  # of a crop over the actors
_STEADYING_SECONDS = 0.25
_TRACKED, _TEXT = (20, 140, 255), (235, 235, 235)  # BGR
_SUBPIXEL_BITS = 4
_FONT, _TEXT_SCALE = cv2.FONT_HERSHEY_SIMPLEX, 0.6

_Contours = tuple[Floats, Floats, Ints]  # observed (N, 2), tracked (M, 2), and the owners (N,)


def check_preview_path(path: Path) -> None:
    """To call before tracking, so that a mistyped name costs no time."""
    if path.suffix.lower() not in _CODECS:
        raise RigtraceError(f"{path}: a preview's name must end in {', '.join(_CODECS)}.")


def write_preview(
    views: Sequence[View], results: Iterable[FrameResult], fps: float, path: Path
) -> None:
    """`results` is read once, in any order. The file appears whole or not at all."""
    check_preview_path(path)
    try:
        # Beside the preview, since the system's temporary folder may be held in memory.
        with tempfile.TemporaryFile(dir=path.parent) as file:
            spool = _Spool(file, views)
            for result in results:
                spool.add(result)
            if not spool.boxes:
                raise RigtraceError(
                    f"{path}: no frame was tracked, so there is nothing to preview."
                )
            _write_video(views, spool, fps, path)
    except OSError as error:
        raise RigtraceError(f"{path}: cannot write the preview ({error.strerror}).") from error


class _Spool:
    """Every frame's contours, on disk: the crops need all frames before the first is drawn."""

    def __init__(self, file: IO[bytes], views: Sequence[View]) -> None:
        self._file, self._views = file, views
        self._starts: dict[int, int] = {}  # bytes, by frame
        self.boxes: dict[int, Floats] = {}  # (C, 2, 2) by frame: each view's `_box`
        self.actors: list[str] = []

    def add(self, result: FrameResult) -> None:
        by_view = [_contours(result, view) for view in self._views]
        self._starts[result.frame] = self._file.seek(0, os.SEEK_END)
        self.boxes[result.frame] = np.array([_box(contours) for contours in by_view])
        self.actors = list(result.actors)
        for contours in by_view:
            for array in contours:
                np.save(self._file, array)

    def contours(self, frame: int) -> list[_Contours]:
        file = self._file
        file.seek(self._starts[frame])
        return [(np.load(file), np.load(file), np.load(file)) for _ in self._views]


def _write_video(views: Sequence[View], spool: _Spool, fps: float, path: Path) -> None:
    frames = sorted(spool.boxes)
    boxes = np.stack([spool.boxes[frame] for frame in frames], axis=1)
    centres, extents = zip(*(_follow(own, view, fps) for own, view in zip(boxes, views)))
    columns, rows, tile = _layout(len(views), float(np.median([w / h for w, h in extents])))
    size = (columns * tile[0], rows * tile[1] + _BAR)
    partial = path.with_name(f".rigtrace-{os.getpid()}{path.suffix}")
    with ExitStack() as stack:
        stack.callback(partial.unlink, missing_ok=True)
        footages = [stack.enter_context(Footage(view)) for view in views]
        codec = cv2.VideoWriter_fourcc(*_CODECS[path.suffix.lower()])
        writer = cv2.VideoWriter(str(partial.absolute()), cv2.CAP_FFMPEG, codec, fps, size)
        stack.callback(writer.release)
        if not writer.isOpened():
            raise RigtraceError(f"{path}: cannot write the preview there.")
        for step, frame in enumerate(frames):
            canvas = np.zeros((size[1], size[0], 3), np.uint8)
            for index, (footage, contours) in enumerate(zip(footages, spool.contours(frame))):
                top, left = index // columns * tile[1], index % columns * tile[0]
                crop = _crop(footage.view, centres[index][step], extents[index], tile)
                drawn = _draw_tile(footage, frame, contours, crop, tile)
                canvas[top : top + tile[1], left : left + tile[0]] = drawn
            _draw_legend(canvas, frame, spool.actors)
            writer.write(canvas)
        writer.release()
        try:  # the encoder does not tell of a failed write
            probe_video(partial)
        except RigtraceError as error:
            raise RigtraceError(f"{path}: cannot write the preview (is the disk full?).") from error
        partial.replace(path)


def _contours(result: FrameResult, view: View) -> _Contours:
    def inside(by_view: dict[str, Floats]) -> tuple[Floats, Ints]:
        points = np.asarray(by_view.get(view.camera.name, ()), np.float32).reshape(-1, 2)
        rows = np.flatnonzero(((points > -1) & (points < view.camera.size)).all(axis=1))
        return points[rows], rows

    (observed, rows), owners = inside(result.observed), result.owners.get(view.camera.name)
    owners = np.zeros(len(rows), np.uint8) if owners is None else owners[rows]
    return observed, inside(result.tracked)[0], owners


def _box(contours: _Contours) -> Floats:
    """(2, 2): the lowest and highest corner round the actors; NaN if the view shows none."""
    observed, tracked, _ = contours
    points = tracked if len(tracked) else observed
    if not len(points):
        return np.full((2, 2), np.nan)
    return np.array([points.min(axis=0), points.max(axis=0)], float)


def _follow(boxes: Floats, view: View, fps: float) -> tuple[Floats, Floats]:
    """A steady path (F, 2) through boxes (F, 2, 2), and one extent (2,) that holds them all."""
    count, seen = len(boxes), np.flatnonzero(np.isfinite(boxes[:, 0, 0]))
    size, boxes = np.array(view.camera.size, float), boxes[seen]
    if not len(seen):
        return np.tile(size / 2, (count, 1)), size
    path = np.stack([np.interp(range(count), seen, axis) for axis in boxes.mean(1).T], axis=1)
    spread = _STEADYING_SECONDS * fps
    path = cv2.GaussianBlur(path, (1, 0), 1, sigmaY=spread, borderType=cv2.BORDER_REPLICATE)
    extent = 2 * _MARGIN * np.abs(boxes - path[seen, None]).max(axis=(0, 1))
    return path, np.clip(extent, size / 10, size)


def _layout(count: int, aspect: float) -> tuple[int, int, tuple[int, int]]:
    """Columns, rows and the tile size that show actors of this width over height largest."""

    def height(columns: int) -> float:
        return min(_CANVAS[0] / columns / aspect, (_CANVAS[1] - _BAR) / math.ceil(count / columns))

    # Gaps in the grid count against it.
    columns = max(range(1, count + 1), key=lambda c: height(c) / (c * math.ceil(count / c)))
    tall = height(columns)
    wide = min(max(aspect, 0.6) * tall, _CANVAS[0] / columns)
    return columns, math.ceil(count / columns), (int(wide) // 4 * 4, int(tall) // 4 * 4)


def _crop(view: View, centre: Floats, extent: Floats, tile: tuple[int, int]) -> Floats:
    """(2, 3) tile_from_picture. The crop stays inside the picture where it fits."""
    scale = (tile / extent).min()
    half, middle = np.array(tile) / scale / 2, (np.array(view.camera.size) - 1) / 2
    region = np.maximum(middle - half, 0)
    shift = (np.array(tile) - 1) / 2 - scale * np.clip(centre, middle - region, middle + region)
    return np.column_stack([scale * np.eye(2), shift])


def _draw_tile(
    footage: Footage, frame: int, contours: _Contours, crop: Floats, tile: tuple[int, int]
) -> Image:
    picture = footage.picture(frame)
    if picture is None and (mask := footage.mask(frame)) is not None:
        picture = cv2.cvtColor(mask // 3, cv2.COLOR_GRAY2BGR)
    if picture is None:
        drawn = np.zeros((tile[1], tile[0], 3), np.uint8)
    else:
        drawn = cv2.warpAffine(picture, crop, tile)
    unit = 1 << _SUBPIXEL_BITS
    dot = unit * max(1, tile[1] / 600)
    observed, tracked, owners = contours
    layers = [(observed[owners == actor], _observed(actor), 2) for actor in np.unique(owners)]
    for points, colour, size in (*layers, (tracked, _TRACKED, 0.8)):  # both show where they meet
        radius = round(size * dot)
        for point in np.rint((points @ crop[:, :2].T + crop[:, 2]) * unit).astype(int).tolist():
            cv2.circle(drawn, point, radius, colour, cv2.FILLED, cv2.LINE_AA, _SUBPIXEL_BITS)
    cv2.rectangle(drawn, (0, 0), (tile[0] - 1, tile[1] - 1), (0, 0, 0))
    _write(drawn, footage.view.camera.name + (": no footage" if picture is None else ""), (8, 22))
    return drawn


def _observed(actor: int) -> tuple[int, ...]:
    return tuple(round(255 * part) for part in actor_colour(actor)[::-1])


def _draw_legend(canvas: Image, frame: int, actors: Sequence[str]) -> None:
    left, baseline = 140, len(canvas) - 10
    _write(canvas, f"frame {frame}", (8, baseline))
    seen = enumerate(actors if len(actors) > 1 else ["observed"])
    for text, colour in (*((name, _observed(at)) for at, name in seen), ("tracked", _TRACKED)):
        _write(canvas, text, (left, baseline), colour)
        left += cv2.getTextSize(_plain(text), _FONT, _TEXT_SCALE, 1)[0][0] + 24


def _plain(text: str) -> str:
    """OpenCV's font has ASCII only: "Zoë" is written "Zoe"."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _write(image: Image, text: str, at: tuple[int, int], colour: tuple[int, ...] = _TEXT) -> None:
    for ink, thickness in (((0, 0, 0), 3), (colour, 1)):
        cv2.putText(image, _plain(text), at, _FONT, _TEXT_SCALE, ink, thickness, cv2.LINE_AA)
