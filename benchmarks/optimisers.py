"""Compares optimisers and likelihoods on `plates`, and times the batch kernel.

Run it as `.venv/bin/python -m benchmarks.optimisers [ROW...]`. The tracker runs in this process,
so that every optimiser gets the same number of evaluations. It fails if the kernel is too slow.
"""

import argparse
import sys
import time
from dataclasses import dataclass, replace
from typing import Any

import bpy
import numpy as np

from rigtrace.addon.rigs import read_rig
from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.body.proxy import make_proxy
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.evidence.silhouettes.contours import find_contour
from rigtrace.core.evidence.silhouettes.silhouette import Silhouette
from rigtrace.core.formats.take import read_take
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.raster import Raster
from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.job.choices import LIKELIHOODS, OPTIMISERS
from rigtrace.core.job.job import Actor, Job, Settings
from rigtrace.core.job.records import FrameResult
from rigtrace.core.retargeting.rotation_transfer import retarget
from rigtrace.core.terms.likelihoods.hamming import HammingEnergy
from rigtrace.core.tracking.methods import optimiser_solvers
from rigtrace.core.worker.task_table import run

from .run import SHARED

_EXAMPLE_TAKES = ("skirt", "cartwheel")  # the takes whose tracked motion the prior learns from
_LOST_MM = 150  # a frame is lost if any joint's error is larger


@dataclass(frozen=True)
class KernelTimingOptions:
    """The workload and target of the batch kernel's timing."""

    size: tuple[int, int] = (328, 245)  # pixels: width and height of each silhouette
    min_triangles: int = 2000  # of the proxy mesh
    batch_size: int = 200  # poses
    batches: int = 30  # that are timed
    min_rate: int = 5000  # poses per second


_OPTIONS = KernelTimingOptions()

ROWS: dict[str, dict[str, Any]] = (
    {name: {"optimizer": name} for name in OPTIMISERS}
    | {"isa-chamfer": {"optimizer": "isa", "likelihoods": ("chamfer",)}}
    | {
        f"isa+{name}": {"optimizer": "isa", "likelihoods": ("hamming", name)}
        for name in list(LIKELIHOODS)[2:]
    }
    | {"gaussian-process": {"predictor": "gaussian-process"}, "no-prior": {}}
)


def load(name: str, step: int = 1) -> Job:
    """A job for every `step`th frame of a reference take."""
    folder = SHARED / "takes" / name
    take = read_take(folder)
    bpy.ops.wm.open_mainfile(filepath=str(folder / "template.blend"))
    armature = next(each for each in bpy.data.objects if each.pose)
    rig, frames = read_rig(armature), tuple(range(1, take.frame_count + 1, step))
    return Job(take.views, (Actor(armature.name, rig.body, rig.pose()),), frames, take.fps)


def tracked(job: Job) -> list[Pose]:
    """Run the job, and return the first actor's pose on each frame."""
    results = {r.frame: r for r in run(job) if isinstance(r, FrameResult)}
    return [results[frame].actors[job.actors[0].name].pose for frame in job.frames]


def example_motion(actor: Actor) -> np.ndarray:
    """Training motion for the pose prior: the example takes, tracked and retargeted to
    the actor."""
    parts = []
    for name in _EXAMPLE_TAKES:
        job = replace(load(name, step=3), settings=Settings(texture="none"))
        parts.append(retarget(job.actors[0].body.skeleton, tracked(job), actor.body.skeleton, name))
    return np.concatenate(parts)


