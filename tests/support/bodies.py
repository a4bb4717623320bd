"""Bodies and poses, moved about."""

from dataclasses import replace

import cv2
import numpy as np

from rigtrace.core.body.body_model import BodyModel, PosedBody
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.geometry import rotations
from rigtrace.core.solvers.patch_system import Nodes

SHEARED = np.array([[-0.02, 0.003, 0, 1], [0, 0.01, 0.002, 2], [0.001, 0, 0.015, 3], [0, 0, 0, 1]])


def with_root(pose, turn, shift):
    turns, shifts = pose.rotations.copy(), pose.translations.copy()
    turns[0], shifts[0] = rotations.from_vector(np.array(turn, float)), shift
    return replace(pose, rotations=turns, translations=shifts)


def in_world(body, matrix):
    return replace(body, skeleton=replace(body.skeleton, world_from_armature=matrix))


def turned(pose, joint, vector):
    turns = pose.rotations.copy()
    turns[joint] = rotations.multiply(turns[joint], rotations.from_vector(np.array(vector, float)))
    return replace(pose, rotations=turns)


def moved(body, place, heading=0.0):
    world = np.eye(4)
    world[:3, :3], world[:3, 3] = cv2.Rodrigues(np.array([0, 0, heading]))[0], place
    return replace(body, skeleton=replace(body.skeleton, world_from_armature=world))


def posed_body(name, body, pose=None):
    pose = pose or Pose.rest(len(body.skeleton))
    body_model = BodyModel(body, pose)
    return PosedBody(name, body_model, body_model.posed(pose), body_model.proxy.skin)


def shaken_nodes(centres, random):
    turns = np.tile(np.eye(3), (len(centres), 1, 1))
    return Nodes(turns, centres).advance(random.normal(0, 0.1, (len(centres), 6)))
