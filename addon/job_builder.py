"""From the scene to a job: who is tracked, from which pose, and what must be left alone."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from bpy.types import Scene

from ..core.arrays import Bools
from ..core.errors import RigtraceError
from ..core.geometry import rotations
from ..core.job.job import Actor, Hold, Job, Pin, Settings
from .actors import actor_list, corrections, example_motion, keypoint_mapping
from .cameras import camera_animation, views
from .capture import review
from .footage import footage_paths, timing
from .rigs import Rig
from .scene import enum_items
from .scene.properties import claim

_POSED_ANGLE = 1e-3  # radians, and
_POSED_SHARE = 1e-4  # of the body's size, from which a bone counts as posed by hand


@dataclass(frozen=True, eq=False)
class ActorSelection:
    """An actor for the length of a run. It holds no reference to Blender's data."""

    key: int
    rig: Rig
    free: Bools  # (J,) the bones that the run may key
    held: dict[int, Bools] = field(default_factory=dict)  # by frame: those that it may not

    def fixed(self, frame: int) -> Bools:
        return ~self.free | self.held.get(frame, False)


def frame_range(scene: Scene, first: int = 0, last: int = 0) -> range:
    """An end that is 0 is the scene's, or its preview range's, as far as there is footage."""
    start, end = scene.frame_start, scene.frame_end
    if scene.use_preview_range:
        start, end = scene.frame_preview_start, scene.frame_preview_end
    available = scene.rigtrace.last_frame or max(end, last)
    first, last = first or max(start, 1), last or min(end, available)
    if not 1 <= first <= last <= available:
        raise RigtraceError(
            f"Frames {first} to {last} cannot be tracked: the footage has frames 1 to {available}."
        )
    return range(first, last + 1)


def check_frame(scene: Scene) -> None:
    here = scene.frame_current
    if not 1 <= here <= (scene.rigtrace.last_frame or here):
        raise RigtraceError(f"There is no footage at frame {here}.")


def frames_onward(scene: Scene, step: int, first: int = 0, last: int = 0) -> range:
    """From the current frame to one end of the range."""
    here, span = scene.frame_current, frame_range(scene, first, last)
    check_frame(scene)
    frames = range(here, span[-1] + 1) if step > 0 else range(here, span[0] - 1, -1)
    if len(frames) < 2:
        raise RigtraceError(f"The range has no frame {'after' if step > 0 else 'before'} {here}.")
    return frames


def read_subjects(
    scene: Scene, redone: Collection[int], only_selected: bool
) -> list[ActorSelection]:
    """Every actor, since each hides the others; only those with these keys may be changed."""
    subjects = []
    for actor in actor_list.present_actors(scene):
        rig = actor_list.read_actor(actor)
        names = rig.body.skeleton.names
        free = np.full(len(names), actor.key in redone)
        known = review.quality(scene, actor)
        if only_selected:
            keyed = known.keyed_bones() if known else set()
            free &= np.isin(names, list(keyed & actor_list.selected_bones(actor.armature)))
        corrections.adopt_edits(scene, actor)
        subjects.append(ActorSelection(actor.key, rig, free))
    if not any(subject.free.any() for subject in subjects):
        raise RigtraceError(
            "No tracked bone is selected. Select some, or turn Only Selected Bones off."
            if only_selected
            else "No actor is switched on. Tick one in the Actors list."
        )
    return subjects


def keep_hand_pose(scene: Scene, subject: ActorSelection) -> None:
    """Key, as corrections, the bones that were posed on a tracked frame but not keyed."""
    actor, frame, rig = (
        actor_list.actor_with_key(scene, subject.key),
        scene.frame_current,
        subject.rig,
    )
    known = review.quality(scene, actor)
    if known is None or known.row(frame) is None:
        return
    shown, keyed = rig.pose(), rig.keyed_poses([frame])[frame]
    turn = np.linalg.norm(rotations.between(shown.rotations, keyed.rotations), axis=1)
    step = np.linalg.norm(shown.translations - keyed.translations, axis=1)
    posed = (turn > _POSED_ANGLE) | (step > _POSED_SHARE * np.ptp(rig.body.vertices, axis=0).max())
    if posed.any():
        key_correction(scene, subject, posed)


