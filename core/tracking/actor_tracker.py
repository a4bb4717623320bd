"""One actor through the frames: what is remembered, and what is expected next."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Floats
from ..body.body_model import Figure, Placed
from ..body.kinematics import Skin
from ..body.skeleton import Pose
from ..evidence.roi.view_crop import Shot
from ..geometry import rotations
from ..job.job import Actor, Job
from ..job.records import ActorPlan, ActorResult
from ..terms.pose_prior import PosePrior
from ..terms.support.cue import Memory, Moment, Past
from .method import Method
from .pose_solver import Attempt
from .prediction import HISTORY
from .surface_capture import Surface

_AIM_MISS = 0.06  # metres; a window's margin is several times this
_HASTE = 0.7  # of a joint's last turn, by which its prediction may be off
_ACCELERATION = 70.0  # radians / s² that a joint is not surprised by
_LEAST_SPREAD, _MOST_SPREAD = 0.03, 0.6  # radians from the prediction


class Performer:
    def __init__(self, actor: Actor, job: Job, method: Method) -> None:
        self.actor, self.method, self.job = actor, method, job
        self.figure = Figure(actor.body, actor.start, job.settings.effort.vertices)
        self.memory: Memory = {}
        self.surface = Surface(self.figure, self.memory)
        self.poses: list[Pose] = []  # the last few, back to the start or a restart at most
        self.start = actor.start
        self._expected: tuple[int, list[Pose], Placed] | None = None  # and from which `poses`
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
        articulation, proxy = self.figure.articulation, self.figure.proxy
        tracked, moved = (
            articulation.mask(articulation.rotated),
            articulation.mask(articulation.moved),
        )
        return ActorPlan(tracked, moved, proxy.carry_indices, proxy.carry_weights)

    @property
    def frames_astray(self) -> int:
        return int(self.memory.get("astray", np.zeros(1))[0])

    @property
    def absent(self) -> bool:
        """Off the set or hidden, and so with no claim on anyone's pixels."""
        return bool(self.poses) and bool(self.memory["astray"][1])

    def free_bones(self, frame: int) -> Bools:
        hold, articulation = self.actor.holds.get(frame), self.figure.articulation
        return articulation.mask(articulation.bones) & ~(hold.bones if hold else np.False_)

    def _predict(self, frame: int, poses: Sequence[Pose]) -> Pose:
        pose = poses[-1] if poses else self.start
        if poses and not self.absent:
            pose = self.method.predictor(self.figure.articulation, poses)
            # A limb that nothing shows would coast on for ever, into the body that hides it.
            if (hidden := self.memory.get("hidden")) is not None:
                pose = pose.with_bones(hidden > 0, poses[-1])
        return self._held(frame, pose)

    def foresee(self, frame: int, attempt: Attempt) -> Placed:
        """Where to aim the next frame's windows, from this frame's rough fit."""
        pose = self._predict(frame + self.job.step, [*self.poses, attempt.pose][-HISTORY:])
        attempt.foreseen = np.hstack(pose.arrays).astype(np.float32)
        return self._bare(attempt.foreseen)

    def framed(self, frame: int) -> Placed:
        """Where to aim this frame's windows: as foreseen, unless that now seems far off."""
        expected = self.expect(frame)
        if self.poses and (foreseen := self.memory.get("foreseen")) is not None:
            placed = self._bare(foreseen)
            misses = placed.posed.joints() - expected.posed.joints()
            if (misses**2).sum(1).max() < (_AIM_MISS * self.figure.unit) ** 2:
                return placed
        return expected

    def _bare(self, channels: Floats) -> Placed:
        pose = Pose(*np.hsplit(channels.astype(float), [4, 7]))
        posed = self.figure.kinematics.posed(pose)
        return Placed(self.actor.name, self.figure, posed, self.figure.proxy.skin)

    def _held(self, frame: int, pose: Pose) -> Pose:
        hold = self.actor.holds.get(frame)
        return pose.with_bones(hold.bones, hold.pose) if hold else pose

    def expect(self, frame: int) -> Placed:
        known = self._expected
        if not known or known[0] != frame or known[1] is not self.poses:
            known = self._expected = frame, self.poses, self._expect(frame)
        return known[2]

    def _expect(self, frame: int) -> Placed:
        return Placed(
            self.actor.name,
            self.figure,
            self.figure.posed(self._predict(frame, self.poses)),
            self._worn(self.surface.carried()),
        )

    def _worn(self, skin: Skin) -> Skin:
        return skin if self._wears_surface else self.figure.proxy.skin

    def last_seen(self) -> Placed:
        return Placed(
            self.actor.name,
            self.figure,
            self.figure.posed(self.poses[-1]),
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
        shots: list[Shot],
        past: Past | None,
        company: dict[str, Placed],
        random: np.random.Generator,
    ) -> Attempt:
        """Gather this frame's cues."""
        figure, predicted = self.figure, company[self.actor.name]
        moment = self._moment(frame, predicted, shots, past, company, random)
        spread = np.full(len(figure.skeleton), _MOST_SPREAD)
        if len(self.poses) > 1:  # a fast joint is harder to predict
            speeds = np.linalg.norm(
                rotations.between(self.poses[-2].rotations, self.poses[-1].rotations), axis=1
            )
            spread = np.minimum(np.hypot(self._spread, _HASTE * speeds), spread)
        free = figure.articulation.only(self.free_bones(frame))
        cues = self.method.cues if self._redone else ()
        attempt = self.method.attempt if self._redone else Attempt
        return attempt(moment, cues, PosePrior(figure, free, predicted.posed.pose, spread))

    def carry(self, frame: int, company: dict[str, Placed], random: np.random.Generator) -> Attempt:
        """The frame of an actor who is not there: its last pose, with nothing to solve."""
        figure = self.figure
        pose = self._held(frame, self.poses[-1] if self.poses else self.start)
        placed = Placed(
            self.actor.name, figure, figure.posed(pose), self._worn(self.surface.carried())
        )
        nothing = figure.articulation.only(np.zeros(len(figure.skeleton), bool))
        return Attempt(
            self._moment(frame, placed, [], None, company, random),
            (),
            PosePrior(figure, nothing, pose, 1.0),
        )

    def _moment(
        self,
        frame: int,
        placed: Placed,
        shots: list[Shot],
        past: Past | None,
        company: dict[str, Placed],
        random: np.random.Generator,
    ) -> Moment:
        posed, skin, spreads = placed.posed, placed.skin, self.surface.spreads * self._wears_surface
        return Moment(
            self.job,
            frame,
            self.actor,
            self.figure,
            shots,
            posed,
            skin,
            spreads,
            past,
            company,
            random,
            self.memory,
        )

    def finish(self, attempt: Attempt) -> ActorResult:
        """Capture the surface in the attempt's pose, and remember the frame."""
        posed, verdict = self.figure.posed(attempt.pose), attempt.verdict
        if self._captures:
            attempt.capture(self.surface)
        for cue in attempt.cues:
            cue.learn(posed, verdict.doubt)
        self.poses = [*self.poses, attempt.pose][-HISTORY:]

        absent = self.actor.name not in attempt.moment.company
        self.memory["astray"] = np.array(
            [attempt.astray * (self.frames_astray + 1), absent], np.float32
        )
        if not absent:
            attempt.remember()
        offsets = self.surface.offsets if self._captures else None
        return ActorResult(
            attempt.pose, offsets, 1000 * verdict.fit, verdict.doubt, attempt.searched
        )
