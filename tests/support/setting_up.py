"""Landmark tracks as the network gives them, videos of boards, and a way to run a set-up task."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np

from rigtrace.core.body.default_body import default_body
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.calibration.landmark_tracks.landmark_track import MIRROR, LandmarkTrack, pair
from rigtrace.core.calibration.landmark_tracks.limb_lengths import used_landmarks
from rigtrace.core.geometry import rotations
from rigtrace.core.geometry.camera_update import updated_camera, with_pose
from rigtrace.core.job.job import Job, Setup, View
from rigtrace.core.worker.task_table import run as run_job

from .synthetic import camera_ring, write_video

FPS = 30
KNOCK = np.array([0.012, 0.012, 0.015, 0, 0, 0])


def run_task(task, views, frames, fps, actors=(), **setup):
    job = Job(tuple(views), tuple(actors), tuple(frames), fps, task=task, setup=Setup(**setup))
    return list(run_job(job))


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def turn(vector):
    return rotations.to_matrix(rotations.from_vector(np.asarray(vector, float)))


@cache
def dancer():
    return default_body()


@cache
def dance(frames=90):
    """(F, L, 3): the default body wandering and turning on flat feet, waving arms and one leg."""
    rest = used_landmarks(dancer(), Pose.rest(len(dancer().skeleton)))
    rest[:, 2] += 0.03  # the network's heels and toes are higher than a rig's
    random, time = np.random.default_rng(1), np.arange(frames) / FPS

    def wave(size):
        rates, phases = random.uniform(1, 5, (3, 1)), random.uniform(0, 6, (3, 1))
        return size * np.sin(rates * time + phases).mean(axis=0)

    points = np.tile(rest, (frames, 1, 1))
    limbs = [(side, "elbow", "wrist") for side in (0, 1)]
    limbs += [(side, "shoulder", "elbow", "wrist") for side in (0, 1)]
    for side, joint, *carried in [*limbs, (0, "hip", "knee", "ankle", "heel", "toe")]:
        swings = np.column_stack([wave(1.0), wave(1.0) * (joint != "hip"), 0 * time])
        pivot, moved = points[:, [pair(joint)[side]]], [pair(part)[side] for part in carried]
        points[:, moved] = pivot + (points[:, moved] - pivot) @ turn(swings).swapaxes(1, 2)
    spins = turn(np.outer(wave(2.0), [0, 0, 1]))
    return points @ spins.swapaxes(1, 2) + np.column_stack([wave(1), wave(1), 0 * time])[:, None]


def ring(count=4):
    return camera_ring(count, (960, 720), extent=2.8)


def landmark_track(camera, points, start=0, end=None, seed=0):
    """With a pixel of noise, some wild landmarks, and a short stretch of left for right."""
    random = np.random.default_rng(seed)
    pixels = camera.project(points[start:end])
    pixels += random.normal(0, 1, pixels.shape)
    wild = random.random(pixels.shape[:2]) < 0.02
    pixels[wild] += random.normal(0, 40, (wild.sum(), 2))
    flip = random.integers(len(pixels) - 4)
    pixels[flip : flip + 4] = pixels[flip : flip + 4, MIRROR]
    return LandmarkTrack(np.arange(len(pixels)) / FPS, pixels, np.ones(pixels.shape[:2])).smoothed()


def tracks(cameras, starts=None):
    starts = starts or [0] * len(cameras)
    return [
        landmark_track(c, dance(), at, seed=i) for i, (c, at) in enumerate(zip(cameras, starts))
    ]


def overhead(count):
    """Cameras that look down on the board from a metre or so."""
    cameras = []
    for index, camera in enumerate(camera_ring(count, (640, 480))):
        target, angle = np.array([0.2, -0.15, 0]), 2.1 * index
        way = np.array([0.5 * np.cos(angle), 0.5 * np.sin(angle), -0.95])
        forward = way / np.linalg.norm(way)
        right = np.cross(forward, [0, 0, 1]) / np.linalg.norm(forward[:2])
        turn = np.array([right, np.cross(forward, right), forward])
        cameras.append(replace(with_pose(camera, turn, target - way), focal=(600.0, 600.0)))
    return cameras


def board_picture(board, marker=None, legacy=False, cell=48):
    """With a white margin of one square."""
    size = tuple(cell * count for count in board.squares)
    if marker:
        markers = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
        pattern = cv2.aruco.CharucoBoard(board.squares, 1.0, marker, markers)
        pattern.setLegacyPattern(legacy)
        picture = pattern.generateImage(size)
    else:
        picture = (255 * ((np.indices(size[::-1]) // cell).sum(axis=0) % 2)).astype(np.uint8)
    return np.pad(picture, cell, constant_values=255)


def film_board(folder, cameras, board, count=10, tilt=0.45, **pattern):
    """Views of a board waved above the origin, and then laid there with its corner on it."""
    picture, random = board_picture(board, **pattern), np.random.default_rng(2)
    cell, middle = 48, np.array([*board.squares, 0]) * board.square / 2
    lying = np.diag([1.0, -1.0, -1.0])
    poses = []
    for _ in range(count - 1):
        spin = turn(random.uniform(-tilt, tilt, 3)) @ turn([0, 0, random.uniform(-3, 3)]) @ lying
        poses.append((spin, lying @ middle + random.uniform(-0.2, 0.2, 3) - spin @ middle))
    poses.append((lying, np.zeros(3)))
    views = []
    for camera in cameras:
        rays = camera.rays(np.stack(np.meshgrid(*map(np.arange, camera.size)), axis=-1))
        frames = []
        for spin, shift in poses:
            eye, ways = (camera.position - shift) @ spin, rays @ spin
            hits = eye[:2] - ways[..., :2] * eye[2] / ways[..., 2:]
            where = ((hits / board.square + 1) * cell - 0.5).astype(np.float32)
            grey = cv2.remap(picture, where, None, cv2.INTER_LINEAR, borderValue=120)
            frames.append(cv2.cvtColor(cv2.GaussianBlur(grey, (0, 0), 0.6), cv2.COLOR_GRAY2BGR))
        write_video(folder / f"{camera.name}.avi", frames, FPS, "MJPG")
        views.append(View(camera, folder / f"{camera.name}.avi"))
    return views


def uncalibrated(camera):
    return replace(camera, focal=(1.0, 1.0), camera_from_world=np.eye(4))


def knocked(job):
    views = list(job.views)
    views[1] = replace(views[1], camera=updated_camera(views[1].camera, KNOCK))
    return replace(job, views=tuple(views))


def lit(count, *flashes):
    levels = 80 + 10 * np.sin(np.arange(count) / 15) + np.random.default_rng(count).random(count)
    levels[list(flashes)] += 40
    return levels
