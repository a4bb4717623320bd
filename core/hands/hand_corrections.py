"""Tracked hands in a motion that is solved again after a correction, without the footage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Bools
from ..body.body_model import BodyModel
from ..body.fingers import finger_bones
from ..body.humanoid import SIDES, recognise
from ..body.skeleton import Pose
from ..job.job import Actor, Job, Motion
from .hand_motion import HandMotion
from .hand_observer import HandRays
from .hand_rig import hand_rig


def with_body_pins(actor: Actor) -> Actor:
    """The actor without the pins on tracked fingers."""
    if not (actor.pins and actor.keyed_fingers):
        return actor
    fingers = finger_bones(actor.body, recognise(actor.body.skeleton))
    pins = tuple(pin for pin in actor.pins if not fingers[pin.bone])
    return actor if pins == actor.pins else replace(actor, pins=pins)


def keep_hands(
    job: Job, actor: Actor, model: BodyModel, starts: Sequence[Pose], motion: Motion, held: Bools
) -> None:
    """Turn the palms of `motion` back to where they were in `starts`, and meet pins on fingers.

    The body's stored observations hardly show a palm. `held` (F, J) bones stay as they are.
    """
    for rig in filter(None, (hand_rig(model, side) for side in SIDES)):
        pinned = {pin.frame for pin in actor.pins if pin.bone in rig.landmarks}
        for row, frame in enumerate(motion.frames.tolist()):
            pose = rig.with_palm_of(motion.pose(row), starts[row], held[row])
            motion.rotations[row] = pose.rotations
            if frame in pinned and not held[row].all():
                channels = (np.array([each]) for each in (frame, *pose.arrays, motion.doubt[row]))
                single = Motion(motion.actor, *channels)
                hand = HandMotion(job, replace(actor, start=pose), rig, single)
                list(hand.solve(HandRays.empty(1, 1), stride=1))
                motion.rotations[row] = single.rotations[0]
