"""The proxy's surface cut into patches, with their neighbours and the bones they are bound to."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from .body_model import BodyModel
from .decimation import area_normals
from .kinematics import PosedSkeleton, Skin
from .skeleton import Pose

_PLASTIC = 1.324717957244746  # the plastic number, for the R2 low-discrepancy sequence


@dataclass(frozen=True)
class SurfacePatchOptions:
    """How the surface is sampled and clustered into patches."""

    patch_count: int = 200  # at most
    sample_count: int = 3600  # over the whole surface
    kmeans_iterations: int = 5  # Lloyd's algorithm
    normal_weight: float = 0.015  # metres per unit of normal; separates opposite sides
    bone_weight: float = 0.04  # metres per unit of skin weight; separates different bones
    sample_neighbours: int = 7  # nearest samples, which define the patches' adjacency
    patches_per_vertex: int = 4  # blended to move a vertex


_OPTIONS = SurfacePatchOptions()


@dataclass(frozen=True, eq=False)
class SurfacePatches:
    """K patches of S samples, uniform by area so that a coarse mesh does as well as a fine one.

    Samples are in the order of their patches.
    """

    corners: Ints  # (S, 3) the proxy's triangle under each sample, wound outward
    shares: Floats  # (S, 3) barycentric coordinates
    owners: Ints  # (S,) the patch
    starts: Ints  # (K + 1,) where each patch's samples begin
    limbs: Ints  # (S,) the solved bone
    pairs: Ints  # (E, 2) neighbouring patches
    followed: Ints  # (P, 4) the patches that each of the proxy's vertices follows
    blend: Floats  # (P, 4) their weights
    joints: Skin  # the solved bones' heads, then the tips of those with no solved child
    bindings: Ints  # (B, 3): a patch, and the joints at the two ends of its bone
    spacing: float  # metres between samples

    def __len__(self) -> int:
        return len(self.starts) - 1

    def sampled(self, values: Floats) -> Floats:
        """By vertex (P, n) → by sample (S, n)."""
        return np.einsum("sk,skd->sd", self.shares, values[self.corners])

    def means(self, values: Floats) -> Floats:
        """By sample (S, n) → by patch (K, n)."""
        return np.add.reduceat(values, self.starts[:-1]) / np.diff(self.starts)[:, None]

    def surface(self, posed: PosedSkeleton, skin: Skin) -> tuple[Floats, Floats]:
        """The samples' positions and unit normals (S, 3) in the world."""
        points = posed.points(skin)
        return self.sampled(points), _unit(area_normals(points, self.corners))


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30)


def _sample_surface(points: Floats, triangles: Ints) -> tuple[Ints, Floats, float]:
    """Each sample's corners and barycentric coordinates, and the total area."""
    areas = np.cumsum(np.linalg.norm(area_normals(points, triangles), axis=1))
    index = np.arange(_OPTIONS.sample_count) + 0.5
    uv = index[:, None] / [_PLASTIC, _PLASTIC**2] % 1
    uv = np.where(uv.sum(1, keepdims=True) > 1, 1 - uv, uv)
    under = np.searchsorted(areas, index / _OPTIONS.sample_count * areas[-1])
    return triangles[under], np.column_stack([1 - uv.sum(1), uv]), float(areas[-1])


def _cluster(features: Floats, count: int) -> Ints:
    """(S,) labels by k-means with farthest-point seeding. No cluster is empty."""
    seeds, nearest = [0], np.full(len(features), np.inf)
    squares = (features**2).sum(1)
    while len(seeds) < count:
        last = seeds[-1]
        nearest = np.minimum(nearest, squares - 2 * features @ features[last] + squares[last])
        seeds.append(int(nearest.argmax()))
    centres = features[seeds]
    for _ in range(_OPTIONS.kmeans_iterations):
        owners = ((centres**2).sum(1) - 2 * features @ centres.T).argmin(1)
        _, owners, sizes = np.unique(owners, return_inverse=True, return_counts=True)
        centres = np.eye(len(sizes))[owners].T @ features / sizes[:, None]
    return owners


