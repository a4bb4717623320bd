"""The next pose, by third-order autoregression on the steps between the last ones."""

from collections.abc import Sequence

import numpy as np

from ..body.articulation import Articulation
from ..body.skeleton import Pose
from ..geometry import rotations

HISTORY = 8  # poses
_ORDER = 3
_USUAL = np.array([0.7, 0.0, 0.0])  # most of the last step again
_STUBBORNNESS = 0.3  # of the data's own weight
_MOST_SPEED_UP = 1.2


def predict(articulation: Articulation, poses: Sequence[Pose]) -> Pose:
    """vₜ = Σₖ aₖ·vₜ₋ₖ, with one a fitted to all the joints' turns and one to the shifts."""
    turns = np.array([pose.rotations[articulation.rotated] for pose in poses])
    places = np.array([pose.translations[articulation.moved] for pose in poses])
    parts = rotations.between(turns[:-1], turns[1:]), np.diff(places, axis=0) / articulation.stride
    steps = np.concatenate(parts, axis=1).reshape(len(poses) - 1, len(articulation))
    padded = np.vstack([np.zeros((_ORDER, len(articulation))), steps])
    lags = np.stack([padded[_ORDER - 1 - k : len(padded) - k] for k in range(_ORDER)], axis=-1)
    step = np.zeros(len(articulation))
    for part in np.split(np.arange(len(step)), [3 * len(articulation.rotated)]):
        inputs, outputs = lags[_ORDER:-1, part].reshape(-1, _ORDER), steps[_ORDER:, part].ravel()
        gram = inputs.T @ inputs
        ridge = (_STUBBORNNESS * np.trace(gram) / _ORDER + 1e-12) * np.eye(_ORDER)
        step[part] = lags[-1, part] @ np.linalg.solve(
            gram + ridge, inputs.T @ outputs + ridge @ _USUAL
        )
    fastest = _MOST_SPEED_UP * np.abs(lags[-1]).max(1, initial=0)
    return articulation.advance(poses[-1], np.clip(step, -fastest, fastest))
