"""Limb poses proposed by the pose network, for errors that silhouettes do not show.

A hand that touches someone, or lies on its own chest, can drift with no contour error.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools
from ...body import landmarks
from ...body.body_model import PosedBody
from ...body.limb_chains import limb_chains
from ...body.skeleton import Pose
from ...evidence.people.actor_detections import ActorDetections, detect
from ...evidence.people.multi_view import ViewImage
from ...solvers.gauss_newton import PoseProblem, minimise
from ...terms.landmark_term import landmark_term
from ...terms.pose_prior import PosePrior
from ...terms.support.frame_context import FrameContext


@dataclass(frozen=True)
class NetworkProposalOptions:
    """When a detected joint is far enough from the body's to propose a new limb pose."""

    max_views: int = 4  # that the network is run on
    min_error: float = 0.11  # metres from a joint triangulated from three views or more
    min_two_view_error: float = 0.25  # metres from one triangulated from two
    min_confidence: float = 0.7  # of the joint or the ray, from 0 to 1


_OPTIONS = NetworkProposalOptions()


def detect_in_clearest_views(context: FrameContext, actor: PosedBody) -> ActorDetections | None:
    """Run the pose network on the actor, in the views where the others occlude it least."""
    markers = actor.body_model.landmarks
    if markers is None:
        return None
    centre = actor.centre
    others = [other.centre for other in context.present_actors.values() if other.name != actor.name]

    def clearance(view_image: ViewImage) -> float:
        ray = (centre - view_image.camera.position) / np.linalg.norm(
            centre - view_image.camera.position
        )
        gaps = (
            np.linalg.norm(np.cross(o - centre, ray)) + 0.5 * (o - centre) @ ray for o in others
        )
        return float(min(gaps, default=0.0))

    view_frames = [view_crop.view_frame for view_crop in context.view_crops]
    view_images = [ViewImage(e.camera, e.picture) for e in view_frames if e.picture is not None]
    clearest = sorted(view_images, key=clearance, reverse=True)[
        : 2 * _OPTIONS.max_views if others else None
    ]
    chosen = clearest[:: max(1, len(clearest) // _OPTIONS.max_views)][: _OPTIONS.max_views]
    return detect(chosen, actor.posed.points(markers))


def propose_limb_poses(
    actor: PosedBody, prior: PosePrior, detections: ActorDetections
) -> list[tuple[Bools, Pose]]:
    """Each limb (J,) whose detected joints are far from the body, and a pose fitted to them."""
    body_model, person, pose = actor.body_model, detections.person, actor.posed.pose
    markers, free = body_model.landmarks, prior.articulation.mask(prior.articulation.bones)
    if person is None or markers is None:
        return []
    errors = np.linalg.norm(person.points - actor.posed.points(markers), axis=1)
    # Two wrong detections can still triangulate, so without a third the threshold is higher.
    threshold = _OPTIONS.min_error if len(person.detections_2d) > 2 else _OPTIONS.min_two_view_error
    disagrees = (errors > threshold * body_model.unit) & (
        person.confidences > _OPTIONS.min_confidence
    )
    joints = landmarks.LIMB_JOINTS[disagrees[landmarks.LIMB_JOINTS]]
    term, found = landmark_term(markers, detections.rays, body_model.unit, rough=True), []
    for limb in limb_chains(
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
