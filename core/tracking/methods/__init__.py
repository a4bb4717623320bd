"""The methods, one to a file, and the choice between them."""

from importlib import import_module

from ...errors import RigtraceError
from ...formats.job import Job
from ..method import Method

# Each is a module here with a function of the same name, imported only when it is used.
METHODS = ("studio", "sparse", "handheld", "volume")


def _suited(job: Job) -> str:
    return "studio"


def choose_method(job: Job) -> Method:
    name = _suited(job) if job.settings.method == "auto" else job.settings.method
    if name not in METHODS:
        raise RigtraceError(f"There is no method '{name}'. Use auto, {', '.join(METHODS)}.")
    return getattr(import_module(f".{name}", __name__), name)(job)
