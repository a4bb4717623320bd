"""Patches and free joints on the visual hull, or on given clouds (Huang, Boyer and Ilic 2013)."""

from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...body.kinematics import Skin
from ...errors import RigtraceError
from ...evidence.silhouettes.scan_sampling import require_on_body, sample_scan
from ...evidence.silhouettes.visual_hull import visual_hull
from ...formats.point_clouds import Cloud, cloud_files
from ...job.job import Job
from ...solvers.gauss_newton import PoseProblem, minimise
from ...solvers.registration import Registration, RegistrationResult
from ...solvers.svm import LinearSvm
from ...terms.cloud_term import CloudCue
from ...terms.pin_term import PinCue
from ...terms.pose_prior import PosePrior
from ...terms.support.constraints import Constraints, FixedTerm, Term
from ...terms.support.cue import CueFactory
from ...terms.support.frame_context import FrameContext
from ..global_search.limb_search import LimbSearch
from ..method import Method, common_cues
from ..pose_solver import PoseSolver
from ..surface_capture import SurfaceCapture

_MARGIN, _SCAN_MARGIN = 0.25, 0.6  # metres round the body, as aligned and as predicted
_ON_BONE, _OUTLIER = 0.9, 0.5  # the SVM's probabilities
_SUBSAMPLING = 2  # of the points on bones
_TRAINING_STEP = 2  # between samples
_FEATURE = 0.03  # metres in one unit of the SVM's features
_JOINT_NOISE, _SURFACE_NOISE = 0.003, 0.015  # metres
_GIVE = 4.0  # spreads by which a vertex of loose cloth may leave its patches
_TWIST_SPREAD = 0.06  # radians; joints say nothing of a bone's twist, so it stays as aligned

_registration = lru_cache(maxsize=8)(Registration)  # by figure


def volume(job: Job) -> Method:
    notes: tuple[str, ...] = ()
    files = cloud_files(job.clouds) if job.clouds else {}
    if job.clouds:
        if missing := [frame for frame in job.frames if frame not in files]:
            text = f"{job.clouds}: there is no PLY or OBJ file for frame {missing[0]}"
            if missing[0] == job.frames[0]:
                raise RigtraceError(f"{text}. Number the files by frame, or start at another.")
            notes = (f"{text}, nor for {len(missing) - 1} more." if missing[1:] else f"{text}.",)
    elif sum(bool(view.masks or (view.video and view.background)) for view in job.views) < 2:
        raise RigtraceError(
            "The method 'volume' needs masks or plates for two cameras or more, or a folder of "
            "point clouds. Add them, or use the method 'auto'."
        )
    return Method(
        "volume",
        common_cues(job, detector=False),
        partial(VolumeSolver, files),
        VolumeLimbSearch,
        notes=notes,
    )


def sorted_points(cloud: Cloud, places: Floats, limbs: Ints, unit: float) -> Cloud:
    """Keeps the points near joints and some of those on bones, and drops the outliers.

    They are told apart by an SVM trained on the surface's `places` (S, 3) and their `limbs` (S,).
    """
    middle, scale = places.mean(0), _FEATURE * unit
    svm = LinearSvm.trained((places[::_TRAINING_STEP] - middle) / scale, limbs[::_TRAINING_STEP])
    chances = svm.classify((cloud.points - middle) / scale)[1]
    on_bone = chances > _ON_BONE
    kept = np.where(on_bone, np.cumsum(on_bone) % _SUBSAMPLING == 0, chances > _OUTLIER)
    return cloud.take(kept, np.where(on_bone, _SUBSAMPLING, 1)[kept])


def _at(skin: Skin, places: Floats, noise: Floats | float) -> Term:
    """Each of the skin's points should be at its place (M, 3), within `noise` (M,) metres."""
    rows = np.repeat(np.arange(len(places)), 3)[:, None]
    planes = np.column_stack([np.tile(np.eye(3), (len(places), 1)), -places.ravel()])
    ones = np.ones(len(rows))
    weights = np.repeat(np.broadcast_to(noise, len(places)), 3) ** -2.0
    return FixedTerm(Constraints(skin, rows, ones[:, None], planes, weights, ones * np.inf))


def _box(points: Floats, margin: float) -> Floats:
    return np.array([points.min(0) - margin, points.max(0) + margin])


class VolumeSolver(PoseSolver):
    """The last frame's surface is first carried to this one on the skeleton, since patches alone
    cannot follow a limb that moves further than its own width. Then it is let go."""

    def __init__(
        self,
        files: dict[int, Path],
        context: FrameContext,
        kinds: Sequence[CueFactory],
        prior: PosePrior,
    ) -> None:
        self._registration = _registration(context.body_model)
        self._registered: RegistrationResult | None = None
        self._scan: Cloud | None = None
        self._path = files.get(context.frame)
        if self._path:
            box = _box(
                context.predicted.points(context.skin), _SCAN_MARGIN * context.body_model.unit
            )
            self._scan = scan = sample_scan(self._path, box, context.body_model.unit)
            kinds = [*kinds, lambda now: CloudCue(now, self._registration.patches, scan)]
        super().__init__(context, kinds, prior)

    def fit(self, rough: bool) -> None:
        super().fit(rough)
        if not rough:
            self.register()

    def capture(self, surface: SurfaceCapture) -> None:
        """What the bones leave unexplained of the patches' motion.

        Rigid patches neither stretch nor crease, so the cues add what is finer than they are.
        """
        posed, first = self.body_model.posed(self.pose), self.context.past is None
        if (
            self._path
            and self._scan is not None
            and self.context.frame == self.context.job.frames[0]
        ):
            places = self._registration.patches.sampled(self.posed_body.points)
            require_on_body(self._path, self._scan, places, self.body_model.unit)
        terms = []
        if self._registered and (first or not self.is_lost):
            noises = np.hypot(_SURFACE_NOISE * self.body_model.unit, _GIVE * self.context.spreads)
            terms = [_at(self.context.skin, self._registered.vertices, noises)]
            terms += [term for cue in self.cues for term in cue.surface_terms(posed)]
        surface.refine(posed, terms, first)

    def _cloud(self, places: Floats) -> Cloud:
        if self._scan is not None:
            return self._scan
        views = [(term.roi, term.silhouette) for term in self.contours.views.values()]
        return visual_hull(
            views, _box(places, _MARGIN * self.body_model.unit), self.body_model.unit
        )

    def register(self) -> None:
        body_model, context, patches = self.body_model, self.context, self._registration.patches
        posed = body_model.posed(self.pose)
        places = patches.sampled(posed.points(context.skin))
        if not len(cloud := self._cloud(places)):
            return
        if "svm" not in context.job.settings.without:
            cloud = sorted_points(cloud, places, patches.limbs, body_model.unit)
        walls = list(self.contours.views.values())
        self._registered = self._registration.register(
            cloud, walls, posed, context.skin, context.spreads
        )
        terms = [_at(patches.joints, self._registered.joints, _JOINT_NOISE * body_model.unit)]
        terms += PinCue(context).terms(posed, False)
        prior = self.prior.derived(self.prior.articulation, self.pose, _TWIST_SPREAD)
        self.pose = minimise(PoseProblem(body_model, context.skin, terms, prior), self.pose, 0.0, 3)
        self.fit_score = self.score(self.pose)


class VolumeLimbSearch(LimbSearch):
    """Registers the patches again if the search changes the pose."""

    solver: VolumeSolver

    def run(self) -> None:
        before = self.solver.pose
        super().run()
        if self.solver.pose is not before:
            self.solver.register()
