"""Diagnoses calibrated cameras from landmark tracks: tries each mend, and keeps what helps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...evidence.people.triangulation import Rays
from ...job.job import View
from ...job.records import Finding, Notice
from ..landmark_tracks.landmark_bundle import Reconstruction
from ..landmark_tracks.limb_lengths import REACH_PER_HEIGHT
from . import faults
from .agreement import Agreement, ViewTracks, compare
from .rotation_check import (
    BUMP_THRESHOLD,
    MIN_VIEWS,
    REFINE_HINT,
    bump_text,
    likeliest_rotation_error,
    rotated_rays,
)


@dataclass(frozen=True)
class DiagnosisOptions:
    """Losses are as in `Agreement`: a view's error, plus the distortion."""

    good_loss: float = 1.25  # below it, only the timing is questioned
    max_loss: float = 1.9  # of views that agree
    min_gain: float = 0.2  # of a mend; the result hardly changes for less
    suspects: int = 4  # the worst views, on which each mend is tried
    min_seconds: float = 1.5  # of footage, to tell a speed or dropped frames
    min_clarity: float = 0.7  # the mean weight of a track, for its view to be blamed
    adult_range: tuple[float, float] = (1.3, 2.1)  # metres, outside which the lenses are doubted
    three_views_factor: float = 1.5  # on BUMP_THRESHOLD: the network's bias then passes for a bump


_OPTIONS = DiagnosisOptions()
PLAUSIBLE_HEIGHTS = 0.6, 2.4  # metres
LIKELY_CAUSES = (
    "Likely causes: the videos are exchanged, out of sync or of different takes; one is mirrored; "
    "a camera moved after calibration, or was calibrated from a flipped board. Calibrating from "
    "the actor needs no calibration file."
)


@dataclass(eq=False)
class Diagnosis:
    """What is wrong, and the views without it."""

    views: list[View]  # those that can be used, mended
    mended: list[Finding] = field(default_factory=list)
    left_out: list[Finding] = field(default_factory=list)
    unmended: list[Finding] = field(default_factory=list)
    bumped: list[Finding] = field(default_factory=list)  # which tracking allows for by itself
    notices: list[Notice] = field(default_factory=list)

    @property
    def findings(self) -> list[Finding]:
        return [*self.mended, *self.left_out, *self.unmended, *self.bumped]


def diagnose(
    views: Sequence[ViewTracks],
    fps: float,
    is_confirmed: Callable[[Sequence[View], int], bool] = lambda views, index: False,
) -> Diagnosis:
    """Each fault is mended before the next is looked for.

    In a crowd, each view's tracks may be of other people. So a view that merely disagrees is not
    blamed if `is_confirmed` finds that it shows someone where the other views do.
    """
    views, found = list(views), Diagnosis([])

    def may_blame(index: int) -> bool:
        clarity = np.trim_zeros(views[index].weights.mean(2).max(0), "b")
        return bool(
            np.median(clarity) > _OPTIONS.min_clarity
            and not is_confirmed([each.view for each in views], index)
        )

    for _ in range(len(views) + 1):
        if (mend := _best_mend(views, fps, may_blame)) is None:
            break
        views = mend.applied(views)
        found.mended += (_hedged(each) if len(views) == 2 else each for each in mend.findings)
    inliers = _inliers(views)
    blamed = [index for index in range(len(views)) if index not in inliers and may_blame(index)]
    names = [each.camera.name for each in views]
    if inliers:
        text = (
            "{} does not show the actor where the other cameras do. Its video is of another take "
            "or another camera, it has several faults at once, or it sees someone else."
        )
        found.left_out = [Finding(names[i], "disagrees", text.format(names[i])) for i in blamed]
        agreement = compare([views[index] for index in inliers])
        found.unmended += _size_findings(agreement, names[0])
        if agreement.scene and len(inliers) >= min(len(views), MIN_VIEWS):
            found.bumped += _rotation_findings(agreement.scene, agreement.reach)
    elif 2 * len(blamed) > len(views):
        text = f"{', '.join(names[:-1])} and {names[-1]} disagree on where the actor is."
        found.unmended.append(Finding(names[0], "disagrees", f"{text} {LIKELY_CAUSES}"))
    else:
        found.notices.append(Notice("No one person could be followed, to compare the cameras by."))
    if cleared := [names[i] for i in range(len(views)) if inliers and i not in inliers + blamed]:
        listed = ", ".join(cleared)
        found.notices.append(
            Notice(f"In {listed}, the actor could not be followed for a close check.")
        )
    found.views = [each.view for i, each in enumerate(views) if not (inliers and i in blamed)]
    return found


def _hedged(finding: Finding) -> Finding:
    if finding.kind not in ("sync", "speed", "drift", "dropped"):
        return finding
    return replace(finding, text=f"{finding.text} Of two cameras, either may be at fault.")


