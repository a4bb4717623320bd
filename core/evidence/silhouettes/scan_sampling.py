"""Resamples a frame's point cloud or mesh to evenly spaced, oriented points round an actor."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats
from ...body.decimation import area_normals
from ...errors import RigtraceError
from ...formats.point_clouds import Cloud, Scan, read_scan


@dataclass(frozen=True)
class ScanSamplingOptions:
    """Tuning of scan resampling, and of the check that a scan lies on the body."""

    voxel_size: float = 0.02  # metres; one point is kept per voxel
    samples_per_voxel: int = 3  # points sampled on a mesh per voxel_size² of area
    max_mesh_samples: int = 200_000  # points sampled on one mesh
    neighbours: int = 10  # points from which a normal and an area are estimated
    min_points: int = 30  # with fewer, the cloud counts as empty
    coverage_distance: float = 0.04  # metres within which a scan point covers the body
    min_coverage: float = 0.3  # fraction of the body; a single depth camera sees more


_OPTIONS = ScanSamplingOptions()


def _inside(points: Floats, box: Floats) -> Bools:
    return ((points > box[0]) & (points < box[1])).all(-1)


def _sample_mesh(scan: Scan, box: Floats, voxel_size: float) -> tuple[Floats, Floats]:
    """Points (N, 3) sampled by area on the triangles that overlap the box, and their normals."""
    corners = scan.vertices[scan.triangles]
    overlapping = (corners.max(1) > box[0]).all(1) & (corners.min(1) < box[1]).all(1)
    overlapping &= np.isfinite(corners).all((1, 2))
    normals = area_normals(scan.vertices, scan.triangles[overlapping])
    areas = np.cumsum(np.append(0, np.linalg.norm(normals, axis=1)))
    count = int(
        min(_OPTIONS.samples_per_voxel * areas[-1] / voxel_size**2, _OPTIONS.max_mesh_samples)
    )
    faces = np.searchsorted(areas, (np.arange(count) + 0.5) / max(count, 1) * areas[-1]) - 1
    barycentrics = np.random.default_rng(0).dirichlet(np.ones(3), count)
    return np.einsum("nk,nkd->nd", barycentrics, corners[overlapping][faces]), normals[faces]


def sample_scan(path: Path, box: Floats, unit: float) -> Cloud:
    """Read a scan, and voxel-downsample the part within `box` (2, 3). `unit` is `BodyModel.unit`.

    Without usable normals, unoriented ones are estimated by PCA of each point's neighbours.
    """
    scan, voxel_size = read_scan(path), _OPTIONS.voxel_size * unit
    points, normals = (
        _sample_mesh(scan, box, voxel_size)
        if len(scan.triangles)
        else (scan.vertices, scan.normals)
    )
    kept = np.flatnonzero(_inside(points, box))
    voxels = ((points[kept] - box[0]) / voxel_size).astype(np.int64) @ [1, 1 << 20, 1 << 40]
    kept = kept[np.unique(voxels, return_index=True)[1]]
    if len(kept) < _OPTIONS.min_points:
        return Cloud.empty()
    points = points[kept]
    distances, neighbours = cKDTree(points).query(points, _OPTIONS.neighbours)
    areas = np.minimum(np.pi * distances[:, -1] ** 2 / _OPTIONS.neighbours, (3 * voxel_size) ** 2)
    if normals is not None:
        normals = normals[kept]
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        if (valid := lengths[:, 0] > 0).mean() > 0.5:
            normals = normals / np.where(valid[:, None], lengths, 1)
            # By the divergence theorem, this is three times the volume if they point outward.
            outward = (normals * (points - points.mean(0))).sum(1)[valid] @ areas[valid] >= 0
            return Cloud(points, normals if outward else -normals, areas).take(valid)
    centred = points[neighbours] - points[neighbours].mean(1, keepdims=True)
    return Cloud(points, np.linalg.eigh(centred.swapaxes(1, 2) @ centred)[1][..., 0], areas, False)


def require_on_body(path: Path, cloud: Cloud, body_points: Floats, unit: float) -> None:
    """Raise if the cloud read from `path` is near too few of the `body_points` (N, 3)."""
    if (
        len(cloud)
        and np.mean(cKDTree(cloud.points).query(body_points)[0] < _OPTIONS.coverage_distance * unit)
        > _OPTIONS.min_coverage
    ):
        return
    raise RigtraceError(
        f"{path}: {_describe_extent(read_scan(path).vertices)}, and do not fit the actor at "
        f"{_format_point(body_points.mean(0))}. "
        "Export it in metres with Z up, and pose the rig on it."
    )


def _format_point(point: Floats) -> str:
    return f"({', '.join(f'{value:.2f}' for value in point)})"


def _describe_extent(vertices: Floats) -> str:
    if not len(vertices := vertices[np.isfinite(vertices).all(1)]):
        return "its points are missing"
    low, high = _format_point(vertices.min(0)), _format_point(vertices.max(0))
    return f"its points lie between {low} and {high}"
