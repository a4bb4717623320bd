"""The common in-memory form of all keypoint formats."""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Floats

HAND_POINTS = 21  # the wrist, then three joints and the tip of each finger, from the thumb on
_MAX_COORDINATE = 1e6  # pixels; a larger value means "not detected"


@dataclass(frozen=True, eq=False)
class Keypoints:
    """One camera's 2D keypoints. An undetected point is (0, 0) with confidence 0."""

    layout: str  # the layout's name, for the user
    names: tuple[str, ...]
    frames: dict[int, Floats]  # (P, K, 3) by frame: each person's x and y in pixels, and confidence
    # (H, 21, 3) by frame, likewise: everyone's left hands, then everyone's right hands.
    hands: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    def people(self, frame: int) -> Floats:
        """(P, K, 3) detections in one frame."""
        return self.frames.get(frame, np.zeros((0, len(self.names), 3)))

    def all_detections(self) -> Floats:
        """(N, K, 3) detections of all frames."""
        return np.concatenate([np.zeros((0, len(self.names), 3)), *self.frames.values()])


def normalise_missing(people: Floats) -> Floats:
    """(P, K, 3) with undetected points zeroed, confidence at most 1, and empty people dropped."""
    valid = (
        (np.abs(people) < _MAX_COORDINATE).all(-1) & (people[..., 2] > 0) & people[..., :2].any(-1)
    )
    people = np.where(valid[..., None], people, 0.0)
    people[..., 2] = np.minimum(people[..., 2], 1)
    return people[valid.any(-1)]