def _loss(agreement: Agreement, indices: Sequence[int]) -> float:
    return float(agreement.errors[list(indices)].mean() + agreement.distortion)


def _proposals(
    views: Sequence[ViewTracks], now: Agreement, fps: float, may_blame: Callable[[int], bool]
) -> Iterator[faults.Mend]:
    worst = np.argsort(-now.errors)[: _OPTIONS.suspects].tolist()
    times = views[0].tracks[0].times
    if len(times) > 2:
        yield from faults.out_of_sync(views, fps)
    for index in worst if np.ptp(times) >= _OPTIONS.min_seconds else ():
        yield from faults.wrong_clock(views, index, fps)
    worst = [index for index in worst if _loss(now, [index]) > _OPTIONS.good_loss]
    for chosen in [[index] for index in worst if views[2:]]:
        yield faults.wrong_focal_lengths(views, chosen)
    if not _OPTIONS.adult_range[0] < now.reach / REACH_PER_HEIGHT < _OPTIONS.adult_range[1]:
        yield faults.wrong_focal_lengths(views, range(len(views)))
    if now.misfit > _OPTIONS.good_loss:
        yield from faults.misread_poses(views)
        yield from faults.rough_calibration(views, now)
    yield from faults.exchanged_videos(views, worst)
    for index in worst:
        yield from faults.flipped_pictures(views, index)
        if _loss(now, [index]) > _OPTIONS.max_loss:
            yield from (mend for mend in faults.wrong_pose(views, index) if may_blame(index))


def _best_mend(
    views: Sequence[ViewTracks], fps: float, may_blame: Callable[[int], bool]
) -> faults.Mend | None:
    """The simplest with which the views that it changes agree with the rest, and clearly better."""
    now, accepted = compare(views), []
    for mend in _proposals(views, now, fps, may_blame):
        after, changed = compare(mend.applied(views)), list(mend.changed)
        typical = float(np.median(after.errors)) + after.distortion
        if max(_loss(after, changed), typical) > _OPTIONS.max_loss or after.misfit > now.misfit:
            continue
        old, new = (_loss(compare(each), changed) for each in mend.comparable(views))
        if new < min(old / mend.margin, old - _OPTIONS.min_gain):
            # Among many views, one matters less to the misfit, and so does its margin.
            accepted.append((after.misfit * mend.margin ** min(3 / len(views), 1), mend))
    return min(accepted, key=lambda each: each[0])[1] if accepted else None


def _inliers(views: Sequence[ViewTracks]) -> list[int]:
    """The views that agree once the others are removed, worst first; none unless they are most."""
    inliers = list(range(len(views)))
    while compare([views[i] for i in inliers]).worst > _OPTIONS.max_loss:
        if len(inliers) == 2 or 2 * len(inliers) <= len(views) + 1:
            return []
        rests = [[views[i] for i in inliers if i != removed] for removed in inliers]
        del inliers[int(np.argmin([compare(rest).misfit for rest in rests]))]
    return inliers


def _size_findings(agreement: Agreement, camera: str) -> Iterator[Finding]:
    height, (least, most) = agreement.reach / REACH_PER_HEIGHT, PLAUSIBLE_HEIGHTS
    if not least < height < most:
        text = (
            f"The actor comes out {'a giant' if height > most else 'tiny'}, about {height:.3g} m "
            "tall. Check the calibration's unit, and that its focal lengths are for this footage."
        )
        yield Finding(camera, "scale", text)


def _rotation_findings(scene: Reconstruction, reach: float) -> Iterator[Finding]:
    """A finding for each camera that has rotated since calibration, likeliest first."""
    rays, suspects = scene.rays(), list(range(len(scene.cameras)))
    while len(suspects) > 2:
        error, enough_views = (
            likeliest_rotation_error(rays, suspects, reach),
            len(suspects) >= MIN_VIEWS,
        )
        factor = 1 if enough_views else _OPTIONS.three_views_factor
        if error.distance < BUMP_THRESHOLD * factor:
            return
        camera = scene.cameras[error.view]
        suspects.remove(error.view)
        text = bump_text(camera, error)
        alternatives = [
            view
            for view in suspects
            if not enough_views or _explains_error(rays, view, error.view, reach)
        ]
        if alternatives:
            listed = " or ".join(scene.cameras[view].name for view in alternatives)
            text += f" It may be {listed} that moved instead."
        yield Finding(camera.name, "disagrees", f"{text} {REFINE_HINT}")
        rays = rotated_rays(rays, error.view, error.rotation)


def _explains_error(rays: Rays, alternative: int, view: int, reach: float) -> bool:
    """Whether rotating the `alternative` camera instead brings the view below the threshold.

    Near the pose network's own bias, the footage cannot tell such cameras apart.
    """
    error = likeliest_rotation_error(rays, [alternative], reach)
    rays = rotated_rays(rays, alternative, error.rotation)
    return likeliest_rotation_error(rays, [view], reach).distance < BUMP_THRESHOLD
