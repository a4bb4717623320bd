"""What each quality setting spends its time on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quality:
    actor_pixels: int  # finer pictures than this, over the actor's size, are shrunk
    vertices: int  # of the proxy
    fine_rounds: int  # of finding correspondences and solving, after the rough one
    fine_steps: int  # of Gauss-Newton in each
    detections_per_second: float  # by the pose network, in each view
    masks_need_flow: bool  # texture is followed even where there are masks or plates


QUALITIES = {
    "draft": Quality(220, 1000, 1, 2, 15, False),
    "normal": Quality(340, 2400, 1, 5, 30, True),
    "best": Quality(600, 4000, 2, 8, 240, True),
}
