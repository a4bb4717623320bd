"""The default body making hand signs, other rigs' hands, and keypoints of them."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.body.default_body import default_body, shape_space
from rigtrace.core.body.kinematics import Kinematics, Skin
from rigtrace.core.body.skeleton import Pose, Skeleton
from rigtrace.core.geometry import rotations
from rigtrace.core.hands.hand_kinematics import AVERAGE_HAND
from rigtrace.core.hands.hand_tracking import HandTracker
from rigtrace.core.job.job import Actor, Job, Motion, Settings, View
from rigtrace.core.trajectory.sensors import Sensors

from . import keypoints, synthetic

FINGERS, SIDES = ("Thumb", "Index", "Middle", "Ring", "Pinky"), ("Left", "Right")
CAMERAS = synthetic.camera_ring(3, (1600, 1600))
human = cache(default_body)
model_of = cache(lambda body: BodyModel(body, Pose.rest(len(body.skeleton)), 600))


def bone(name, body=None):
    return (body or human()).skeleton.names.index(f"mixamorig:{name}")


def renamed(body, name_of):
    """`name_of(side, finger, joint)` names the finger bones; fingers are from 0, joints from 1."""

    def name(old):
        found = re.fullmatch(r"mixamorig:(Left|Right)Hand([A-Za-z]+)(\d)", old)
        return name_of(found[1], FINGERS.index(found[2]), int(found[3])) if found else old

    skeleton = replace(body.skeleton, names=tuple(map(name, body.skeleton.names)))
    return replace(body, skeleton=skeleton)


def without(body, pattern):
    """The body without the bones that match, whose flesh goes to their parents."""
    skeleton = body.skeleton
    kept = np.array([not re.search(pattern, name) for name in skeleton.names])
    owners = np.where(skeleton.ancestry.T & kept, np.cumsum(kept) - 1, -1).max(1)
    parents = np.where(skeleton.parents < 0, -1, owners[skeleton.parents])[kept]
    names = tuple(np.array(skeleton.names)[kept].tolist())
    return replace(
        body,
        skeleton=Skeleton.unconstrained(names, parents, skeleton.rest[kept]),
        bones=owners[body.bones].astype(body.bones.dtype),
    )


def with_bone(body, name, parent, head, child=None):
    """The body with a bone that has no flesh, under `parent` and above `child` if one is given."""
    old, at = body.skeleton, len(body.skeleton) if child is None else child
    rest = np.eye(4)
    rest[:3, 3] = head
    parents = np.insert(old.parents + (old.parents >= at), at, parent)
    parents[at + 1 : at + 2] = at
    names = (*old.names[:at], name, *old.names[at:])
    skeleton = Skeleton.unconstrained(names, parents, np.insert(old.rest, at, rest, axis=0))
    return replace(
        body, skeleton=skeleton, bones=(body.bones + (body.bones >= at)).astype(np.int32)
    )


def sign(curls, roll=0.0, sides=SIDES):
    """The default body with each finger's joints bent by `curls` (5,), and its forearms rolled."""
    skeleton = human().skeleton
    pose, heads = Pose.rest(len(skeleton)), skeleton.rest[:, :3, 3]

    def turn(name, axis, angle):
        local = axis @ skeleton.rest[bone(name), :3, :3] / np.linalg.norm(axis)
        pose.rotations[bone(name)] = rotations.from_vector(angle * local)

    for side in sides:
        across = heads[bone(f"{side}HandPinky1")] - heads[bone(f"{side}HandIndex1")]
        for finger, curl in zip(FINGERS[1:], curls[1:]):
            along = skeleton.rest[bone(f"{side}Hand{finger}1"), :3, 1]
            hinge = (across - along * (along @ across)) * (1 if side == "Left" else -1)
            for joint, share in enumerate((0.8, 1.0, 0.65), 1):
                turn(f"{side}Hand{finger}{joint}", hinge, share * curl)
        thumb = heads[bone(f"{side}HandThumb3")] - heads[bone(f"{side}HandThumb2")]
        for joint in (2, 3):
            turn(f"{side}HandThumb{joint}", np.cross(thumb, across), 0.5 * curls[0])
        turn(f"{side}ForeArm", heads[bone(f"{side}Hand")] - heads[bone(f"{side}ForeArm")], roll)
    return pose