def key_correction(scene: Scene, subject: ActorSelection, bones: Bools) -> None:
    """Key those of these (J,) bones that are tracked as they are posed now, as corrections."""
    actor, frame, rig = (
        actor_list.actor_with_key(scene, subject.key),
        scene.frame_current,
        subject.rig,
    )
    known, names = review.quality(scene, actor), np.array(rig.body.skeleton.names)
    if known is None:
        raise RigtraceError(f"'{rig.name}' has not been tracked, so there is nothing to correct.")
    rotated, moved = (np.isin(names, known.bones[each]) for each in (known.tracked, known.moved))
    pose = rig.pose()
    rig.write_keys({frame: pose}, rotated & bones, moved & bones)
    corrections.mark(scene, actor, frame, set(names[bones].tolist()))
    corrections.remember(scene, actor)


def hold_corrections(scene: Scene, subject: ActorSelection) -> None:
    """A correction also holds the bones above it, so that the limb stays where it was put."""
    actor, skeleton = actor_list.actor_with_key(scene, subject.key), subject.rig.body.skeleton
    for frame, bones in corrections.corrected_bones(scene, actor).items():
        corrected = np.isin(skeleton.names, list(bones))
        other_controls = corrected.sum() < len(bones)  # which may move any bone
        subject.held[frame] = skeleton.ancestry[:, corrected].any(axis=1) | other_controls


def tracking_job(
    scene: Scene,
    subjects: Sequence[ActorSelection],
    frames: Sequence[int],
    find_start: bool = False,
) -> Job:
    """It starts from the scene's pose in the first of the frames, where the scene is left."""
    if scene.frame_current != frames[0]:
        scene.frame_set(frames[0])
    cast = tuple(_actor(scene, subject, frames, find_start) for subject in subjects)
    setup = scene.rigtrace
    return replace(
        plain_job(scene, frames),
        actors=cast,
        labels=footage_paths.resolve(scene, setup.labels),
        clean_plates=footage_paths.resolve(scene, setup.clean_plates),
        example_motion=example_motion.example_motion(scene, subjects[0].rig),
    )


def fitting_job(scene: Scene, frames: Sequence[int], people: int | None) -> Job:
    return replace(plain_job(scene, frames), task="fit_bodies", people=people)


def plain_job(scene: Scene, frames: Sequence[int]) -> Job:
    """With the cameras and settings, but no actors."""
    seen = camera_animation.with_paths(scene, views.read_views(scene), max(frames))
    clouds = footage_paths.resolve(scene, scene.rigtrace.clouds)
    return Job(seen, (), tuple(frames), timing.frame_rate(scene), _settings(scene), clouds=clouds)


def _actor(scene: Scene, subject: ActorSelection, frames: Sequence[int], find_start: bool) -> Actor:
    actor, rig = actor_list.actor_with_key(scene, subject.key), subject.rig
    known = review.quality(scene, actor)
    # Where an actor has no keys to be held to, it is tracked, if only so as to be told apart.
    keyed = set(known.frames.tolist()) | set(subject.held) if known else set()
    held = [f for f in frames if (f in keyed or subject.free.any()) and subject.fixed(f).any()]
    start = rig.pose()
    poses = rig.keyed_poses(held) if held else {}
    holds = {frame: Hold(subject.fixed(frame), poses[frame]) for frame in held}
    search = actor_list.is_unplaced(scene, actor) or (find_start and subject.free.all())
    search = bool(search and frames[0] not in holds)
    corrected = corrections.corrected_frames(scene, actor)
    return Actor(
        rig.name,
        rig.body,
        start,
        search,
        holds,
        _pins(scene, actor, rig, frames),
        keypoint_mapping.mapping(actor, rig),
        rig.keyed_poses(corrected) if corrected else {},
    )


def _pins(scene: Scene, actor: Any, rig: Rig, frames: Sequence[int]) -> tuple[Pin, ...]:
    names, cameras = rig.body.skeleton.names, [view.camera for view in views.used_views(scene)]
    return tuple(
        Pin(pin.frame, names.index(pin.bone), pin.camera.name, (pin.pixel[0], pin.pixel[1]))
        for pin in actor.pins
        if pin.frame in frames and pin.bone in names and pin.camera in cameras
    )


def _settings(scene: Scene) -> Settings:
    setup = claim(scene)
    chosen: dict[str, Any] = {n: enum_items.key_of(getattr(setup, n)) for n in enum_items.SETTINGS}
    return Settings(
        **chosen,
        likelihoods=tuple(sorted(map(enum_items.key_of, setup.likelihoods))),
        without=tuple(filter(None, setup.without.split(","))),
        detector=setup.detector,
        surface=setup.surface,
        global_search=setup.global_search,
        stop_when_lost=setup.stop_when_lost,
        seed=setup.seed,
    )
