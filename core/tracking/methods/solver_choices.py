"""Puts the user's choice of optimiser, likelihoods, prior and predictor into any method.

Their modules are imported only when they are chosen, so a run with the defaults pays nothing.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...errors import RigtraceError
from ...job.choices import LIKELIHOODS, OPTIMISERS, PREDICTORS
from ...job.job import Job, Settings
from ...terms.pose_prior import PosePrior
from ...terms.support.cue import CueFactory
from ...terms.support.frame_context import FrameContext
from ..method import TEXTURES, Method
from ..pose_solver import PoseSolver, SolverFactory


def with_choices(method: Method, job: Job) -> Method:
    """The method with the job's choices applied; the same object if all are at their defaults."""
    settings = job.settings
    _require("optimiser", [settings.optimizer], OPTIMISERS)
    _require("likelihood", settings.likelihoods, LIKELIHOODS)
    _require("predictor", [settings.predictor], PREDICTORS)
    if settings.optimizer != Settings.optimizer or settings.likelihoods:
        method = _with_optimiser(method, job)
    if job.example_motion is not None:
        method = replace(method, solver=_with_examples(method.solver, job))
    if settings.predictor == "gaussian-process":
        from ..gaussian_process import predict

        method = replace(method, predictor=predict)
    return method


def _require(kind: str, names: Sequence[str], choices: Collection[str]) -> None:
    for name in names:
        if name not in choices:
            raise RigtraceError(f"There is no {kind} '{name}'. Use {', '.join(choices)}.")


def _with_optimiser(method: Method, job: Job) -> Method:
    from ...terms.likelihoods import likelihood
    from .optimiser_solvers import ChosenLikelihoods, ChosenLimbSearch, ChosenOptimiser

    settings, notes = job.settings, method.notes
    for name in settings.likelihoods:
        if likelihood(name).needs_video and not any(view.video for view in job.views):
            raise RigtraceError(f"The likelihood '{name}' needs videos. Use hamming or chamfer.")
    if settings.optimizer == "icp" and settings.likelihoods:
        notes += ("The optimiser 'icp' follows outlines, and uses no likelihood.",)
    method = replace(method, limb_search=_with_mixin(ChosenLimbSearch, method.limb_search))
    if settings.optimizer == Settings.optimizer:
        return replace(method, solver=_with_mixin(ChosenLikelihoods, method.solver))
    if settings.texture == "sift":
        raise RigtraceError(
            f"The optimiser '{settings.optimizer}' follows no texture, so it cannot use SIFT. "
            f"Use the optimiser '{Settings.optimizer}', or another texture setting."
        )
    # Only the default optimiser follows texture, so finding it in every frame would be wasted.
    cues = tuple(cue for cue in method.cues if cue not in TEXTURES[settings.texture])
    return replace(
        method, cues=cues, solver=_with_mixin(ChosenOptimiser, method.solver), notes=notes
    )


def _with_mixin(mixin: type, factory: Any) -> Any:
    """A class, or a `partial` of one, with the methods of `mixin` before its own."""
    if isinstance(factory, partial):
        return partial(_with_mixin(mixin, factory.func), *factory.args, **factory.keywords)
    return type(factory.__name__, (mixin, factory), {})


def _with_examples(factory: SolverFactory, job: Job) -> SolverFactory:
    """The examples are of the first actor's bones, and serve every actor who has the same."""
    from ...terms.parzen_prior import Parzen, ParzenPrior

    motion, first = np.asarray(job.example_motion, float), job.actors[0]
    names = first.body.skeleton.names
    shaped = motion.shape[1:] == (len(names), 4) and len(motion)
    if not (shaped and np.isfinite(motion).all() and motion.any(-1).all()):
        raise RigtraceError(
            f"The example motion must have a frame or more, with a rotation for each of the "
            f"{len(names)} bones of '{first.name}'. Choose an action of that rig."
        )
    learned = cache(partial(Parzen, motion=motion))

    def solver(context: FrameContext, kinds: Sequence[CueFactory], prior: PosePrior) -> PoseSolver:
        if context.body_model.skeleton.names == names:
            prior = ParzenPrior(prior, learned(context.body_model))
        return factory(context, kinds, prior)

    return solver
