"""Detected joints and appearance, for a few cameras and no masks (Elhayek et al. 2015).

`Settings.without` may name "detections", "appearance" or "silhouettes" (the network's masks).
"""

from ...body.humanoid import recognise
from ...job.job import Job
from ...terms.gaussian_term import GaussianCue
from ...terms.heat_map_term import HeatMapCue
from ...terms.keypoint_term import KeypointCue
from ...terms.support.cue import Cue
from ..method import Method, common_cues


class _SupportingGaussians(GaussianCue):
    weight = 0.2  # relative to the detections, which are sharper


def sparse(job: Job) -> Method:
    without = job.settings.without
    given = any(view.keypoints for view in job.views)
    detects = "detections" not in without and (given or job.settings.detector)
    cues: list[type[Cue]] = [KeypointCue if given else HeatMapCue] if detects else []
    undetected = [
        a.name for a in job.actors if not (detects and (given or recognise(a.body.skeleton)))
    ]
    # With the network's masks, the Gaussians cost time and give no measurable gain.
    if "appearance" not in without and (undetected or given or "silhouettes" in without):
        cues.append(GaussianCue if undetected else _SupportingGaussians)
    has_silhouettes = any(view.masks or view.background for view in job.views)
    notes = (
        f"'{name}' is tracked by appearance alone, from the pose that it has now: the pose network "
        "is off or does not know such a body. Masks, plates or keypoints would do much better."
        for name in undetected
        if not has_silhouettes
    )
    return Method("sparse", (*cues, *common_cues(job, detector=False)), notes=tuple(notes))
