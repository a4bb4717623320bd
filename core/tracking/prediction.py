"""Motion model: predicts the next pose by third-order linear autoregression on pose steps."""

from collections.abc import Sequence

import numpy as np

from ..body.articulation import Articulation
from ..body.skeleton import Pose
from ..geometry import rotations

HISTORY_LENGTH = 8  # past poses that a predictor is given
_ORDER = 3  # past steps that the next one depends on
_PRIOR_COEFFICIENTS = np.array([0.7, 0.0, 0.0])  # damped constant velocity
_RIDGE_WEIGHT = 0.3  # towards those, relative to the mean diagonal of the Gram matrix
_MAX_STEP_RATIO = 1.2  # of each entry of the step to its largest in the last `_ORDER` steps


def predict(articulation: Articulation, poses: Sequence[Pose]) -> Pose:
    """The pose after `poses`, which are oldest first, by the step vₜ = Σₖ aₖ·vₜ₋ₖ.

    Ridge regression fits one set of coefficients a to all rotations, and one to all translations.
    """
    joint_rotations = np.array([pose.rotations[articulation.rotated] for pose in poses])
    translations = np.array([pose.translations[articulation.moved] for pose in poses])
    parts = (
        rotations.between(joint_rotations[:-1], joint_rotations[1:]),
        np.diff(translations, axis=0) / articulation.stride,
    )
    steps = np.concatenate(parts, axis=1).reshape(len(poses) - 1, len(articulation))
    padded = np.vstack([np.zeros((_ORDER, len(articulation))), steps])
    lags = np.stack([padded[_ORDER - 1 - k : len(padded) - k] for k in range(_ORDER)], axis=-1)
    step = np.zeros(len(articulation))
    for part in np.split(np.arange(len(step)), [3 * len(articulation.rotated)]):
        inputs, outputs = lags[_ORDER:-1, part].reshape(-1, _ORDER), steps[_ORDER:, part].ravel()
        gram = inputs.T @ inputs
        ridge = (_RIDGE_WEIGHT * np.trace(gram) / _ORDER + 1e-12) * np.eye(_ORDER)
        step[part] = lags[-1, part] @ np.linalg.solve(
            gram + ridge, inputs.T @ outputs + ridge @ _PRIOR_COEFFICIENTS
        )
    max_step = _MAX_STEP_RATIO * np.abs(lags[-1]).max(1, initial=0)
    return articulation.advance(poses[-1], np.clip(step, -max_step, max_step))
