"""The hull of a ball, whose right answer is known, from sound and faulty masks."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from rigtrace.core.evidence.frames.frame_reader import ViewFrame
from rigtrace.core.evidence.roi.view_crop import ViewCrop
from rigtrace.core.evidence.silhouettes.visual_hull import visual_hull
from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.job.job import View
from support import synthetic

CENTRE, RADIUS = np.array([0.1, -0.05, 0.9]), 0.4
BOX = CENTRE + np.array([[-0.7], [0.7]])
DIRECTIONS = np.random.default_rng(0).normal(size=(300, 3))
BALL = CENTRE + RADIUS * DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)


def hull(cameras=None, spoil=None):
    views = []
    for camera in cameras or synthetic.camera_ring(6):
        pixels = np.stack(np.meshgrid(*map(np.arange, camera.size)), axis=-1)
        misses = np.linalg.norm(np.cross(camera.rays(pixels), CENTRE - camera.position), axis=-1)
        mask = np.clip(128 + 255 * (RADIUS - misses) / 0.007, 0, 255).astype(np.uint8)
        if spoil and not views:
            spoil(mask, camera.project(CENTRE).astype(int))
        roi = RoiCamera.around(camera, BALL, 0.3, 1.75)
        view_crop = ViewCrop(ViewFrame(View(camera), camera, None, mask, None, {}), roi)
        views.append((roi, view_crop.silhouette_from_mask(mask)))
    return visual_hull(views, BOX, 1.0)


def heights(cloud):
    return np.linalg.norm(cloud.points - CENTRE, axis=1) - RADIUS


def largest_gap(cloud):
    return np.linalg.norm(BALL[:, None] - cloud.points, axis=-1).min(1).max()


def test_its_points_lie_on_the_ball_and_point_outward():
    cloud = hull()
    assert heights(cloud).min() > -0.003
    assert heights(cloud).max() < 0.05  # six cones leave corners of a tenth of the radius
    assert ((cloud.points - CENTRE) * cloud.normals).sum(1).min() > 0.9 * RADIUS
    assert largest_gap(cloud) < 0.13


@pytest.mark.parametrize(("offset", "radius", "value"), [(0, 2, 0), (-72, 5, 255)], ids=str)
def test_a_hole_or_a_speck_in_one_mask_adds_no_points(offset, radius, value):
    cloud = hull(spoil=lambda mask, at: cv2.circle(mask, (at + offset).tolist(), radius, value, -1))
    assert np.abs(heights(cloud)).max() < 0.05


def test_what_one_mask_leaves_out_is_kept_by_the_others():
    def behead(mask, at):
        mask[: at[1] - 15] = 0

    assert largest_gap(hull(spoil=behead)) < 0.15


def test_a_view_says_nothing_of_what_is_outside_its_picture():
    cameras = synthetic.camera_ring(3)
    cameras[0] = replace(cameras[0], size=(320, 160))
    cloud = hull(cameras)
    assert (cloud.points[:, 2] < CENTRE[2] - 0.8 * RADIUS).sum() > 10
    assert np.median(np.abs(heights(cloud))) < 0.02


def test_one_view_has_no_hull():
    assert len(hull(synthetic.camera_ring(6)[:1])) == 0
