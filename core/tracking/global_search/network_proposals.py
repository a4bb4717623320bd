"""The pose network's word on limbs that silhouettes cannot vouch for.

A hand that touches someone, or lies on its own chest, can stray with no contour to show it.
"""

import numpy as np

from ...arrays import Bools
from ...body import landmarks
from ...body.body_model import Placed
from ...body.skeleton import Pose
from ...evidence.people.actor_detections import Detections, detect
from ...evidence.people.multi_view import Photo
from ...solvers.gauss_newton import PoseProblem, minimise
from ...terms.landmark_term import joint_term
from ...terms.pose_prior import PosePrior
from ...terms.support.cue import Moment
from .chain_search import chains

_VIEWS = 4
_DISAGREEMENT, _TWO_VIEW_DISAGREEMENT = 0.11, 0.25  # metres
_ONE_VIEW_DISAGREEMENT = 0.2
_SURE = 0.7


def ask(moment: Moment, actor: Placed) -> Detections | None:
    """From the views in which the others are least in the way."""
    markers = actor.figure.landmarks
    if markers is None:
        return None
    middle = actor.middle
    others = [other.middle for other in moment.company.values() if other.name != actor.name]

    def clearance(photo: Photo) -> float:
        ray = (middle - photo.camera.position) / np.linalg.norm(middle - photo.camera.position)
        gaps = (
            np.linalg.norm(np.cross(o - middle, ray)) + 0.5 * (o - middle) @ ray for o in others
        )
        return float(min(gaps, default=0.0))

    exposures = [shot.exposure for shot in moment.shots]
    photos = [Photo(e.camera, e.picture) for e in exposures if e.picture is not None]
    clearest = sorted(photos, key=clearance, reverse=True)[: 2 * _VIEWS if others else None]
    spread = clearest[:: max(1, len(clearest) // _VIEWS)][:_VIEWS]
    return detect(spread, actor.posed.points(markers))


def proposals(actor: Placed, detections: Detections, free: Bools) -> list[tuple[Bools, Pose]]:
    """Each limb (J,) that the views agree is somewhere else, and a pose with it there."""
    figure, person, pose = actor.figure, detections.person, actor.posed.pose
    markers = figure.landmarks
    if person is None or markers is None:
        return []
    misses = np.linalg.norm(person.points - actor.posed.points(markers), axis=1)
    # Any two guesses meet somewhere, so without a third they must differ from the body by more.
    allowed = _DISAGREEMENT if len(person.sightings) > 2 else _TWO_VIEW_DISAGREEMENT
    wrong = (misses > allowed * figure.unit) & (person.confidences > _SURE)
    if len(person.sightings) == 2:  # a joint that one of them cannot see is never sure in space
        rays = detections.rays
        far = rays.misses(actor.posed.points(markers)) > _ONE_VIEW_DISAGREEMENT * figure.unit
        wrong |= (far & (rays.weights > _SURE)).any(0)
    joints = landmarks.LIMB_JOINTS[wrong[landmarks.LIMB_JOINTS]]
    term, found = joint_term(markers, detections.rays, figure.unit, rough=True), []
    for limb in chains(
        figure, figure.articulation.mask(markers.bones[joints, 0]), free, whole_body=False
    ):
        problem = PoseProblem(
            figure, actor.skin, [term], PosePrior(figure, figure.articulation.only(limb), pose, 1.0)
        )
        found.append((limb, minimise(problem, pose, 0.5 * figure.unit, 10)))
    return found
