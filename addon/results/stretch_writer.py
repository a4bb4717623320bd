"""Writing the frames that were solved again near a correction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from bpy.types import Scene

from ...core.job.job import Job
from ...core.job.records import Notice, Record, SolvedStretch
from ..actors import corrections
from ..capture import review, unsmoothed_poses
from ..job_builder import ActorSelection
from . import postprocessing
from .result_writer import find_actor


class StretchWriter:
    """Writes keys, review data and the unsmoothed poses. Shape keys stay as they are."""

    def __init__(self, job: Job, selection: ActorSelection) -> None:
        self._smoothed, self._selection = job.settings.smoothing is not None, selection

    def __call__(self, scene: Scene, records: Sequence[Record]) -> list[Notice]:
        return [self._write(scene, each) for each in records if isinstance(each, SolvedStretch)]

    def _write(self, scene: Scene, stretch: SolvedStretch) -> Notice:
        selection, solved = self._selection, stretch.solved
        actor, rig, frames = find_actor(scene, selection), selection.rig, solved.frames.tolist()
        if self._smoothed:
            old = unsmoothed_poses.unsmoothed_motion(scene, actor, rig, frames)
            fixed = np.array([selection.fixed(frame) for frame in frames])[..., None]
            before = replace(
                solved,
                rotations=np.where(fixed, old.rotations, solved.rotations),
                translations=np.where(fixed, old.translations, solved.translations),
            )
            postprocessing.write_smoothed(scene, actor, selection, before, stretch.smoothed)
        else:
            postprocessing.write_motion(scene, actor, selection, solved)
            corrections.snapshot_keys(scene, actor)
        review.update_quality(scene, actor, rig.body.skeleton.names, solved, stretch.fit_mm)
        for frame, outlines in stretch.outlines.items():
            review.replace_outlines(scene, frame, outlines)
        scene.frame_set(scene.frame_current)
        return Notice(f"Solved frames {frames[0]} to {frames[-1]} again.")
