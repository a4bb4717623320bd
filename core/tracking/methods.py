"""A method is a choice of cues. All of them run in the one loop."""

from dataclasses import dataclass

from ..errors import RigtraceError
from ..formats.job import Job
from ..terms.cue import Cue
from ..terms.joints import JointCue
from ..terms.pins import PinCue
from ..terms.texture import FlowCue, SiftCue

TEXTURES: dict[str, tuple[type[Cue], ...]] = {"flow": (FlowCue,), "sift": (SiftCue,), "none": ()}


@dataclass(frozen=True)
class Method:
    name: str
    cues: tuple[type[Cue], ...]  # besides the contours, which are used wherever there are any


def _studio(job: Job) -> Method:
    masked = all(view.masks for view in job.views)
    return Method(
        "studio", (*TEXTURES[job.settings.texture], *(() if masked else (JointCue,)), PinCue)
    )


METHODS = {"studio": _studio}


def choose_method(job: Job) -> Method:
    name = "studio" if job.settings.method == "auto" else job.settings.method
    if name not in METHODS:
        raise RigtraceError(f"There is no method '{name}'. Use auto or {', '.join(METHODS)}.")
    return METHODS[name](job)
