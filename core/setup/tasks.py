"""The tasks that get a take ready. Importing this is cheap: each is loaded when it is run."""

from collections.abc import Callable, Iterator
from importlib import import_module

from ..formats.job import Job
from ..formats.records import Record

Task = Callable[[Job], Iterator[Record]]


def _task(module: str, function: str) -> Task:
    return lambda job: getattr(import_module(f".{module}", __package__), function)(job)


TASKS: dict[str, Task] = {
    "sync": _task("syncing", "find_sync"),
    "calibrate": _task("calibrating", "calibrate"),
    "calibrate_board": _task("board_calibration", "calibrate_from_board"),
    "check": _task("checking", "check"),
    "refine_cameras": _task("refining", "refine_cameras"),
}
