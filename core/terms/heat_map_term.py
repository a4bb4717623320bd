"""The detection term of Elhayek et al. 2015: heat-maps read near the body's projected landmarks."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..body import landmarks
from ..body.kinematics import PosedSkeleton
from ..evidence.network.heat_maps import read_heat_maps
from ..evidence.network.landmark_network import Detection2D, detect_landmarks
from ..evidence.people.multi_view import TOLERANCE, landmark_rays
from ..evidence.people.triangulation import Rays, resolve_flips
from ..evidence.roi.view_crop import ViewCrop
from ..geometry import fast_projection
from ..thread_pool import parallel_map
from .landmark_term import LandmarkCue, landmark_term
from .ray_term import score_ray_fit
from .support.constraints import Term
from .support.cue import FitScore
from .support.frame_context import FrameContext


@dataclass(frozen=True)
class HeatMapOptions:
    """How the heat-maps are read."""

    position_sigma: float = 0.12  # metres on an adult, of a landmark from where it is expected
    max_missing_fraction: float = 0.25  # of limb joints with no heat, before a second scale is run
    second_scale: float = 1.25  # the second crop's side over the first's
    fallback_weight: float = 0.5  # of the regressed position, for a landmark with no heat


_OPTIONS = HeatMapOptions()


class HeatMapCue(LandmarkCue):
    """Each landmark at its heat-map's posterior mean, given where the body puts it.

    The network runs once a view, and at a second scale only where the first is weak.
    """

    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        self._views: list[tuple[ViewCrop, Ints, list[Detection2D]]] = []
        self.detections = context.network.detections if context.network else None
        if context.network is None or (detections := self.detections) is None:
            return
        self._markers, self._has_masks = context.network.markers, bool(context.network.masked_views)
        view_crops = {view_crop.name: view_crop for view_crop in context.view_crops}
        seen = [(view_crops[name].roi.camera, s) for name, s in detections.detections_2d.items()]
        points = context.predicted.points(self._markers)
        reference = detections.person.points if detections.person else points
        orders = resolve_flips(landmark_rays(seen), reference, TOLERANCE * landmarks.reach(points))
        self._views = [
            (view_crops[camera.name], order, [detection_2d])
            for (camera, detection_2d), order in zip(seen, orders, strict=True)
        ]

        def add_second_scale(view: int) -> None:
            view_crop, _, scales = self._views[view]
            assert view_crop.view_frame.picture is not None
            if (
                self._read(view, reference)[1][landmarks.LIMB_JOINTS] == 0
            ).mean() > _OPTIONS.max_missing_fraction:
                crop = replace(scales[0].crop, side=_OPTIONS.second_scale * scales[0].crop.side)
                scales.append(detect_landmarks(view_crop.view_frame.picture, crop))

        parallel_map(add_second_scale, range(len(self._views)))

    def _read(self, view: int, points: Floats) -> tuple[Floats, Floats]:
        """Pixels (33, 2) and heat (33,) near world points, each from the scale with most heat."""
        view_crop, order, scales = self._views[view]
        camera, expected = (
            view_crop.roi.camera,
            fast_projection.project(view_crop.roi.camera, points),
        )
        depth = np.linalg.norm(points.mean(0) - camera.position)
        sigma = float(
            _OPTIONS.position_sigma * self.context.body_model.unit * max(camera.focal) / depth
        )
        readings = [read_heat_maps(detection_2d, order, expected, sigma) for detection_2d in scales]
        pixels, heat = map(np.array, zip(*readings, strict=True))
        best = heat.argmax(0), np.arange(landmarks.COUNT)
        return pixels[best], heat[best]

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        if self.detections is None or (
            rough and len(self.context.view_crops) > 2 and self._has_masks
        ):  # with three masks or more, the rough round needs no heat-maps
            return super().terms(posed, rough)
        points, regressed = posed.points(self._markers), self.detections.rays
        directions, weights = regressed.directions.copy(), regressed.weights.copy()
        for view, (view_crop, order, scales) in enumerate(self._views):
            pixels, heat = self._read(view, points)
            refined = fast_projection.rays(view_crop.roi.camera, pixels)
            directions[view, heat > 0] = refined[heat > 0]
            visibility = np.max([each.visibility for each in scales], axis=0)[order]
            weights[view] = np.where(
                heat > 0,
                heat * visibility,
                _OPTIONS.fallback_weight * weights[view],
            )
        rays = Rays(regressed.origins, directions, weights)
        return [landmark_term(self._markers, rays, self.context.body_model.unit, rough)]

    def score_fit(self, posed: PosedSkeleton) -> FitScore | None:
        if self.detections is None:
            return None
        rays = self.detections.rays
        return score_ray_fit(self.context.body_model, posed, self._markers, landmarks.SIGMAS, rays)
