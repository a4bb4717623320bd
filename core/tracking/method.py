"""The definition of a tracking method, and the cues that all methods share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..body.articulation import Articulation
from ..body.skeleton import Pose
from ..job.job import Job
from ..terms.collision_term import CollisionCue
from ..terms.landmark_term import LandmarkCue
from ..terms.pin_term import PinCue
from ..terms.support.cue import Cue
from ..terms.texture_term import FlowCue, SiftCue
from .global_search.limb_search import LimbSearch
from .pose_solver import PoseSolver, SolverFactory
from .prediction import predict

TEXTURES: dict[str, tuple[type[Cue], ...]] = {"flow": (FlowCue,), "sift": (SiftCue,), "none": ()}


@dataclass(frozen=True)
class Method:
    """The cues, solver, global search and motion model that the tracking loop runs."""

    name: str
    cues: tuple[type[Cue], ...]  # besides the contours, which are used wherever there are any
    solver: SolverFactory = PoseSolver  # how a frame's pose and surface are solved
    limb_search: type[LimbSearch] = LimbSearch
    predictor: Callable[[Articulation, Sequence[Pose]], Pose] = predict
    notes: tuple[str, ...] = ()  # warnings for the user


def common_cues(job: Job, detector: bool) -> tuple[type[Cue], ...]:
    """The cues of every method, with the pose network if both `detector` and the job ask for it."""
    landmark_cues = (LandmarkCue,) if detector and job.settings.detector else ()
    has_silhouettes = all(view.masks or view.background for view in job.views)
    # Draft quality skips optical flow, the default, where there are masks or plates.
    skips_flow = has_silhouettes and not job.settings.effort.masks_need_flow
    textures = (
        () if skips_flow and job.settings.texture == "flow" else TEXTURES[job.settings.texture]
    )
    return (*landmark_cues, *textures, CollisionCue, PinCue)
