import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import minimize

from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.job.baking import AnimatedMesh, BakeActor
from rigtrace.core.texturing import shot_blending
from rigtrace.core.texturing.atlas import Atlas
from rigtrace.core.texturing.bake_surface import Surface
from rigtrace.core.texturing.exposure import solve_gains
from rigtrace.core.texturing.filling import fill
from rigtrace.core.texturing.registration_2d import align_to_colours
from rigtrace.core.texturing.shots import take_shot
from support import synthetic
from support.textures import separate_uvs


def surface_of(vertices, triangles):
    uvs = separate_uvs(len(triangles))
    mesh = AnimatedMesh(
        "A", vertices[None], 0 * vertices[None, :, 0], triangles, 0 * triangles[:, 0], uvs
    )
    surface = Surface(BakeActor("A", (mesh,), np.ones(1, bool)))
    return surface, Atlas.of(triangles, uvs, 512).points


def shots_of(*changes):
    """The mannequin's points, and a shot of a random pattern after each change to it."""
    body, camera = synthetic.mannequin(), synthetic.camera_ring(1, (400, 400))[0]
    surface, points = surface_of(body.vertices, body.triangles)
    roi = RoiCamera.around(camera, body.vertices, 0.1, 1.75)
    pattern = cv2.resize(
        np.random.default_rng(0).integers(40, 200, (80, 80, 3), np.uint8), (400, 400)
    )
    shots = [take_shot(0, roi, change(pattern), surface, 0, [])[0] for change in changes]
    for shot in shots:
        shot.prepare()
    return surface, points, shots


def test_texels_are_those_whose_centres_lie_in_the_triangle():
    uvs = np.random.default_rng(0).uniform(0, 1, (1, 3, 2))
    atlas = Atlas.of(np.array([[0, 1, 2]]), uvs, 64)
    rows, columns = np.divmod(np.arange(64 * 64), 64)
    centres = np.column_stack([(columns + 0.5) / 64, 1 - (rows + 0.5) / 64, np.ones(64 * 64)])
    shares = centres @ np.linalg.inv(np.column_stack([uvs[0], np.ones(3)]))
    assert atlas.pixels.tolist() == np.flatnonzero((shares >= 0).all(axis=1)).tolist()
    assert np.allclose(atlas.points.shares, shares[atlas.pixels], atol=1e-3)


def test_sampling_matches_a_plain_projection_and_skips_the_far_side():
    surface, points, (shot,) = shots_of(np.copy)
    samples = shot_blending.sample_shots([shot], points)[0]
    seen = samples[:, 6] > 0
    places = np.einsum("nk,nkd->nd", points.shares, surface.reference[points.corners])[seen]
    x, y, depth = shot.roi.matrix[:, :3] @ places.T + shot.roi.matrix[:, 3:]
    plain = map_coordinates(shot.picture[..., 1].astype(float), [y / depth, x / depth], order=1)
    assert 0.1 < seen.mean() < 0.5 and np.allclose(samples[seen, 4], plain, atol=0.05)


def test_the_median_kernel_nears_the_plain_minimum():
    rng = np.random.default_rng(0)
    rows = np.vstack([rng.normal(100, 4, (9, 3)), rng.normal(220, 4, (3, 3))])
    weights = rng.uniform(0.5, 1, 12)
    plain = minimize(lambda x: weights @ np.linalg.norm(rows - x, axis=1), rows.mean(axis=0)).x
    assert np.allclose(shot_blending._geometric_median(rows, weights, 12, 0.1), plain, atol=1)


def test_detail_comes_from_the_sharp_shot():
    _, points, shots = shots_of(np.copy, lambda picture: cv2.GaussianBlur(picture, (0, 0), 2))
    shot_blending.weigh_shots(shots, points)
    sharp, blurred = shot_blending.sample_shots(shots, points)
    seen = sharp[:, 6] > 0.3
    blended = shot_blending.blend(shots, points)[0][seen]
    assert (
        np.abs(blended - sharp[seen, 3:6]).mean()
        < 0.3 * np.abs(blended - blurred[seen, 3:6]).mean()
    )


def test_flow_brings_a_displaced_shot_onto_the_others():
    _, points, (true, off) = shots_of(np.copy, lambda picture: np.roll(picture, 1, axis=1))
    colours = shot_blending.blend([true], points)[0]

    def error():
        samples = shot_blending.sample_shots([off], points)[0]
        return np.abs(samples[:, 3:6] - colours)[samples[:, 6] > 0.3].mean()

    before = error()
    align_to_colours(off, points, colours)
    assert error() < 0.5 * before


def test_gains_are_found_along_a_chain_of_overlaps_despite_outliers():
    rng = np.random.default_rng(0)
    truth, exposures = rng.uniform(40, 160, (600, 3)), rng.uniform(0.7, 1.4, (5, 3))
    colours = truth * exposures[:, None] + rng.normal(0, 1, (5, 600, 3))
    colours[rng.random((5, 600)) < 0.1] = (230, 20, 20)
    weights = (np.abs(np.arange(600) - 100 * np.arange(1, 6)[:, None]) < 100).astype(float)
    matched = solve_gains(colours, weights, np.arange(5)) * exposures
    assert np.allclose(matched, matched.mean(axis=0), rtol=0.03)


def test_filling_follows_the_surface_across_split_vertices_and_reaches_loose_pieces():
    # Two strips a centimetre apart, of triangles that share no vertex, and a loose triangle.
    cell = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 0, 0), (1, 1, 0), (0, 1, 0)]) * 0.1
    strips = [np.add(cell, (0.1 * k, 0, z)) for z in (0, 0.01) for k in range(10)]
    vertices = np.vstack([*strips, cell[:3] - (0, 0, 0.3)])
    surface, points = surface_of(vertices, np.arange(len(vertices)).reshape(-1, 3))
    x, _, z = np.einsum("nk,nkd->dn", points.shares, vertices[points.corners])
    truth = np.where((z > 0.005)[:, None], (200.0, 0, 0), (0, 0, 200.0))
    seen = np.where(z > 0.005, x > 0.8, (x < 0.2) & (z > -0.1))
    assert np.allclose(fill(surface, points, truth * seen[:, None], 1.0 * seen), truth, atol=1)
