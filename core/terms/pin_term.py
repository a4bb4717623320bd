"""A pinned joint should lie on the ray through its pin."""

import numpy as np

from ..body.kinematics import Posed, Skin
from .support.constraints import Constraints, Fixed, Term
from .support.cue import Cue

_PRECISION = 0.0003  # metres: the artist's word outweighs all the footage
_TOLERANCE = 1e3  # and is never an outlier


class PinCue(Cue):
    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        moment = self.moment
        cameras = {shot.name: shot.exposure.camera for shot in moment.shots}
        pins = [
            pin for pin in moment.actor.pins if pin.frame == moment.frame and pin.view in cameras
        ]
        if not pins:
            return []
        bones = np.array([pin.bone for pin in pins])
        rows = Constraints.on_rays(
            Skin.markers(moment.figure.skeleton.rest[bones, :3, 3], bones),
            np.arange(len(pins)),
            np.array([cameras[pin.view].position for pin in pins]),
            np.array([cameras[pin.view].rays(np.array(pin.pixel)) for pin in pins]),
            np.full(len(pins), (_PRECISION * moment.figure.unit) ** -2),
            np.full(len(pins), _TOLERANCE),
        )
        return [Fixed(rows)]
