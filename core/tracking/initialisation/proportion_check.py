"""Notices a humanoid template that cannot be the person who was filmed."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...body.body_model import BodyModel
from ...body.skeleton import Pose
from ...evidence.frames.frame_reader import ViewFrame
from ...evidence.people.multi_view import ViewImage, find_people
from ...evidence.people.person import Person
from ...job.job import Job

_PARTS = {
    "legs": ("hip", "knee", "ankle"),
    "arms": ("shoulder", "elbow", "wrist"),
    "trunk": ("hip", "shoulder"),
}
_MAX_RATIO = 1.35  # between a part's two lengths; one frame's detections are off by up to a fifth
_MIN_CONFIDENCE = 0.4  # of each of a part's landmarks


def people_in(job: Job, view_frames: Sequence[ViewFrame]) -> list[Person]:
    """Those whom two cameras see, if the job may use the pose network."""
    images = [ViewImage(e.camera, e.picture, e.mask) for e in view_frames if e.picture is not None]
    if len(images) < 2 or not job.settings.detector:
        return []
    return find_people(images, len(job.actors), hardest=1)


def proportion_warning(name: str, body_model: BodyModel, people: Sequence[Person]) -> str | None:
    """A warning, if the template is far from the build of each of these people."""
    if body_model.landmarks is None or not people:
        return None
    own = body_model.landmarks_in(Pose.rest(len(body_model.skeleton)))
    ratios = min((_ratios(own, person) for person in people), key=_mismatch)
    if _mismatch(ratios) <= np.log(_MAX_RATIO):
        return None
    lengths = ", ".join(f"{part} {ratio:.0%}" for part, ratio in ratios.items())
    if len(ratios) > 1 and max(ratios.values()) < _MAX_RATIO**0.5 * min(ratios.values()):
        advice = "Check the scale of the rig and of the calibration. If it is a character, track"
    else:
        advice = "Track"
    return (
        f"'{name}' is not built like the filmed person ({lengths} of theirs), so it cannot be "
        f"tracked well. {advice} without a rig, then use Apply to Character."
    )


def _ratios(own: Floats, person: Person) -> dict[str, float]:
    """By part that is seen well on either side: the template's length over the person's."""
    ratios = {}
    for part, joints in _PARTS.items():
        chains = np.array([landmarks.pair(joint) for joint in joints])
        seen = chains[:, person.confidences[chains].min(0) > _MIN_CONFIDENCE]
        if seen.size:
            ours, theirs = (
                np.linalg.norm(np.diff(p[seen], axis=0), axis=2).sum() for p in (own, person.points)
            )
            ratios[part] = float(ours / theirs)
    return ratios


def _mismatch(ratios: dict[str, float]) -> float:
    return max((abs(float(np.log(ratio))) for ratio in ratios.values()), default=0.0)
