"""A frame's point cloud or mesh as evenly spread, oriented points round an actor."""

from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats
from ...body.decimation import area_normals
from ...errors import RigtraceError
from ...formats.point_clouds import Cloud, Scan, read_scan

_CELL = 0.02  # metres between the points that are kept
_PER_CELL = 3  # points drawn on a mesh
_MOST_DRAWN = 200_000
_NEIGHBOURS = 10  # that give a point its normal
_FEWEST = 30
_NEAR = 0.04  # metres
_COVERED = 0.3  # of the body, at least; a single depth camera sees more


def _inside(points: Floats, box: Floats) -> Bools:
    return ((points > box[0]) & (points < box[1])).all(-1)


def _drawn(scan: Scan, box: Floats, cell: float) -> tuple[Floats, Floats]:
    """Points spread by area over the triangles that reach the box, and their normals."""
    corners = scan.vertices[scan.triangles]
    near = (corners.max(1) > box[0]).all(1) & (corners.min(1) < box[1]).all(1)
    near &= np.isfinite(corners).all((1, 2))
    normals = area_normals(scan.vertices, scan.triangles[near])
    areas = np.cumsum(np.append(0, np.linalg.norm(normals, axis=1)))
    count = int(min(_PER_CELL * areas[-1] / cell**2, _MOST_DRAWN))
    under = np.searchsorted(areas, (np.arange(count) + 0.5) / max(count, 1) * areas[-1]) - 1
    shares = np.random.default_rng(0).dirichlet(np.ones(3), count)
    return np.einsum("nk,nkd->nd", shares, corners[near][under]), normals[under]


def scanned(path: Path, box: Floats, unit: float) -> Cloud:
    """The part within `box` (2, 3)."""
    scan, cell = read_scan(path), _CELL * unit
    points, normals = (
        _drawn(scan, box, cell) if len(scan.triangles) else (scan.vertices, scan.normals)
    )
    kept = np.flatnonzero(_inside(points, box))
    cells = ((points[kept] - box[0]) / cell).astype(np.int64) @ [1, 1 << 20, 1 << 40]
    kept = kept[np.unique(cells, return_index=True)[1]]
    if len(kept) < _FEWEST:
        return Cloud.empty()
    points = points[kept]
    distances, near = cKDTree(points).query(points, _NEIGHBOURS)
    areas = np.minimum(np.pi * distances[:, -1] ** 2 / _NEIGHBOURS, (3 * cell) ** 2)
    if normals is not None:
        normals = normals[kept]
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        if (usable := lengths[:, 0] > 0).mean() > 0.5:
            normals = normals / np.where(usable[:, None], lengths, 1)
            # By the divergence theorem, this is three times the volume if they point outward.
            outward = (normals * (points - points.mean(0))).sum(1)[usable] @ areas[usable] >= 0
            return Cloud(points, normals if outward else -normals, areas).take(usable)
    around = points[near] - points[near].mean(1, keepdims=True)
    return Cloud(points, np.linalg.eigh(around.swapaxes(1, 2) @ around)[1][..., 0], areas, False)


def require_on_body(path: Path, cloud: Cloud, places: Floats, unit: float) -> None:
    """Refuses a cloud, read from `path`, that leaves nearly all the surface's `places` bare."""
    if len(cloud) and np.mean(cKDTree(cloud.points).query(places)[0] < _NEAR * unit) > _COVERED:
        return
    raise RigtraceError(
        f"{path}: {_extent(read_scan(path).vertices)}, and do not fit the actor at "
        f"{_place(places.mean(0))}. Export it in metres with Z up, and pose the rig on it."
    )


def _place(point: Floats) -> str:
    return f"({', '.join(f'{value:.2f}' for value in point)})"


def _extent(vertices: Floats) -> str:
    if not len(vertices := vertices[np.isfinite(vertices).all(1)]):
        return "its points are missing"
    return f"its points lie between {_place(vertices.min(0))} and {_place(vertices.max(0))}"
