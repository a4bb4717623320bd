"""Baking textures from the footage, and undoing that (see `staged_run.Task`)."""

from collections.abc import Collection, Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from bpy.types import Object, Scene

from ...core.errors import RigtraceError
from ...core.job.baking import BakeActor, BakedTexture
from ...core.job.job import View
from ...core.job.records import DOUBTFUL, Notice, Record
from .. import job_builder
from ..actors import actor_list
from ..cameras import views
from ..capture import review
from ..rigs.data_access import find_object, format_names
from ..rigs.mesh_parts import find_parts
from ..rigs.rig_builder import add_default_uvs
from ..scene.properties import editable_setup
from ..textures import baked_materials
from ..textures.mesh_sampling import ActorSampler, why_not_paintable
from .staged_run import RunStage, Task


@dataclass(frozen=True)
class SamplingOptions:
    """How many frames a bake reads, whatever the take's length."""

    pictures: int = 60  # over all views; of n actors, 1/√n as many
    min_frames: int = 6
    max_frames: int = 32
    max_vertices: int = 6_000_000  # over all frames
    frames_per_step: int = 8  # evaluated between updates of the interface


_OPTIONS = SamplingOptions()


def bake(scene: Scene, keys: Collection[int], first: int = 0, last: int = 0) -> Task:
    """Bake these actors' textures from their tracked frames in a range, as in `frame_range`.

    No material changes until every texture is ready.
    """
    editable_setup(scene)
    filmed = [view for view in _read_views(scene) if view.video]
    span = job_builder.frame_range(scene, first, last)
    samplers, chosen, doubts, vertices = [], set(), dict[int, float](), 0
    for actor in actor_list.present_actors(scene):
        quality = review.quality(scene, actor)
        if quality is None:
            if actor.key in keys:
                yield Notice(f"'{actor.armature.name}' is not tracked, so is not textured.", True)
            continue
        rig = actor_list.read_actor(actor)
        samplers.append(ActorSampler(rig, set(quality.frames.tolist())))
        vertices += len(rig.body.vertices)
        if actor.key in keys:
            chosen.add(rig.name)
            for name in samplers[-1].mesh_names:
                add_default_uvs(find_object(name).data)
            doubtful = (quality.doubt >= DOUBTFUL).sum(axis=1)
            for frame, count in zip(quality.frames.tolist(), doubtful.tolist(), strict=True):
                if frame in span:
                    doubts[frame] = doubts.get(frame, 0) + count
    if not chosen:
        raise RigtraceError("Choose an actor that has been tracked.")
    if not doubts:
        raise RigtraceError(
            f"None of frames {span[0]} to {span[-1]} is tracked, so no texture can be baked."
        )
    pictures = int(_OPTIONS.pictures / np.sqrt(len(chosen)))
    count = min(pictures // len(filmed), _OPTIONS.max_vertices // vertices)
    frames = choose_frames(doubts, min(max(count, _OPTIONS.min_frames), _OPTIONS.max_frames))
    for start in range(0, len(frames), _OPTIONS.frames_per_step):
        for sampler in samplers:
            sampler.sample(scene, frames[start : start + _OPTIONS.frames_per_step])
        scene = yield None
    actors = yield from _with_usable_uvs([sampler.actor() for sampler in samplers], chosen)

    job = job_builder.plain_job(scene, frames)
    job = replace(
        job, views=tuple(v for v in job.views if v.video), task="bake_texture", bake=actors
    )
    textures: list[BakedTexture] = []

    def collect(_scene: Scene, records: Sequence[Record]) -> list[Notice]:
        textures.extend(record for record in records if isinstance(record, BakedTexture))
        return []

    yield RunStage("bake", "Baking", job, collect)
    names = sorted({find_object(texture.mesh).name for texture in textures})
    notices = [notice for texture in textures for notice in baked_materials.apply(texture)]
    baked_materials.show_in_viewports()
    notices.append(Notice(f"Baked the texture of {format_names(names)}."))
    yield from (notice for notice in notices)  # a list's iterator cannot be sent the scene


def choose_frames(doubts: dict[int, float], count: int) -> list[int]:
    """The least doubtful frame of each of `count` equal stretches; of equals, the most central."""
    stretches = np.array_split(sorted(doubts), min(count, len(doubts)))
    return [
        min(each.tolist(), key=lambda frame: (doubts[frame], abs(frame - each.mean())))
        for each in stretches
    ]


def baked_meshes(scene: Scene, keys: Collection[int]) -> list[Object]:
    """These actors' meshes that show a baked texture."""
    actors = (actor for actor in actor_list.present_actors(scene) if actor.key in keys)
    meshes = (part.obj for actor in actors for part in find_parts(actor.armature)[0])
    return [mesh for mesh in meshes if baked_materials.is_baked(mesh)]


def restore_materials(scene: Scene, keys: Collection[int]) -> list[Notice]:
    """Give these actors' meshes the materials that they had before any bake."""
    return [each for mesh in baked_meshes(scene, keys) for each in baked_materials.restore(mesh)]


def _read_views(scene: Scene) -> tuple[View, ...]:
    if reason := views.why_not_trackable(scene):
        raise RigtraceError(f"{reason}.")
    found = views.read_views(scene)
    if not any(view.video for view in found):
        raise RigtraceError(
            "No camera in use has a video, and masks and keypoints have no colour. "
            "Set a camera's Video to bake a texture."
        )
    return found


def _with_usable_uvs(
    actors: Sequence[BakeActor], chosen: Collection[str]
) -> Generator[Notice, Scene, tuple[BakeActor, ...]]:
    """The actors, with UVs on those meshes alone that are to be painted. Raises if none is."""
    reasons = {
        mesh.name: why_not_paintable(mesh)
        for actor in actors
        if actor.name in chosen
        for mesh in actor.meshes
    }
    painted = {name for name, reason in reasons.items() if not reason}
    if not painted:
        raise RigtraceError(" ".join(list(filter(None, reasons.values()))[:3]))
    for reason in filter(None, reasons.values()):
        yield Notice(reason, warning=True)
    return tuple(
        replace(a, meshes=tuple(m if m.name in painted else replace(m, uvs=None) for m in a.meshes))
        for a in actors
    )
