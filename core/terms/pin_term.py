"""A pinned joint should lie on the ray through its pin."""

import numpy as np

from ..body.kinematics import PosedSkeleton, Skin
from .support.constraints import Constraints, FixedTerm, Term
from .support.cue import Cue

_SIGMA = 0.0003  # metres; small, so that a pin outweighs all other terms
_TOLERANCE = 1e3  # metres; large, so that a pin is never an outlier


class PinCue(Cue):
    """The ray constraints of the pins that the artist set in this frame."""

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        context = self.context
        cameras = {view_crop.name: view_crop.view_frame.camera for view_crop in context.view_crops}
        pins = [
            pin for pin in context.actor.pins if pin.frame == context.frame and pin.view in cameras
        ]
        if not pins:
            return []
        bones = np.array([pin.bone for pin in pins])
        rows = Constraints.on_rays(
            Skin.markers(context.body_model.skeleton.rest[bones, :3, 3], bones),
            np.arange(len(pins)),
            np.array([cameras[pin.view].position for pin in pins]),
            np.array([cameras[pin.view].rays(np.array(pin.pixel)) for pin in pins]),
            np.full(len(pins), (_SIGMA * context.body_model.unit) ** -2),
            np.full(len(pins), _TOLERANCE),
        )
        return [FixedTerm(rows)]
