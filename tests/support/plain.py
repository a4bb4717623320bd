"""Slow and obvious versions of what the core computes."""

import numpy as np

from rigtrace.core.geometry.raster import Raster


def central_differences(function, size, step=1e-5):
    columns = [function(step * axis) - function(-step * axis) for axis in np.eye(size)]
    return np.stack(columns, axis=-1) / (2 * step)


def drawn(screen, body_model, size):
    return Raster(size).draw(screen, body_model.proxy.topology.triangles)
