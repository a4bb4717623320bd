"""Joins the pieces' results, in the order of the take, as if one tracker had made them.

A piece finds its actors afresh. If it does not then agree with the piece before, it may have taken
someone else or confused two limbs, so it is tracked again, on from that piece.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...errors import RigtraceError
from ...job.frame_store import FrameStore
from ...job.job import Job
from ...job.records import FrameResult, Notice, Progress, Record
from ...thread_pool import Map
from ..pass_runner import PassRunner
from ..passes import Pass, unstamped
from ..prediction import HISTORY_LENGTH
from ..tracker import Tracker
from .splitting import Piece, agree, continuing, split

_PROGRESS_FRAMES = 8  # between reports of all the pieces' progress
_PIECE_KEY = "piece"  # in `FrameResult.state`


class PieceCrashError(RigtraceError):
    """A piece's process ended without a result, or never started."""


class PiecePool(Protocol):
    """Runs jobs in other processes. One that an earlier run began is resumed."""

    def add(self, name: str, job: Job, done: Sequence[FrameResult] = ()) -> None:
        """Queue a job. One that goes on from results that are `done` comes first."""

    def start(self) -> None:
        """As many of the queued jobs as there is room for. `records` starts the others."""

    def progress(self) -> float:
        """The fraction of all the jobs' frames that is tracked."""

    def mapper(self, frames: int) -> Map:
        """What runs the segments of a take of this length, once it is tracked."""

    def records(self, name: str) -> Iterator[Record]:
        """From the first, waiting for each. Raises `RigtraceError` if the job fails."""

    def cancel(self, name: str) -> None: ...


def is_split(job: Job, done: Sequence[FrameResult]) -> bool:
    """A run that an earlier release began in one piece ends so."""
    return len(split(job)) > 1 and (not done or _PIECE_KEY in done[0].state)


class PieceRunner(PassRunner):
    def __init__(self, job: Job, tracked: FrameStore, calibrated: Job, pool: PiecePool) -> None:
        super().__init__(job, tracked, calibrated)
        self._pool = pool
        self._last: dict[int, FrameResult] = {}  # the last frames of the piece before, with state
        self._repeats = 0  # results that an interrupted run has yielded already

    def run(self, done: Sequence[FrameResult]) -> Generator[Record, None, bool]:
        """The pieces give the same results again, so resuming passes over those that are done."""
        pieces, self._repeats = split(self._job), len(done)
        for number, piece in enumerate(pieces):
            self._pool.add(f"{number}", piece.job)
        self._pool.start()
        yield from self._plan(Tracker(self._job, Pass(self._job.frames), self._tracked, ()))
        for number, piece in enumerate(pieces):
            name = f"{number}"
            if piece.seam is not None and not self._fits(name, piece.seam):
                self._pool.cancel(name)
                before = [unstamped(self._last[frame]) for frame in sorted(self._last)]
                name, piece = f"{number}-continued", continuing(piece, before)
                self._pool.add(name, piece.job, before)
            try:
                if not (yield from self._join(name, piece)):
                    return False
            except RigtraceError as error:
                if self._tracked or isinstance(error, PieceCrashError):
                    raise
                self._cancel(len(pieces))
                return (yield from super().run(()))  # it looks further, and at the cameras
        return not (yield from self._mends_in_the_end())

    def _cancel(self, count: int) -> None:
        for number in range(count):
            self._pool.cancel(f"{number}")

    def _fits(self, name: str, seam: int) -> bool:
        try:
            results = (each for each in self._pool.records(name) if isinstance(each, FrameResult))
            at_seam = next((each for each in results if each.frame == seam), None)
        except PieceCrashError:
            raise
        except RigtraceError:  # nobody was found; any other fault will recur
            return False
        return at_seam is not None and agree(self.body_models, self._last[seam], at_seam)

    def _join(self, name: str, piece: Piece) -> Generator[Record, None, bool]:
        """Notices from before the seam are about finding the actors, and are left out."""
        self._last, has_begun = {}, piece.seam is None
        for record in self._pool.records(name):
            if isinstance(record, Notice) and has_begun and not self._repeats:
                yield record
            elif isinstance(record, FrameResult):
                has_begun |= record.frame == piece.seam
                if piece.seam is not None and record.frame <= piece.seam:
                    continue
                if record.frame in piece.job.frames[-HISTORY_LENGTH:]:
                    self._last.setdefault(record.frame, record)
                is_new, is_repeat = record.frame not in self._tracked, self._repeats > 0
                self._repeats -= is_repeat
                self._keep(record)
                if not is_repeat:
                    yield replace(record, state={_PIECE_KEY: np.ones(1)})
                if len(self._tracked) % _PROGRESS_FRAMES == 1:
                    yield Progress("Tracking", self._pool.progress())
                if is_new and not is_repeat and (yield from self._mends_after(record)):
                    return False
        return True
