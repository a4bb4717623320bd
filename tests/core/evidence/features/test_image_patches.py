import cv2
import numpy as np

from rigtrace.core.evidence.features.image_patches import ImagePatches, translation_warps
from support.moving import region


def test_patches_are_found_under_a_warp_and_another_light(walk):
    grey = cv2.cvtColor(region(walk.cameras[0][0]), cv2.COLOR_BGR2GRAY)
    pixels = cv2.goodFeaturesToTrack(grey[60:-60, 60:-60], 30, 0.05, 15)[:, 0].astype(int) + 60
    affine = np.array([[1.1, 0.08, -25.3], [-0.05, 0.95, 14.6]])
    later = cv2.convertScaleAbs(cv2.warpAffine(grey, affine, (400, 300)), alpha=0.7, beta=20)
    true = pixels @ affine[:, :2].T + affine[:, 2]
    patches = ImagePatches.cut(grey, pixels)
    places, scores = patches.align(later, translation_warps(np.add(true, (1, -0.8))))
    assert np.median(np.linalg.norm(places[:, :, 2] - true, axis=1)) < 0.15
    assert np.median(scores) > 0.98
    routes = np.stack(
        [translation_warps(np.add(true, (shift, 0))) for shift in (-20, 0, 20)], axis=1
    )[:, None]
    routes[..., :2] = affine[:, :2]
    assert np.median(np.abs(patches.sweep(later, routes)[0][:, 0, 2] - true[:, 0])) < 0.8