def _skeleton(body_model: BodyModel, rest: Floats, limbs: Ints, owners: Ints) -> tuple[Skin, Ints]:
    """The free joints, and the bindings. A patch of a bone that forks is bound to each branch."""
    skeleton, solved = body_model.skeleton, np.unique(body_model.articulation.bones)
    above = np.where(
        skeleton.parents[solved] < 0,
        -1,
        body_model.articulation.groups[0][skeleton.parents[solved]],
    )
    votes = np.zeros((owners.max() + 1, len(skeleton)))
    np.add.at(votes, (owners, limbs), 1)
    positions, bones, bindings = list(skeleton.rest[solved, :3, 3]), list(solved), []
    for joint, bone in enumerate(solved):
        ends = np.flatnonzero(above == bone).tolist()
        own = np.flatnonzero(votes.argmax(1) == bone)
        if len(own) and not ends:
            ends = [len(positions)]
            positions.append(2 * rest[limbs == bone].mean(0) - positions[joint])
            bones.append(bone)
        bindings += [(patch, joint, end) for patch in own for end in ends]
    markers = Skin.markers(np.reshape(positions, (-1, 3)), np.array(bones, int))
    return markers, np.array(bindings, int).reshape(-1, 3)


def make_patches(body_model: BodyModel) -> SurfacePatches:
    """Sample the proxy at rest, and cluster the samples by position, normal and skin weights."""
    skin, triangles = body_model.proxy.skin, body_model.proxy.topology.triangles.astype(np.int32)
    if not body_model.faces_outward:
        triangles = triangles[:, ::-1]
    points = body_model.posed(Pose.rest(len(body_model.skeleton))).points(skin)
    points = points * body_model.size / np.ptp(points, axis=0).max()
    corners, barycentric, area = _sample_surface(points, triangles)

    solved, limb_of = np.unique(
        np.maximum(body_model.articulation.groups[0], 0), return_inverse=True
    )
    weights = np.zeros((len(points), len(solved)))
    np.add.at(weights, (np.arange(len(points))[:, None], limb_of[skin.bones]), skin.weights)
    vertices = np.hstack(
        [
            points / body_model.unit,
            _OPTIONS.normal_weight * body_model.proxy.normals,
            _OPTIONS.bone_weight * weights,
        ]
    )
    features = np.einsum("sk,skd->sd", barycentric, vertices[corners])
    owners = _cluster(features, _OPTIONS.patch_count)
    order = np.argsort(owners, kind="stable")
    corners, barycentric, features, owners = (
        a[order] for a in (corners, barycentric, features, owners)
    )
    limbs = solved[features[:, 6:].argmax(1)]

    tree = cKDTree(features)
    near = owners[tree.query(features, _OPTIONS.sample_neighbours + 1)[1]]
    pairs = np.sort(np.column_stack([np.repeat(owners, near.shape[1]), near.ravel()]), axis=1)
    pairs = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)

    starts = np.searchsorted(owners, np.arange(owners[-1] + 2))
    centres = np.add.reduceat(features, starts[:-1]) / np.diff(starts)[:, None]
    distances, followed = cKDTree(centres).query(vertices, _OPTIONS.patches_per_vertex + 1)
    # A patch's weight reaches zero just as another replaces it, so there are no creases.
    blend = (1 - distances[:, :-1] / (distances[:, -1:] + 1e-30)) ** 2 + 1e-9
    rest = np.einsum("sk,skd->sd", barycentric, skin.rest[corners])
    return SurfacePatches(
        corners,
        barycentric,
        owners,
        starts,
        limbs,
        pairs,
        followed[:, :-1],
        blend / blend.sum(1, keepdims=True),
        *_skeleton(body_model, rest, limbs, owners),
        (area / _OPTIONS.sample_count) ** 0.5,
    )
