import cv2
import numpy as np

from rigtrace.core.evidence.features.optical_flow import track_patches
from support.pictures import blotches, turned_pair


def test_flow_follows_turned_patches_from_a_poor_guess(random):
    *pictures, motion = turned_pair(random)
    pyramids = [[picture, cv2.pyrDown(picture)] for picture in pictures]
    starts = np.mgrid[60:140:10, 60:140:10].reshape(2, -1).T
    truth = starts @ motion[:, :2].T + motion[:, 2]
    warps, flat = np.tile(motion[:, :2], (len(starts), 1, 1)), np.ones((100, 100), np.float32)
    tracks = track_patches(
        *pyramids, flat, starts, truth + np.array([2, -1.5]), warps, 0.05, (1, 0)
    )
    assert len(tracks.found) > 0.8 * len(starts)
    assert np.median(np.linalg.norm(tracks.pixels - truth[tracks.found], axis=1)) < 0.2
    assert (np.linalg.eigvalsh(tracks.information) > 0).all()
    unrelated = [blotches(random, 0, 255)[..., 0].copy()]
    assert len(
        track_patches(pyramids[0], unrelated, flat, starts, truth, warps, 0.05, (0,)).found
    ) < 0.15 * len(starts)