POINTING = (1.0, 0.0, 1.3, 1.3, 1.3)


@cache
def _markers():
    source, heads = shape_space().source, human().skeleton.rest[:, :3, 3]
    spans = np.subtract(*np.split(source.points[-2 * len(heads) :], 2)[::-1])
    rest, bones = [], []
    for side in SIDES:
        rest.append(heads[bone(f"{side}Hand")])
        bones.append(bone(f"{side}Hand"))
        for finger in FINGERS:
            chain = [bone(f"{side}Hand{finger}{joint}") for joint in (1, 2, 3)]
            rest += [*heads[chain], heads[chain[2]] + spans[chain[2]]]
            bones += [*chain, chain[2]]
    return Skin.markers(np.array(rest), np.array(bones))


def points(pose):
    """(2, 21, 3) the default body's wrists, finger joints and tips."""
    return Kinematics(human().skeleton).posed(pose).points(_markers()).reshape(2, 21, 3)


def landmarks(pose):
    """`points`, with the wrists and the knuckles where detectors put them."""
    found = points(pose).copy()
    palms = found[:, 9:10] - found[:, :1]
    found[:, :1] += AVERAGE_HAND.wrist_offset * palms
    found[:, 5::4] += AVERAGE_HAND.knuckle_offset * palms
    return found


def write_keypoints(folder, poses, change=None, whole_body=False):
    """A take of keypoints alone. `change(view, row, hands)` alters what is seen (2, 21, 3)."""
    random, names = np.random.default_rng(0), keypoints.NAMES
    if whole_body:
        names = (*keypoints.LAYOUTS["COCO-17"], *names[-6:])
    synthetic.write_calibration(folder / "calibration.toml", CAMERAS)
    bodies = {id(pose): pose for pose in poses}
    bodies = {key: keypoints.human_points(human(), pose, names) for key, pose in bodies.items()}
    for view, camera in enumerate(CAMERAS):
        (files := folder / "keypoints" / camera.name).mkdir(parents=True)
        for row, pose in enumerate(poses):
            hands = np.array([keypoints.seen(camera, each) for each in landmarks(pose)])
            hands[..., :2] += random.normal(0, 1, (2, 21, 2))
            left, right = change(view, row, hands) if change else hands
            body = keypoints.seen(camera, bodies[id(pose)])
            lists = {"pose": body, "hand_left": left, "hand_right": right}
            if whole_body:
                lists = {"pose": np.vstack([body, np.ones((68, 3)), left, right])}
            person = {f"{key}_keypoints_2d": each.ravel().tolist() for key, each in lists.items()}
            (files / f"{row:04}.json").write_text(json.dumps({"people": [person]}))
    return tuple(View(each, keypoints=folder / "keypoints" / each.name) for each in CAMERAS)


def track(views, count, body=None, start=None, hands="on", **fields):
    """The motion, the tracker and its records, for a body that was tracked standing in `start`."""
    body = body or human()
    start = start or Pose.rest(len(body.skeleton))
    frames = tuple(range(1, count + 1))
    job = Job(views, (Actor("A", body, start, **fields),), frames, 30.0, Settings(hands=hands))
    holds = job.actors[0].holds
    poses = [
        start.with_bones(holds[f].bones, holds[f].pose) if f in holds else start for f in frames
    ]
    channels = map(np.array, zip(*(pose.arrays for pose in poses)))
    motion = Motion("A", np.array(frames), *channels, np.zeros((count, len(body.skeleton))))
    tracker = HandTracker(job, [model_of(body)], [motion], Sensors(views, 1.0, None))
    return motion, tracker, list(tracker.track())


def tip_errors(motion, poses):
    """(F, 2) metres, of each hand's worst fingertip."""
    errors = [points(motion.pose(row)) - points(pose) for row, pose in enumerate(poses)]
    return np.linalg.norm(np.array(errors)[:, :, 4::4], axis=-1).max(-1)