def kernel_rates(job: Job) -> tuple[float, float]:
    """Poses scored per second: of wall time on all cores, and of CPU time (so for one core)."""
    actor, views, size = job.actors[0], [], _OPTIONS.size
    body_model = BodyModel(actor.body, actor.start)
    body_model.coarse = coarse = make_proxy(actor.body, round(0.55 * _OPTIONS.min_triangles))
    assert len(coarse.topology.triangles) >= _OPTIONS.min_triangles
    posed, valid = body_model.posed(actor.start), np.full(size[::-1], 255, np.uint8)
    for camera in (view.camera for view in job.views):
        (fx, fy), (cx, cy) = np.multiply([camera.focal, camera.centre], size[0] / camera.size[0])
        matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]) @ camera.camera_from_world[:3]
        roi = RoiCamera(camera, matrix, size, fx, pixel=1.0)  # so large that it is not shrunk
        screen = project(posed.points(coarse.skin), matrix)
        coverage = valid * (Raster(size).draw(screen, coarse.topology.triangles).faces >= 0)
        views.append((roi, Silhouette(coverage, valid, find_contour(coverage, valid, roi))))
    energy = HammingEnergy(body_model, views, posed, np.ones(len(body_model.skeleton), bool))
    steps = np.random.default_rng(0).normal(
        0, 0.1, (_OPTIONS.batch_size, len(body_model.articulation))
    )
    poses = body_model.articulation.channels(actor.start, steps)
    energy(*poses)
    clock, processor = time.perf_counter(), time.process_time()
    for _ in range(_OPTIONS.batches):
        energy(*poses)
    count = _OPTIONS.batch_size * _OPTIONS.batches
    return count / (time.perf_counter() - clock), count / (time.process_time() - processor)


def row(job: Job) -> str:
    """Table cells: mean joint error in mm, lost frames in %, wall and CPU seconds per frame."""
    actor = job.actors[0]
    tracked(replace(job, frames=job.frames[:2]))  # compiles
    clock, processor = time.perf_counter(), time.process_time()
    poses = tracked(job)
    seconds = np.array([time.perf_counter() - clock, time.process_time() - processor]) / len(poses)
    with np.load(SHARED / "takes" / "plates" / "truth" / "truth.npz") as truth:
        bones = [actor.body.skeleton.names.index(name) for name in truth[f"{actor.name}/bones"]]
        true = truth[f"{actor.name}/joints"][np.array(job.frames) - 1]
    found = np.array([actor.body.skeleton.joints(pose)[bones] for pose in poses])
    errors = 1000 * np.linalg.norm(found - true, axis=-1)
    lost = 100 * np.mean(errors.max(1) > _LOST_MM)
    return f"{errors.mean():.1f} | {lost:.0f} | {seconds[0]:.2f} | {seconds[1]:.2f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Rows: {', '.join(ROWS)}")
    parser.add_argument("rows", nargs="*", metavar="ROW", help="all if none")
    parser.add_argument("--evaluations", type=int, default=1200, help="a frame")
    parser.add_argument("--frames", type=int, nargs=2, metavar=("FIRST", "LAST"))
    options = parser.parse_args()
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"no row is named {unknown[0]}")
    optimiser_solvers.EVALUATIONS, job = options.evaluations, load("plates")
    rate, one_core = kernel_rates(job)
    print(f"Silhouettes a second: {rate:.0f} (at least {_OPTIONS.min_rate}); {one_core:.0f} a core")
    examples = example_motion(job.actors[0])
    if options.frames:
        first, last = options.frames
        start = tracked(replace(job, frames=job.frames[:first][::-3][::-1]))[-1]
        actor = replace(job.actors[0], start=start)
        job = replace(job, actors=(actor,), frames=job.frames[first - 1 : last])
    print("| | joint_mm | lost_pct | s a frame | processor s |\n" + "| --- " * 5 + "|")
    for name in options.rows or ROWS:
        # The others are compared alone, without the search that finds a lost actor again.
        is_default = ROWS[name].get("optimizer", Settings.optimizer) == Settings.optimizer
        settings = Settings(global_search=is_default, **ROWS[name])
        motion = None if name == "no-prior" else examples
        print(
            f"| {name} | {row(replace(job, settings=settings, example_motion=motion))} |",
            flush=True,
        )
    return int(rate < _OPTIONS.min_rate)


if __name__ == "__main__":
    sys.exit(main())
