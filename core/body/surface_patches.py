"""The proxy's surface cut into patches, with their neighbours and the bones they are bound to."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from .body_model import BodyModel
from .decimation import area_normals
from .kinematics import PosedSkeleton, Skin
from .skeleton import Pose

PATCHES = 200
_SAMPLES = 3600
_LLOYD_STEPS = 5
# Metres by which opposite sides, and the flesh of different bones, count as further apart.
_FACING, _BONES = 0.015, 0.04
_NEIGHBOURS = 7  # of a sample
_BLENDED = 4  # patches that a vertex follows
_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square


@dataclass(frozen=True, eq=False)
class SurfacePatches:
    """Made of samples spread evenly by area, so that a coarse mesh does as well as a fine one.

    Samples are in the order of their patches.
    """

    corners: Ints  # (S, 3) the proxy's triangle under each sample, wound outward
    shares: Floats  # (S, 3)
    owners: Ints  # (S,) the patch
    starts: Ints  # (K + 1,) where each patch's samples begin
    limbs: Ints  # (S,) the solved bone
    pairs: Ints  # (E, 2) neighbouring patches
    followed: Ints  # (P, 4) the patches that each of the proxy's vertices follows
    blend: Floats  # (P, 4)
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
        """The samples' places and unit normals (S, 3) in the world."""
        points = posed.points(skin)
        return self.sampled(points), _unit(area_normals(points, self.corners))


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30)


def _scatter(points: Floats, triangles: Ints) -> tuple[Ints, Floats, float]:
    """Each sample's corners and shares, and the whole area."""
    areas = np.cumsum(np.linalg.norm(area_normals(points, triangles), axis=1))
    index = np.arange(_SAMPLES) + 0.5
    spots = index[:, None] / [_PLASTIC, _PLASTIC**2] % 1
    spots = np.where(spots.sum(1, keepdims=True) > 1, 1 - spots, spots)
    under = np.searchsorted(areas, index / _SAMPLES * areas[-1])
    return triangles[under], np.column_stack([1 - spots.sum(1), spots]), float(areas[-1])


def _cluster(features: Floats, count: int) -> Ints:
    """(S,) by k-means from the farthest points. No cluster is empty."""
    seeds, nearest = [0], np.full(len(features), np.inf)
    squares = (features**2).sum(1)
    while len(seeds) < count:
        last = seeds[-1]
        nearest = np.minimum(nearest, squares - 2 * features @ features[last] + squares[last])
        seeds.append(int(nearest.argmax()))
    centres = features[seeds]
    for _ in range(_LLOYD_STEPS):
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
    places, bones, bindings = list(skeleton.rest[solved, :3, 3]), list(solved), []
    for joint, bone in enumerate(solved):
        ends = np.flatnonzero(above == bone).tolist()
        own = np.flatnonzero(votes.argmax(1) == bone)
        if len(own) and not ends:
            ends = [len(places)]
            places.append(2 * rest[limbs == bone].mean(0) - places[joint])
            bones.append(bone)
        bindings += [(patch, joint, end) for patch in own for end in ends]
    markers = Skin.markers(np.reshape(places, (-1, 3)), np.array(bones, int))
    return markers, np.array(bindings, int).reshape(-1, 3)


def make_patches(body_model: BodyModel) -> SurfacePatches:
    skin, triangles = body_model.proxy.skin, body_model.proxy.topology.triangles.astype(np.int32)
    if not body_model.faces_outward:
        triangles = triangles[:, ::-1]
    points = body_model.posed(Pose.rest(len(body_model.skeleton))).points(skin)
    points = points * body_model.size / np.ptp(points, axis=0).max()
    corners, shares, area = _scatter(points, triangles)

    solved, limb_of = np.unique(
        np.maximum(body_model.articulation.groups[0], 0), return_inverse=True
    )
    weights = np.zeros((len(points), len(solved)))
    np.add.at(weights, (np.arange(len(points))[:, None], limb_of[skin.bones]), skin.weights)
    vertices = np.hstack(
        [points / body_model.unit, _FACING * body_model.proxy.normals, _BONES * weights]
    )
    features = np.einsum("sk,skd->sd", shares, vertices[corners])
    owners = _cluster(features, PATCHES)
    order = np.argsort(owners, kind="stable")
    corners, shares, features, owners = (a[order] for a in (corners, shares, features, owners))
    limbs = solved[features[:, 6:].argmax(1)]

    tree = cKDTree(features)
    near = owners[tree.query(features, _NEIGHBOURS + 1)[1]]
    pairs = np.sort(np.column_stack([np.repeat(owners, near.shape[1]), near.ravel()]), axis=1)
    pairs = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)

    starts = np.searchsorted(owners, np.arange(owners[-1] + 2))
    centres = np.add.reduceat(features, starts[:-1]) / np.diff(starts)[:, None]
    distances, followed = cKDTree(centres).query(vertices, _BLENDED + 1)
    # A patch's say falls to nothing just as another takes its place, so there are no creases.
    blend = (1 - distances[:, :-1] / (distances[:, -1:] + 1e-30)) ** 2 + 1e-9
    rest = np.einsum("sk,skd->sd", shares, skin.rest[corners])
    return SurfacePatches(
        corners,
        shares,
        owners,
        starts,
        limbs,
        pairs,
        followed[:, :-1],
        blend / blend.sum(1, keepdims=True),
        *_skeleton(body_model, rest, limbs, owners),
        (area / _SAMPLES) ** 0.5,
    )
