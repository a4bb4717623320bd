"""Suspects videos of being out of sync before any frame is tracked, from a few frames' people.

A view that is τ seconds off sees each joint displaced by τ times its velocity. The velocities come
from detecting each person once more, a moment later.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...body import landmarks
from ...evidence.frames.footage import Footage
from ...evidence.people.association import PersonTrack, read_view_images
from ...evidence.people.multi_view import TOLERANCE, redetect_person
from ...evidence.people.person import Person
from ...job.job import Job, View
from ...solvers.robust_loss import cauchy_weights
from .camera_watch import MAX_LAG
from .footage_diagnosis import checks_cameras, frames_to_check
from .ray_system import ray_system
from .rough_calibration import joint_rays


@dataclass(frozen=True)
class LagCheckOptions:
    """A reach is `landmarks.reach`."""

    min_seconds: float = 5.0  # of a take; in a shorter one, `CameraWatch` wastes little tracking
    interval: float = 2 / 15  # seconds between two detections; less gives noisy velocities
    min_gain: float = 0.1  # reaches: the root of the squared distances that the lags must explain
    rotation_prior: float = 100.0  # reaches² / radian²; freer cameras would absorb a true lag
    lag_prior: float = 1e-3  # reaches² / second²; only settles the lag that all views share


_OPTIONS = LagCheckOptions()

Movement = tuple[Person, Person, float]  # one person twice, and the seconds from first to second


def second_frames(job: Job, frames: Sequence[int]) -> dict[int, int]:
    """For those of these frames that are worth it, another in which to detect their people.

    A lag in any later frame is left to `CameraWatch`, as the diagnosis would not look there.
    """
    is_short = len(job.frames) <= _OPTIONS.min_seconds * job.rate
    if is_short or not checks_cameras(job) or any(view.path for view in job.views):
        return {}
    step, last = max(round(_OPTIONS.interval * job.fps), 1), max(job.frames)
    checked = frames_to_check(job, job.frames[0])
    near = (frame for frame in frames if checked.start <= frame < checked.stop + checked.step)
    return {frame: frame + step if frame + step <= last else frame - step for frame in near}


def find_movements(
    job: Job, footage: Sequence[Footage], tracks: Sequence[PersonTrack]
) -> list[Movement]:
    movements, frames = [], sorted({frame for track in tracks for frame in track.frames})
    for frame, other in second_frames(job, frames).items():
        view_images = read_view_images(footage, other)
        for person in (track.frames[frame] for track in tracks if frame in track.frames):
            if moved := redetect_person(view_images, person.points):
                movements.append((person, moved, (other - frame) / job.fps))
    return movements


def suspects_lag(views: Sequence[View], movements: Sequence[Movement]) -> bool:
    """By one Gauss-Newton step. Cameras may turn a little, lest a bump pass for a lag."""
    if not movements:
        return False
    reach = float(np.median([landmarks.reach(person.points) for person, *_ in movements]))
    rays = joint_rays(views, [person for *both, _ in movements for person in both])
    velocities = [(b.points - a.points)[landmarks.LIMB_JOINTS] / t for a, b, t in movements]
    distances = rays.distances(rays.nearest(rays.weights)) / (2 * TOLERANCE * reach)
    weights = cauchy_weights(distances**2, rays.weights) / reach**2
    hessian, gradient = ray_system(
        rays, weights, range(len(views)), np.repeat(velocities, 2, axis=0).reshape(-1, 3)
    )
    priors = np.tile([*3 * [_OPTIONS.rotation_prior], _OPTIONS.lag_prior], len(views))
    covariance = np.linalg.inv(hessian + np.diag(priors))
    lags = -(covariance @ gradient)[3::4]
    gain = lags @ np.linalg.solve(covariance[3::4, 3::4], lags)
    return bool(np.ptp(lags) > MAX_LAG and gain > _OPTIONS.min_gain**2)
