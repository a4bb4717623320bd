"""Each body part's histograms of Lab's a and b, against those that it had in earlier frames.

V = Σ over parts of their share of the pixels · the mean over a and b of (1 − Σₖ √(hₖ·h̃ₖ)), which
is Bhattacharyya's distance. L is left out, because it changes with the light.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ...arrays import Floats, Image, Ints
from ...body.skeleton import Pose
from ...geometry.raster import Raster
from ...jit import kernel
from .likelihood import Canvas, LikelihoodInputs, PartLikelihood

_BINS = 64  # per channel
_BIN_WIDTH = 2  # units of a and b; clothes are seldom beyond ±64
_LEARNING_RATE = 0.1  # λ, per frame
_COLOUR_SIGMA = 12.0  # Lab levels, of the bilateral filter


@kernel
def _count(faces: Ints, parts: Ints, bins: Image, histograms: Floats) -> None:
    for y in range(faces.shape[0]):
        for x in range(faces.shape[1]):
            if faces[y, x] >= 0 and bins[y, x, 0] < _BINS:
                for channel in range(2):
                    histograms[parts[faces[y, x]], channel, bins[y, x, channel]] += 1


def _binned(canvas: Canvas) -> Image:
    """(H, W, 2) the bins of a and b, or `_BINS` at invalid pixels."""
    lab = cv2.bilateralFilter(cv2.cvtColor(canvas.colour, cv2.COLOR_BGR2Lab), 5, _COLOUR_SIGMA, 2)
    bins = np.clip((lab[..., 1:].astype(int) - 128) // _BIN_WIDTH + _BINS // 2, 0, _BINS - 1)
    return np.where(canvas.known[..., None] > 127, bins, _BINS).astype(np.uint8)


class Colour(PartLikelihood):
    """The model is kept as counts, so that a part that was barely seen barely changes it."""

    weight = 2.0

    def __init__(self, inputs: LikelihoodInputs) -> None:
        super().__init__(inputs)
        self._bins = [_binned(canvas) for canvas in inputs.canvases]
        self._parts = np.unique(inputs.parts, return_inverse=True)[1].astype(np.int32)
        self._model = inputs.context.state.cues.part_histograms

    @property
    def has_evidence(self) -> bool:
        return super().has_evidence and self._model is not None and bool(self._model.any())

    def _histograms(self, drawings: Sequence[Raster]) -> Floats:
        """(parts, 2, bins) counts, over all views."""
        histograms = np.zeros((self._parts.max() + 1, 2, _BINS), np.float32)
        for drawn, bins in zip(drawings, self._bins, strict=True):
            _count(drawn.faces, self._parts, bins, histograms)
        return histograms

    def rendering_cost(self, drawings: Sequence[Raster]) -> float:
        assert self._model is not None
        seen, sizes = self._histograms(drawings), self._model.sum(2)
        coefficients = np.sqrt(seen * self._model).sum(2) * np.sqrt(sizes / (seen.sum(2) + 1e-9))
        return 1 - float(coefficients.sum() / sizes.sum())

    def learn(self, pose: Pose) -> None:
        seen = self._histograms(self.inputs.draw(pose))
        if self._model is not None:
            seen = (1 - _LEARNING_RATE) * self._model + _LEARNING_RATE * seen
        self.inputs.context.state.cues.part_histograms = seen.astype(np.float32)
