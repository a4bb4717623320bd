"""The pose network's word on limbs that silhouettes cannot vouch for.

A hand that touches someone, or lies on its own chest, can stray with no contour to show it.
"""

import numpy as np

from ...arrays import Bools
from ...body import landmarks
from ...body.body_model import PosedBody
from ...body.skeleton import Pose
from ...evidence.people.actor_detections import ActorDetections, detect
from ...evidence.people.multi_view import ViewImage
from ...solvers.gauss_newton import PoseProblem, minimise
from ...terms.landmark_term import landmark_term
from ...terms.pose_prior import PosePrior
from ...terms.support.frame_context import FrameContext
from .chain_search import chains

_VIEWS = 4
_DISAGREEMENT, _TWO_VIEW_DISAGREEMENT = 0.11, 0.25  # metres
_ONE_VIEW_DISAGREEMENT = 0.2
_SURE = 0.7


def ask(context: FrameContext, actor: PosedBody) -> ActorDetections | None:
    """From the views in which the others are least in the way."""
    markers = actor.body_model.landmarks
    if markers is None:
        return None
    middle = actor.centre
    others = [other.centre for other in context.present_actors.values() if other.name != actor.name]

    def clearance(view_image: ViewImage) -> float:
        ray = (middle - view_image.camera.position) / np.linalg.norm(
            middle - view_image.camera.position
        )
        gaps = (
            np.linalg.norm(np.cross(o - middle, ray)) + 0.5 * (o - middle) @ ray for o in others
        )
        return float(min(gaps, default=0.0))

    view_frames = [view_crop.view_frame for view_crop in context.view_crops]
    view_images = [ViewImage(e.camera, e.picture) for e in view_frames if e.picture is not None]
    clearest = sorted(view_images, key=clearance, reverse=True)[: 2 * _VIEWS if others else None]
    spread = clearest[:: max(1, len(clearest) // _VIEWS)][:_VIEWS]
    return detect(spread, actor.posed.points(markers))


def proposals(
    actor: PosedBody, prior: PosePrior, detections: ActorDetections
) -> list[tuple[Bools, Pose]]:
    """Each limb (J,) that the views agree is somewhere else, and a pose with it there."""
    body_model, person, pose = actor.body_model, detections.person, actor.posed.pose
    markers, free = body_model.landmarks, prior.articulation.mask(prior.articulation.bones)
    if person is None or markers is None:
        return []
    misses = np.linalg.norm(person.points - actor.posed.points(markers), axis=1)
    # Any two guesses meet somewhere, so without a third they must differ from the body by more.
    allowed = _DISAGREEMENT if len(person.detections_2d) > 2 else _TWO_VIEW_DISAGREEMENT
    wrong = (misses > allowed * body_model.unit) & (person.confidences > _SURE)
    if len(person.detections_2d) == 2:  # a joint that one of them cannot see is never sure in space
        rays = detections.rays
        far = rays.distances(actor.posed.points(markers)) > _ONE_VIEW_DISAGREEMENT * body_model.unit
        wrong |= (far & (rays.weights > _SURE)).any(0)
    joints = landmarks.LIMB_JOINTS[wrong[landmarks.LIMB_JOINTS]]
    term, found = landmark_term(markers, detections.rays, body_model.unit, rough=True), []
    for limb in chains(
        body_model, body_model.articulation.mask(markers.bones[joints, 0]), free, whole_body=False
    ):
        problem = PoseProblem(
            body_model,
            actor.skin,
            [term],
            prior.derived(body_model.articulation.only(limb), pose, 1.0),
        )
        found.append((limb, minimise(problem, pose, 0.5 * body_model.unit, 10)))
    return found
