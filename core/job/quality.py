"""The quality presets."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Quality:
    """The parameters that trade speed for accuracy."""

    actor_pixels: int  # maximum pixels across the actor's size; larger images are downsampled
    vertices: int  # of the proxy
    fine_rounds: int  # rounds of matching and solving, after the coarse one
    fine_steps: int  # Gauss-Newton iterations in each
    detections_per_second: float  # by the pose network, in each view
    tracked_rate: float  # frames a second, near which faster footage is tracked
    masks_need_flow: bool  # optical flow is used even where there are masks or plates

    def detected_views(self, views: int, rate: float) -> int:
        """In how many views a lone actor is detected in each frame, at `rate` frames a second."""
        return min(max(round(self.detections_per_second / rate * views), 2), views)


QUALITIES = {
    "draft": Quality(220, 1000, 1, 2, 15, 30, False),
    "normal": Quality(340, 2400, 1, 5, 30, 60, True),
    "best": Quality(600, 4000, 2, 8, 240, math.inf, True),
}
