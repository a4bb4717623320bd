"""Gives each actor back its own person, in the frames where tracking had exchanged them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...body import landmarks
from ...body.body_model import BodyModel
from ...evidence.people.appearance import mean_colours
from ...job.job import Actor, Job
from ...job.records import ActorResult, FrameResult, Notice
from ...trajectory.identities import Sightings, assign_people
from ..initialisation.landmark_pose import pose_from_landmarks

_TRUNK = landmarks.SHOULDERS + landmarks.HIPS
_REFERENCE_SECONDS = 0.5  # of an actor's first frames, that show what it looks like


def settle_identities(
    job: Job, body_models: Sequence[BodyModel], tracked: Mapping[int, FrameResult]
) -> Iterator[FrameResult | Notice]:
    """The frames in which actors were on each other's person, put right.

    `tracked` iterates in the order of tracking. Only humanoids without holds take part.
    """
    humans = [
        (actor, model)
        for actor, model in zip(job.actors, body_models, strict=True)
        if model.landmarks is not None and not actor.holds
    ]
    if len(humans) < 2:
        return
    frames = sorted(tracked)
    sightings = _read_sightings(humans, tracked, frames)
    order = np.searchsorted(frames, list(tracked))
    references = [_reference(a, s, order, job.rate) for (a, _), s in zip(humans, sightings)]
    sources = assign_people(sightings, references, job.rate)
    changed = np.flatnonzero((sources != np.arange(len(humans))).any(1))
    for row in changed:
        yield _exchanged(job, humans, tracked[frames[row]], sources[row])
    if len(changed):
        yield Notice(
            f"Actors had exchanged people in {len(changed)} frames, from {frames[changed[0]]} to "
            f"{frames[changed[-1]]}. Each was given back its own."
        )


def _read_sightings(
    humans: Sequence[tuple[Actor, BodyModel]], tracked: Mapping[int, FrameResult], frames: list[int]
) -> list[Sightings]:
    sightings = [
        Sightings(np.full((len(frames), 3), np.nan), np.full((len(frames), 4, 3), np.nan))
        for _ in humans
    ]
    for row, frame in enumerate(frames):
        results = tracked[frame].actors
        for (actor, model), own in zip(humans, sightings):
            if not (result := results[actor.name]).absent:
                own.centres[row] = model.landmarks_in(result.pose)[_TRUNK].mean(0)
                own.colours[row] = np.nan if result.colours is None else result.colours
    return sightings


def _reference(actor: Actor, sightings: Sightings, order: Ints, rate: float) -> Floats:
    """(4, 3) the colours from the body fit, or else from the first frames that were tracked."""
    if actor.colours:
        return np.reshape(actor.colours, (-1, 3))
    measured = order[np.isfinite(sightings.colours[order]).any((1, 2))]
    return mean_colours(sightings.colours[measured[: round(_REFERENCE_SECONDS * rate) + 1]])


def _exchanged(
    job: Job, humans: Sequence[tuple[Actor, BodyModel]], result: FrameResult, sources: Ints
) -> FrameResult:
    """The frame with each of the `humans` on the person of its source (A,)."""
    actors, names = dict(result.actors), [actor.name for actor in job.actors]
    new_owners = np.arange(len(names), dtype=np.uint8)
    for (actor, model), source in zip(humans, sources):
        other, other_model = humans[source]
        if other is not actor:
            own, taken = result.actors[actor.name], result.actors[other.name]
            actors[actor.name] = _transferred(own, model, taken, other_model)
            new_owners[names.index(other.name)] = names.index(actor.name)
    owners = {view: new_owners[each] for view, each in result.owners.items()}
    return replace(result, actors=actors, owners=owners)


def _transferred(
    own: ActorResult, model: BodyModel, taken: ActorResult, taken_model: BodyModel
) -> ActorResult:
    """Another actor's result for this body. What refers to that actor's mesh is dropped."""
    solved = model.articulation.mask(model.articulation.bones)
    pose = pose_from_landmarks(model.body, own.pose, taken_model.landmarks_in(taken.pose))
    return replace(
        taken,
        pose=own.pose.with_bones(solved, pose),
        offsets=None if own.offsets is None else np.zeros_like(own.offsets),
        doubt=solved * taken.doubt.max(),
        searched=own.searched,
        observations=taken.observations and replace(taken.observations, flow=None, surface=None),
    )
