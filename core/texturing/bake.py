"""The task "bake_texture" (see docs/internals/texture.md)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from ..errors import RigtraceError
from ..job.baking import BakedTexture
from ..job.job import Job
from ..job.records import Notice, Progress, Record
from ..thread_pool import core_count, parallel_map
from . import atlas
from .atlas import Atlas, SurfacePoints
from .bake_surface import Surface
from .exposure import solve_gains
from .filling import fill
from .registration_2d import align_to_colours
from .shot_blending import blend, sample_shots, weigh_shots
from .shot_reader import Reading, read_view, usable_shots
from .shots import Shot


@dataclass(frozen=True)
class BakeOptions:
    exposure_points: int = 4000  # on which exposure and sharpness are measured
    flow_points: int = 60_000  # from which the flow's target is rendered
    min_seen: float = 0.5  # fraction of the texels; with less, the artist is told


_OPTIONS = BakeOptions()
_LABEL = "Baking"
_READING_SHARE = 0.5  # of the progress bar


@dataclass(frozen=True, eq=False)
class _Target:
    """One image to paint."""

    mesh: str
    slots: tuple[int, ...]
    atlas: Atlas


def bake_texture(job: Job) -> Iterator[Record]:
    """The textures of every mesh in `job.bake` that has UVs."""
    surfaces = [Surface(actor) for actor in job.bake if actor.tracked.any()]
    readings: list[Reading] = []
    indices = range(len(job.views))
    for start in indices[:: core_count()]:
        yield Progress(_LABEL, _READING_SHARE * start / len(indices))
        views = indices[start : start + core_count()]
        for each in parallel_map(partial(read_view, job, surfaces), views):
            readings += each
    painted, baked = [surface for surface in surfaces if surface.painted], False
    for number, surface in enumerate(painted):
        for step in _paint(surface, usable_shots(readings, surface), job.settings.seed):
            if isinstance(step, float):
                done = (number + step) / len(painted)
                yield Progress(_LABEL, _READING_SHARE + (1 - _READING_SHARE) * done)
            else:
                baked |= isinstance(step, BakedTexture)
                yield step
    if not baked:
        names = ", ".join(f"'{surface.actor.name}'" for surface in painted)
        raise RigtraceError(
            f"No camera in use shows {names} in the tracked frames, so no texture is baked. "
            "Check that the actor and the cameras have not been moved since tracking."
        )


def _paint(surface: Surface, shots: Sequence[Shot], seed: int) -> Iterator[Record | float]:
    """One actor's records, and between them the fraction of its work that is done."""
    name = surface.actor.name
    unseen = Notice(f"No camera in use shows '{name}', so it is not textured.", warning=True)
    if not shots:
        yield unseen
        return
    yield 0.0
    targets = []
    for each in _targets(surface, float(np.quantile([shot.roi.pixel for shot in shots], 0.2))):
        if isinstance(each, Notice):
            yield each
        else:
            targets.append(each)
    if not targets:
        return
    points = SurfacePoints.joined([target.atlas.points for target in targets])
    order = np.random.default_rng(seed).permutation(len(points))
    few, many = (
        points[np.sort(order[:count])] for count in (_OPTIONS.exposure_points, _OPTIONS.flow_points)
    )
    parallel_map(Shot.prepare, shots)
    samples = sample_shots(shots, few)
    views = np.array([shot.view for shot in shots])
    for shot, gain in zip(shots, solve_gains(samples[..., :3], samples[..., 6] ** 2, views)):
        shot.gain = gain.astype(np.float32)
    weigh_shots(shots, few)
    yield 0.2
    parallel_map(partial(align_to_colours, points=many, colours=blend(shots, many)[0]), shots)
    yield 0.5
    colours, confidence = blend(shots, points)
    if not confidence.any():
        yield unseen
        return
    yield 0.8
    colours = fill(surface, points, colours, confidence)
    if (seen := float((confidence > 0.5).mean())) < _OPTIONS.min_seen:
        yield Notice(f"The footage shows {seen:.0%} of '{name}' clearly. The rest is filled in.")
    start = 0
    for target in targets:
        rows = slice(start, start := start + len(target.atlas.points))
        image = target.atlas.image(colours[rows], confidence[rows] + 1e-3)
        mean = colours[rows].mean(axis=0).clip(0, 255)[::-1] / 255
        png = cv2.imencode(".png", image)[1].ravel()
        yield BakedTexture(target.mesh, target.slots, png, tuple(mean.tolist()))


def _targets(surface: Surface, pixel: float) -> Iterator[_Target | Notice]:
    """The images that the meshes need, for footage with pixels `pixel` metres wide."""
    for mesh, start in zip(surface.actor.meshes, surface.starts, strict=True):
        if mesh.uvs is None:
            continue
        for slots in atlas.slot_groups(mesh.uvs, mesh.slots):
            chosen = np.isin(mesh.slots, slots)
            triangles, uvs = mesh.triangles[chosen] + start, mesh.uvs[chosen]
            size = atlas.image_size(uvs, surface.area(triangles) / pixel**2)
            texels = Atlas.of(triangles, uvs, size)
            whose = f"'{mesh.name}'" + ("" if chosen.all() else f", material slot {slots[0] + 1},")
            if len(texels.points) == 0:
                yield Notice(f"The UVs of {whose} have no area. Unwrap it to texture it.", True)
                continue
            if shared := atlas.overlap(uvs):
                yield Notice(
                    f"{shared:.0%} of the UVs of {whose} overlap, are mirrored or repeat, so those "
                    "parts share their colours. Pack its UV islands to keep them apart.",
                    warning=True,
                )
            yield _Target(mesh.name, slots, texels)
