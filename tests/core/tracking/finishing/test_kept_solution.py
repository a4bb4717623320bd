import zlib

import numpy as np
import pytest

from rigtrace.core.job import codec
from rigtrace.core.job.observations import ActorObservations, ContourObservation, RayObservation
from rigtrace.core.tracking.finishing.kept_solution import compact_observations


def observations(views, seed):
    """A ring of 900 contour points and 33 random rays in each view."""
    random, rays, contours = np.random.default_rng(seed), {}, {}
    for view in range(views):
        angles = random.uniform(0, 2 * np.pi, 900)
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        points = np.column_stack([160 + 140 * normals, normals, np.ones(900)])
        valid = np.full(800, 255, np.uint8)
        contours[f"cam{view}"] = ContourObservation(random.normal(size=16), points, valid, 1.0)
        directions, pose = random.normal((0, 1, 0), 0.1, (33, 3)), random.normal(0, 0.3, (33, 3))
        rays[f"cam{view}"] = RayObservation(directions, random.random(33), pose)
    return ActorObservations(rays, contours, surface=random.normal(size=(2000, 4)))


@pytest.mark.parametrize(
    ("views", "frames", "limit"),
    [(3, 100, 6000), (30, 100, 7000), (3, 3000, 2000), (30, 3000, 2000)],
)
def test_a_frame_takes_few_bytes_and_every_view_has_its_turn(views, frames, limit):
    kept = [compact_observations(observations(views, row), row, frames) for row in range(32)]
    assert len(zlib.compress(codec.encode(kept))) < limit * len(kept)
    assert len({view for each in kept for view in each.contours}) == views


def test_a_thinned_contour_covers_the_whole_outline():
    full = observations(4, 0)
    kept = compact_observations(full, 0, 100).contours["cam0"].points.astype(float)
    gaps = np.linalg.norm(full.contours["cam0"].points[:, None, :2] - kept[:, :2], axis=2)
    assert gaps.min(0).max() < 0.2
    assert gaps.min(1).max() < 15
