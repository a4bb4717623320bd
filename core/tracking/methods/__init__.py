"""The methods, one to a file, and the choice between them."""

from importlib import import_module

from ...errors import RigtraceError
from ...job.choices import PARTS
from ...job.job import Job
from ..method import Method
from .solver_choices import with_choices

# Each is a module here with a function of the same name, imported only when it is used.
METHODS = ("studio", "sparse", "handheld", "volume")


def _suited(job: Job) -> str:
    if job.clouds:
        return "volume"
    bare = [view for view in job.views if view.masks is None and view.background is None]
    if any(view.keypoints for view in job.views):
        return "sparse"
    if any(view.path is not None for view in bare):
        return "handheld"
    return "sparse" if 2 * len(bare) > len(job.views) else "studio"


def choose_method(job: Job) -> Method:
    name = _suited(job) if job.settings.method == "auto" else job.settings.method
    if name not in METHODS:
        raise RigtraceError(f"There is no method '{name}'. Use auto, {', '.join(METHODS)}.")
    if foreign := [part for part in job.settings.without if part not in PARTS[name]]:
        raise RigtraceError(
            f"The method '{name}' has no part '{foreign[0]}' to leave out. "
            f"Its parts are: {', '.join(PARTS[name])}."
        )
    return with_choices(getattr(import_module(f".{name}", __name__), name)(job), job)
