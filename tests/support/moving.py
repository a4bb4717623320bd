"""Takes from cameras that move through a papered room."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from rigtrace.core.geometry import rotations
from rigtrace.core.geometry.camera import Camera
from rigtrace.core.geometry.lenses import Lens
from rigtrace.core.job.job import Actor, Job, Settings, View

from . import synthetic

FPS = 30.0
_LOW, _HIGH = np.array([-6.0, -6, 0]), np.array([6.0, 6, 6])
_TEXELS = 40  # a metre


def _paper():
    """Cool tiles with a grain, since the mannequin is warm."""
    rng = np.random.default_rng(0)
    shades = rng.uniform(0.35, 1.3, (128, 128, 1)) * rng.uniform(
        (150, 120, 60), (180, 150, 80), (128, 128, 3)
    )
    tiles = cv2.resize(shades, None, fx=11, fy=11, interpolation=cv2.INTER_NEAREST)
    grain = cv2.resize(rng.uniform(0.8, 1.1, (256, 256)), tiles.shape[:2])
    return cv2.GaussianBlur((tiles * grain[..., None]).clip(0, 255).astype(np.uint8), (0, 0), 1)


_PAPER = _paper()


def region(camera, floor=0.0):
    """The empty room as a camera inside it sees it."""
    width, height = camera.size
    coarse = np.stack(np.meshgrid(np.arange(2, width, 5), np.arange(2, height, 5)), axis=-1)
    rays = cv2.resize(camera.rays(coarse), camera.size)
    reaches = (np.where(rays > 0, _HIGH, np.add(_LOW, (0, 0, floor))) - camera.position) / rays
    hits = camera.position + rays * reaches.min(-1, keepdims=True)
    # Each pair of faces takes its own part of the paper.
    wall = reaches.argmin(-1)
    x = np.where(wall == 0, hits[..., 1], hits[..., 0]) + 7 + 10 * wall
    y = np.where(wall == 2, hits[..., 1], hits[..., 2]) + 7 + 5 * wall
    return cv2.remap(_PAPER, *(np.float32(each * _TEXELS) for each in (x, y)), cv2.INTER_LINEAR)


def looking(name, position, turn=(0, 0, 0), target=(0, 0, 0.9)):
    forward = np.subtract(target, position) / np.linalg.norm(np.subtract(target, position))
    right = np.cross(forward, (0, 0, 1)) / np.hypot(*forward[:2])
    matrix = np.eye(4)
    shake = rotations.to_matrix(rotations.from_vector(np.array(turn, float)))
    matrix[:3, :3] = shake @ [right, np.cross(forward, right), forward]
    matrix[:3, 3] = -matrix[:3, :3] @ position
    return Camera(name, (400, 300), (360, 360), (201, 148), matrix, Lens("brown", (-0.12, 0.03)))


def carried(name, angle, frames):
    """A camera for each frame, walking round the mannequin at about 1 m/s and shaking."""
    return [
        looking(
            name,
            (
                3.3 * np.sin(angle + 0.01 * k),
                -3.3 * np.cos(angle + 0.01 * k),
                1.5 + 0.02 * np.sin(k / 2),
            ),
            0.015 * np.sin(np.multiply((0.5, 0.37, 0.3), k) + angle),
        )
        for k in range(frames)
    ]


@dataclass(frozen=True)
class MovingTake:
    body: object
    poses: list
    cameras: list  # for each view, one for each frame
    views: tuple  # with the first frame's cameras

    def joints(self, frame):
        return self.body.skeleton.joints(self.poses[frame - 1])

    def job(self, frames=None, known=False, **settings):
        """With `known`, the views have their true paths."""
        frames = tuple(frames or range(1, len(self.poses) + 1))
        views = tuple(
            replace(view, path={k: c.camera_from_world for k, c in enumerate(own, 1)})
            if known
            else view
            for view, own in zip(self.views, self.cameras)
        )
        actor = Actor("figure", self.body, self.poses[frames[0] - 1])
        return Job(views, (actor,), frames, FPS, Settings(**{"detector": False} | settings))

    def camera_errors(self, job, view):
        """Metres, in each frame of the view's path."""
        solved, true = job.views[view], self.cameras[view]
        return np.array(
            [
                np.linalg.norm(solved.camera_at(f).position - true[f - 1].position)
                for f in solved.path
            ]
        )


def moving_take(folder, cameras, floor=0.0, spoil=lambda name, frame, picture: picture):
    body = synthetic.mannequin()
    poses = synthetic.motion(body, len(cameras[0]))
    meshes = [synthetic.posed_vertices(body, pose) for pose in poses]
    rng = np.random.default_rng(1)
    bones = body.bones[body.triangles[:, 0], 0]
    colours = rng.integers((0, 20, 130), (90, 230, 256), (len(body.skeleton), 3))[bones]
    colours = (colours * rng.uniform(0.75, 1, (len(bones), 1))).astype(int)
    views = []
    for own in cameras:
        name, pictures = own[0].name, []
        for frame, (camera, mesh) in enumerate(zip(own, meshes), 1):
            picture = synthetic.render(
                camera, mesh, body.triangles, colours, region(camera, floor)
            )[0]
            pictures.append(spoil(name, frame, picture))
        synthetic.write_video(folder / f"{name}.mp4", pictures, FPS)
        views.append(View(own[0], folder / f"{name}.mp4"))
    return MovingTake(body, poses, cameras, tuple(views))
