"""What the pose network would detect, and how far a result is from the truth."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy.special import logit

from rigtrace.core.body import landmarks
from rigtrace.core.evidence.network.landmark_network import HEAT_CELLS
from rigtrace.core.evidence.people.multi_view import triangulate_person
from rigtrace.core.geometry import rotations

from . import synthetic

CAMERAS = synthetic.camera_ring(5, (1000, 1000))
JOINTS = landmarks.LIMB_JOINTS
CELLS = np.stack(np.meshgrid(*[np.arange(HEAT_CELLS)] * 2), axis=-1) / HEAT_CELLS


def detection(camera, points, seed=0):
    noise = np.random.default_rng([seed, *camera.name.encode()]).normal(0, 2, (33, 2))
    clear = dict.fromkeys(("confidences", "visibility"), np.ones(33))
    return camera, SimpleNamespace(pixels=camera.project(points) + noise, **clear)


def turned_camera(camera, vector):
    turn = np.eye(4)
    turn[:3, :3] = rotations.to_matrix(rotations.from_vector(np.array(vector, float)))
    return replace(camera, camera_from_world=turn @ camera.camera_from_world)


def people_seen_by(true, points, told=CAMERAS):
    """One person at four places, filmed by the `true` cameras and triangulated with the `told`."""
    places = [points + np.array([x, y, 0]) for x in (-0.3, 0.3) for y in (-0.3, 0.3)]
    return [
        triangulate_person([(a, detection(b, place, seed)[1]) for a, b in zip(told, true)], place)
        for seed, place in enumerate(places)
    ]


def worst_error(person, points):
    return np.linalg.norm(person.points - points, axis=1).max()


def apart(a, b):
    return np.linalg.norm(a[JOINTS] - b[JOINTS], axis=1).mean()


def logits(crop, pixels, height=0.9):
    """(64, 64, L), with a peak at each of the pixels (L, 2)."""
    squares = ((crop.to_picture(CELLS)[:, :, None] - pixels) ** 2).sum(-1)
    return logit(1e-4 + height * np.exp(-squares / (2 * (1.3 * crop.side / HEAT_CELLS) ** 2)))
