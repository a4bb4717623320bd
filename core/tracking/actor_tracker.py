"""One actor through the frames: what is remembered, and what is expected next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats
from ..body.body_model import BodyModel, PosedBody
from ..body.kinematics import Skin
from ..body.skeleton import Pose
from ..evidence.roi.view_crop import ViewCrop
from ..geometry import rotations
from ..job.job import Actor, Job
from ..job.records import ActorPlan, ActorResult
from ..terms.pose_prior import PosePrior
from ..terms.support.actor_state import ActorState, SurfaceState
from ..terms.support.frame_context import FrameContext, PreviousFrame
from .method import Method
from .network_observer import NetworkObserver
from .pose_solver import PoseSolver
from .prediction import HISTORY
from .surface_capture import SurfaceCapture

_AIM_MISS = 0.06  # metres; a window's margin is several times this
_HASTE = 0.7  # of a joint's last turn, by which its prediction may be off
_ACCELERATION = 70.0  # radians / s² that a joint is not surprised by
_LEAST_SPREAD, _MOST_SPREAD = 0.03, 0.6  # radians from the prediction


class ActorTracker:
    def __init__(self, actor: Actor, job: Job, method: Method) -> None:
        self.actor, self.method, self.job = actor, method, job
        self.body_model = BodyModel(actor.body, actor.start, job.settings.effort.vertices)
        self.state = ActorState(SurfaceState.zero(len(self.body_model.proxy)))
        self.surface = SurfaceCapture(self.body_model, self.state.surface)
        self.poses: list[Pose] = []  # the last few, back to the start or a restart at most
        self.start = actor.start
        self._expected: tuple[int, list[Pose], PosedBody] | None = None  # and from which `poses`
        # An actor whom the artist holds throughout is only there to hide the others.
        self._redone = len(job.actors) == 1 or any(
            self.free_bones(frame).any() for frame in job.frames
        )
        self._captures = job.settings.surface and self._redone
        # Two guessed silhouettes shape a surface too loosely to fit the next pose with.
        self._wears_surface = (
            len(job.views) > 2
            or any(v.masks or v.background for v in job.views)
            or bool(job.clouds)
        )
        spread = _ACCELERATION * (job.step / job.fps) ** 2
        self._spread = float(np.clip(spread, _LEAST_SPREAD, _MOST_SPREAD))

    def plan(self) -> ActorPlan:
        articulation, proxy = self.body_model.articulation, self.body_model.proxy
        tracked, moved = (
            articulation.mask(articulation.rotated),
            articulation.mask(articulation.moved),
        )
        return ActorPlan(tracked, moved, proxy.carry_indices, proxy.carry_weights)

    @property
    def absent(self) -> bool:
        """Off the set or hidden, and so with no claim on anyone's pixels."""
        return bool(self.poses) and self.state.absent

    def free_bones(self, frame: int) -> Bools:
        hold, articulation = self.actor.holds.get(frame), self.body_model.articulation
        return articulation.mask(articulation.bones) & ~(hold.bones if hold else np.False_)

    def _predict(self, frame: int, poses: Sequence[Pose]) -> Pose:
        pose = poses[-1] if poses else self.start
        if poses and not self.absent:
            pose = self.method.predictor(self.body_model.articulation, poses)
            # A limb that nothing shows would coast on for ever, into the body that hides it.
            if (hidden := self.state.solver.hidden_bones) is not None:
                pose = pose.with_bones(hidden, poses[-1])
        return self._held(frame, pose)

    def foresee(self, frame: int, solver: PoseSolver) -> PosedBody:
        """Where to aim the next frame's windows, from this frame's rough fit."""
        pose = self._predict(frame + self.job.step, [*self.poses, solver.pose][-HISTORY:])
        solver.next_pose = np.hstack(pose.arrays).astype(np.float32)
        return self._bare(solver.next_pose)

    def framed(self, frame: int) -> PosedBody:
        """Where to aim this frame's windows: as foreseen, unless that now seems far off."""
        expected = self.expect(frame)
        if self.poses and (foreseen := self.state.solver.next_pose) is not None:
            posed_body = self._bare(foreseen)
            misses = posed_body.posed.joints() - expected.posed.joints()
            if (misses**2).sum(1).max() < (_AIM_MISS * self.body_model.unit) ** 2:
                return posed_body
        return expected

    def _bare(self, channels: Floats) -> PosedBody:
        pose = Pose(*np.hsplit(channels.astype(float), [4, 7]))
        posed = self.body_model.kinematics.posed(pose)
        return PosedBody(self.actor.name, self.body_model, posed, self.body_model.proxy.skin)

    def _held(self, frame: int, pose: Pose) -> Pose:
        hold = self.actor.holds.get(frame)
        return pose.with_bones(hold.bones, hold.pose) if hold else pose

    def expect(self, frame: int) -> PosedBody:
        known = self._expected
        if not known or known[0] != frame or known[1] is not self.poses:
            known = self._expected = frame, self.poses, self._expect(frame)
        return known[2]

    def _expect(self, frame: int) -> PosedBody:
        return PosedBody(
            self.actor.name,
            self.body_model,
            self.body_model.posed(self._predict(frame, self.poses)),
            self._worn(self.surface.carried()),
        )

    def _worn(self, skin: Skin) -> Skin:
        return skin if self._wears_surface else self.body_model.proxy.skin

    def last_seen(self) -> PosedBody:
        return PosedBody(
            self.actor.name,
            self.body_model,
            self.body_model.posed(self.poses[-1]),
            self._worn(self.surface.captured()),
        )

    def restart(self, pose: Pose) -> tuple[Pose, list[Pose]]:
        """Go on from this pose as from a first one. Returns what `take_back` needs."""
        kept = self.start, self.poses
        self.start, self.poses = pose, []
        return kept

    def take_back(self, kept: tuple[Pose, list[Pose]]) -> None:
        self.start, self.poses = kept

    def begin(
        self,
        frame: int,
        view_crops: list[ViewCrop],
        past: PreviousFrame | None,
        present_actors: dict[str, PosedBody],
        random: np.random.Generator,
    ) -> PoseSolver:
        """Gather this frame's cues."""
        body_model, predicted = self.body_model, present_actors[self.actor.name]
        context = self._context(frame, predicted, view_crops, past, present_actors, random)
        spread = np.full(len(body_model.skeleton), _MOST_SPREAD)
        if len(self.poses) > 1:  # a fast joint is harder to predict
            speeds = np.linalg.norm(
                rotations.between(self.poses[-2].rotations, self.poses[-1].rotations), axis=1
            )
            spread = np.minimum(np.hypot(self._spread, _HASTE * speeds), spread)
        free = body_model.articulation.only(self.free_bones(frame))
        cues = self.method.cues if self._redone else ()
        if any(cue.needs_network for cue in cues) and body_model.landmarks is not None:
            context = replace(context, network=NetworkObserver(context).observe())
        solver = self.method.solver if self._redone else PoseSolver
        return solver(context, cues, PosePrior(body_model, free, predicted.posed.pose, spread))

    def search_limbs(self, solver: PoseSolver) -> None:
        """Global search on the solver's misaligned limbs, in the method's way."""
        if len(solver.prior.articulation):
            self.method.limb_search(solver).run()

    def absent_solver(
        self, frame: int, present_actors: dict[str, PosedBody], random: np.random.Generator
    ) -> PoseSolver:
        """The frame of an actor who is not there: its last pose, with nothing to solve."""
        body_model = self.body_model
        pose = self._held(frame, self.poses[-1] if self.poses else self.start)
        posed_body = PosedBody(
            self.actor.name, body_model, body_model.posed(pose), self._worn(self.surface.carried())
        )
        nothing = body_model.articulation.only(np.zeros(len(body_model.skeleton), bool))
        return PoseSolver(
            self._context(frame, posed_body, [], None, present_actors, random),
            (),
            PosePrior(body_model, nothing, pose, 1.0),
        )

    def _context(
        self,
        frame: int,
        posed_body: PosedBody,
        view_crops: list[ViewCrop],
        past: PreviousFrame | None,
        present_actors: dict[str, PosedBody],
        random: np.random.Generator,
    ) -> FrameContext:
        posed, skin, spreads = (
            posed_body.posed,
            posed_body.skin,
            self.surface.spreads * self._wears_surface,
        )
        return FrameContext(
            self.job,
            frame,
            self.actor,
            self.body_model,
            view_crops,
            posed,
            skin,
            spreads,
            past,
            present_actors,
            random,
            self.state,
        )

    def finish(self, solver: PoseSolver) -> ActorResult:
        """Capture the surface in the attempt's pose, and remember the frame."""
        posed, fit_score = self.body_model.posed(solver.pose), solver.fit_score
        if self._captures:
            solver.capture(self.surface)
        if solver.context.network:
            NetworkObserver(solver.context).learn(posed, fit_score.doubt)
        for cue in solver.cues:
            cue.learn(posed, fit_score.doubt)
        self.poses = [*self.poses, solver.pose][-HISTORY:]

        self.state.absent = self.actor.name not in solver.context.present_actors
        self.state.lost_frames = self.state.lost_frames + 1 if solver.is_lost else 0
        if not self.state.absent:
            solver.update_state()
        offsets = self.surface.offsets if self._captures else None
        return ActorResult(
            solver.pose, offsets, 1000 * fit_score.fit, fit_score.doubt, solver.searched
        )
