"""Keypoint files, as other detectors write them."""

import json

import numpy as np

from rigtrace.core.body.keypoint_bones import place_keypoint_markers
from rigtrace.core.formats.keypoints.layouts import LAYOUTS

from . import synthetic

NAMES = LAYOUTS["BODY_25"]
BODY = synthetic.mannequin()
POSES = synthetic.motion(BODY, 12)


def human_points(body, pose, names):
    """(K, 3) in the world."""
    marks, skeleton = place_keypoint_markers(names, body, {}), body.skeleton
    assert marks.names == tuple(names)
    moves = (skeleton.posed(pose) @ np.linalg.inv(skeleton.rest))[marks.bones, :3]
    return np.einsum("lij,lj->li", moves[..., :3], marks.rest) + moves[..., 3]


def write_openpose(folder, frames, first=0):
    """Each frame is a list of people (K, 3)."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, people in enumerate(frames, first):
        listed = [{"pose_keypoints_2d": np.ravel(person).tolist()} for person in people]
        (folder / f"take2_{number:012}_keypoints.json").write_text(json.dumps({"people": listed}))


def write_deeplabcut(path, names, frames):
    """`frames` is (F, animals, K, 3)."""
    columns = [
        ("model", f"animal{animal}", name, coord)
        for animal in range(len(frames[0]))
        for name in names
        for coord in ("x", "y", "likelihood")
    ]
    rows = [*zip(("scorer", "individuals", "bodyparts", "coords"), *columns)]
    rows += [(number, *np.ravel(animals)) for number, animals in enumerate(frames)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def seen(camera, points):
    return np.column_stack([camera.project(points), np.full(len(points), 0.9)])


def keypoint_take(folder, cameras=3, change=None, poses=POSES, body=BODY):
    """`change(view, frame, points)` gives everyone that the view reports, in the world."""
    ring, change = synthetic.camera_ring(cameras), change or (lambda view, frame, at: [at])
    synthetic.write_calibration(folder / "calibration.toml", ring)
    truth = [human_points(body, pose, NAMES) for pose in poses]
    for view, camera in enumerate(ring):
        frames = [[seen(camera, p) for p in change(view, n, at)] for n, at in enumerate(truth, 1)]
        write_openpose(folder / "keypoints" / camera.name, frames)
    return synthetic.SyntheticTake(folder, body, poses, ring, 30)
