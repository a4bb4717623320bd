"""What every format of keypoints is read into."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats

_FARTHEST = 1e6  # pixels


@dataclass(frozen=True, eq=False)
class Keypoints:
    """One camera's. A point that was not found is (0, 0) with confidence 0."""

    layout: str  # for the user
    names: tuple[str, ...]
    frames: dict[int, Floats]  # (P, K, 3) by frame: everyone's x and y in pixels, and confidence

    def people(self, frame: int) -> Floats:
        return self.frames.get(frame, np.zeros((0, len(self.names), 3)))

    def everyone(self) -> Floats:
        """(N, K, 3) of all frames."""
        return np.concatenate([np.zeros((0, len(self.names), 3)), *self.frames.values()])


def tidied(people: Floats) -> Floats:
    """(P, K, 3) with each detector's way of saying "not found" made one, and no empty person."""
    found = (np.abs(people) < _FARTHEST).all(-1) & (people[..., 2] > 0) & people[..., :2].any(-1)
    people = np.where(found[..., None], people, 0.0)
    people[..., 2] = np.minimum(people[..., 2], 1)
    return people[found.any(-1)]
