"""Contours and texture, for many cameras and good silhouettes (Liu et al. 2013)."""

from ...job.job import Job
from ..method import Method, common_cues


def studio(job: Job) -> Method:
    return Method("studio", common_cues(job, detector=not all(view.masks for view in job.views)))
