"""For a run that nobody watches: each frame is written once, and many at a time."""

from collections.abc import Sequence

from ...core.job.job import Job
from ...core.job.records import FrameResult, Progress, Record

_BATCH = 32  # frames; keys and stored observations are far cheaper in bulk


class RecordBuffer:
    """Drops the results that the whole-take solve will replace, and batches the rest."""

    def __init__(self, job: Job) -> None:
        settings = job.settings
        self._only_final = (
            job.task == "track" and settings.solves_whole_take and not settings.stop_when_lost
        )
        self._held: list[Record] = []

    def due(self, records: Sequence[Record]) -> list[Record]:
        """Those of these and earlier records that are to be written now, in their order."""
        for record in records:
            is_replaced = self._only_final and isinstance(record, FrameResult) and not record.final
            if not (is_replaced or isinstance(record, Progress)):
                self._held.append(record)
        if len(self._held) < _BATCH and all(isinstance(each, FrameResult) for each in self._held):
            return []
        due, self._held = self._held, []
        return due
