"""Slow and obvious versions of what the core computes."""

import numpy as np

from rigtrace.core.geometry.raster import Raster


def central_differences(function, size, step=1e-5):
    columns = [function(step * axis) - function(-step * axis) for axis in np.eye(size)]
    return np.stack(columns, axis=-1) / (2 * step)


def drawn(screen, body_model, size):
    return Raster(size).draw(screen, body_model.proxy.topology.triangles)


def dense_equations(equations):
    """`NormalEquations` as one Hessian and one gradient: the frames' unknowns, then the shared."""
    frames, span, size, _ = equations.bands.shape
    blocks = np.zeros((frames, size, frames, size))
    for frame, lag in np.ndindex(frames, span):
        if frame + lag < frames:
            blocks[frame, :, frame + lag] = equations.bands[frame, lag].T
            blocks[frame + lag, :, frame] = equations.bands[frame, lag]
    border, corner = equations.border.reshape(frames * size, -1), equations.corner
    banded = blocks.reshape(frames * size, -1)
    hessian = np.block([[banded, border[:, :-1]], [border[:, :-1].T, corner[:, :-1]]])
    return hessian, np.append(border[:, -1], corner[:, -1])
