"""The detection term of Elhayek et al. 2015: heat-maps read round the body's own landmarks."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..body import landmarks
from ..body.kinematics import Posed
from ..evidence.network.heat_maps import read_heat
from ..evidence.network.landmark_network import Sighting, look
from ..evidence.people.multi_view import TOLERANCE, sight_rays
from ..evidence.people.triangulation import Rays, unflip
from ..evidence.roi.view_crop import Shot
from ..geometry import fast_projection
from ..thread_pool import in_parallel
from .landmark_term import JointCue, joint_term
from .ray_verdict import judge_rays
from .support.constraints import Term
from .support.cue import Moment, Verdict

_SPREAD = 0.12  # metres on an adult, of a landmark from where it is expected
_WEAK = 0.25  # the share of limb joints with no heat from which a second scale is tried
_SECOND_SCALE = 1.25
_COLD_TRUST = 0.5  # in the network's regressed guess, for a landmark with no heat


class HeatMapCue(JointCue):
    """Takes the network's crops, flips, offsets and silhouettes from `JointCue`: use one of them.

    The network runs once a view, and at a second scale only where the first is weak.
    """

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment)
        self._views: list[tuple[Shot, Ints, list[Sighting]]] = []
        if (detections := self.detections) is None:
            return
        shots = {shot.name: shot for shot in moment.shots}
        seen = [(shots[name].window.camera, s) for name, s in detections.sightings.items()]
        points = moment.predicted.points(self._markers)
        agreed = detections.person.points if detections.person else points
        orders = unflip(sight_rays(seen), agreed, TOLERANCE * landmarks.reach(points))
        self._views = [
            (shots[camera.name], order, [sighting])
            for (camera, sighting), order in zip(seen, orders, strict=True)
        ]

        def look_again(view: int) -> None:
            shot, _, scales = self._views[view]
            assert shot.exposure.picture is not None
            if (self._read(view, agreed)[1][landmarks.LIMB_JOINTS] == 0).mean() > _WEAK:
                crop = replace(scales[0].crop, side=_SECOND_SCALE * scales[0].crop.side)
                scales.append(look(shot.exposure.picture, crop))

        in_parallel(look_again, range(len(self._views)))

    def _read(self, view: int, points: Floats) -> tuple[Floats, Floats]:
        """Pixels (33, 2) and heat (33,) near world points, each from its hottest scale."""
        shot, order, scales = self._views[view]
        camera, expected = shot.window.camera, fast_projection.project(shot.window.camera, points)
        depth = np.linalg.norm(points.mean(0) - camera.position)
        spread = float(_SPREAD * self.moment.figure.unit * max(camera.focal) / depth)
        readings = [read_heat(sighting, order, expected, spread) for sighting in scales]
        pixels, heat = map(np.array, zip(*readings, strict=True))
        best = heat.argmax(0), np.arange(landmarks.COUNT)
        return pixels[best], heat[best]

    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        if self.detections is None or (
            rough and len(self.moment.shots) > 2 and self._outlined
        ):  # many masks do the rough work
            return super().terms(posed, rough)
        points, guessed = posed.points(self._markers), self.detections.rays
        directions, weights = guessed.directions.copy(), guessed.weights.copy()
        for view, (shot, _, _) in enumerate(self._views):
            pixels, heat = self._read(view, points)
            directions[view, heat > 0] = fast_projection.rays(shot.window.camera, pixels)[heat > 0]
            weights[view] = np.where(heat > 0, heat, _COLD_TRUST * weights[view])
        rays = Rays(guessed.origins, directions, weights)
        return [joint_term(self._markers, rays, self.moment.figure.unit, rough)]

    def judge(self, posed: Posed) -> Verdict | None:
        if self.detections is None:
            return None
        rays = self.detections.rays
        return judge_rays(self.moment.figure, posed, self._markers, landmarks.SPREADS, rays)
