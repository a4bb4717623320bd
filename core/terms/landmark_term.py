"""The landmark term: the body's landmarks should lie on the rays through the pose network's."""

from ..body import landmarks
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.people.triangulation import Rays
from .ray_term import TOLERANCE, ray_term
from .support.constraints import FixedTerm, Term
from .support.cue import Cue

_ROUGH_TOLERANCE = 8.0  # sigmas; a fast limb may be far from its prediction


def landmark_term(markers: Skin, rays: Rays, unit: float, rough: bool = False) -> FixedTerm:
    """`ray_term` for the network's 33 landmarks. `unit` is the actor's size over an adult's."""
    tolerance = _ROUGH_TOLERANCE if rough else TOLERANCE
    return ray_term(markers, landmarks.SIGMAS * unit, rays, tolerance)


class LandmarkCue(Cue):
    """The landmarks as the network regresses them."""

    needs_network = True

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        network, unit = self.context.network, self.context.body_model.unit
        if network is None or network.detections is None:
            return []
        return [landmark_term(network.markers, network.detections.rays, unit, rough)]
