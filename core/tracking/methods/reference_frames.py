"""Reference frames: those from which an actor's colours and each view's background are learnt.

They are the first frame, the latest that fitted well, and the nearest that the artist corrected.
Only their numbers and poses are remembered; the models follow from those and the footage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image
from ...body.body_model import PosedBody
from ...body.skeleton import Pose
from ...evidence.colour.background_grid import STEP, BackgroundGrid
from ...evidence.colour.body_colours import (
    HIDDEN,
    ColourTriangles,
    inside,
    learn_colours,
    visible_faces,
)
from ...evidence.colour.colour_mixtures import match_lighting
from ...evidence.colour.view_colours import Background, ViewColours
from ...evidence.frames.footage import Footage
from ...evidence.roi.view_crop import ViewCrop
from ...geometry.camera import Camera
from ...geometry.roi_camera import RoiCamera
from ...job.records import DOUBTFUL
from ...terms.support.frame_context import FrameContext
from ...thread_pool import parallel_map


@dataclass(frozen=True)
class ReferenceOptions:
    """When a reference frame is taken, and what is learnt from it."""

    interval: float = 0.35  # seconds between reference frames
    max_doubtful: float = 0.15  # fraction of the surface, in a frame that is an interval overdue
    recent_frames: int = 2  # that are kept, besides the first
    colour_stride: int = 2  # ROI pixels between those that are learnt from
    body_margin: float = 0.07  # metres round a body's points that are not taken for background
    points_per_actor: int = 150  # that are stored for each other actor


_OPTIONS = ReferenceOptions()


@dataclass(frozen=True, eq=False)
class Reference:
    """The colour models learnt from one reference frame."""

    frame: int
    bodies: dict[str, Floats]  # by view: a mixture for each triangle
    grids: dict[str, BackgroundGrid]  # by view


def mask_around_points(camera: Camera, points: Floats, unit: float) -> Image:
    """A mask (H, W) that is 255 in a disc round each world point (M, 3) on people's bodies."""
    covered, local = np.zeros(camera.size[::-1], np.uint8), camera.to_camera(points)
    ahead = np.hypot(local[:, 0], local[:, 1]) < camera.lens.valid_radius * local[:, 2]
    radii = np.minimum(
        _OPTIONS.body_margin * unit * max(camera.focal) / local[ahead, 2], max(camera.size)
    )
    pixels = np.clip(camera.project(points[ahead]), -1e4, 1e4).astype(int)
    for pixel, radius in zip(pixels.tolist(), radii.tolist(), strict=True):
        cv2.circle(covered, pixel, round(radius), (255,), -1)
    return covered


def other_actors(context: FrameContext) -> list[PosedBody]:
    return [each for name, each in context.present_actors.items() if name != context.actor.name]


def _points_of_others(context: FrameContext) -> Floats:
    """(M, 3), with the same M in every frame: NaN for those who are absent."""
    points = np.full((len(context.job.actors) - 1, _OPTIONS.points_per_actor, 3), np.nan)
    for row, other in zip(points, other_actors(context)):
        row[:] = np.resize(other.sample, row.shape)
    return points.reshape(-1, 3)


def _with_latest(rows: Floats | None, row: Floats | int) -> Floats:
    """The first of the `rows`, the latest few, and a new one."""
    new = np.array(row, np.float32)[None]
    return (
        new
        if rows is None
        else np.concatenate([rows[:1], rows[1:][1 - _OPTIONS.recent_frames :], new])
    )


class References:
    """One actor's reference frames. Between frames it holds only a cache of their models."""

    def __init__(self, triangles: ColourTriangles) -> None:
        self.triangles = triangles
        self._built: dict[tuple[int, bytes], Reference] = {}

    def at(self, context: FrameContext) -> list[Reference]:
        """The references for this frame, the nearest to it first."""
        columns = vars(context.state.references).values()
        wanted = list(zip(*(() if column is None else column for column in columns)))
        if corrected := context.actor.references:
            frame = min(corrected, key=lambda each: (abs(each - context.frame), each))
            pose, all_bones = corrected[frame], np.ones(len(context.body_model.skeleton))
            wanted.insert(0, (frame, pose.rotations, pose.translations, all_bones, ()))
        built = {}
        for frame, bone_rotations, translations, valid_bones, others in wanted:
            pose = Pose(
                bone_rotations.astype(float), translations.astype(float), context.actor.start.scales
            )
            key = int(frame), pose.rotations.tobytes()
            built[key] = self._built.get(key) or self._build(
                context, key[0], pose, valid_bones > 0, others
            )
        self._built = built
        return sorted(built.values(), key=lambda each: abs(each.frame - context.frame))

    def add_if_due(self, context: FrameContext, pose: Pose, doubt: Floats) -> None:
        """Make the frame just tracked a reference, if one is due and this one fits."""
        state, body_model = context.state.references, context.body_model
        frames, valid_bones = state.frames, doubt < DOUBTFUL
        doubtful_fraction = np.average(
            ~valid_bones[body_model.limbs], weights=body_model.proxy.areas
        )
        if frames is not None:
            waited = abs(context.frame - frames[-1]) / (_OPTIONS.interval * context.job.fps)
            # A lost limb would be learnt as background. But stale colours cause doubt
            # themselves, so the threshold rises with time.
            if doubtful_fraction > min(_OPTIONS.max_doubtful * (waited - 1), 0.5):
                return
        else:
            valid_bones[:] = True
        state.frames = _with_latest(state.frames, context.frame)
        state.rotations = _with_latest(state.rotations, pose.rotations)
        state.translations = _with_latest(state.translations, pose.translations)
        state.valid_bones = _with_latest(state.valid_bones, valid_bones)
        state.other_actors = _with_latest(state.other_actors, _points_of_others(context))
        self.at(context)  # while this frame's pictures are still decoded

    def provisional(self, context: FrameContext, pose: Pose) -> Reference:
        """A reference from the frame being tracked, for use while there is no other."""
        all_bones = np.ones(len(context.body_model.skeleton), bool)
        return self._build(context, context.frame, pose, all_bones, _points_of_others(context))

    def _build(
        self, context: FrameContext, frame: int, pose: Pose, valid_bones: Bools, others: Floats
    ) -> Reference:
        """From a frame in which the actor has this pose, and other people are at points (M, 3)."""
        body_model, others = context.body_model, np.reshape(others, (-1, 3)).astype(float)
        others = others[np.isfinite(others[:, 0])]
        actor = PosedBody(
            context.actor.name, body_model, body_model.posed(pose), body_model.proxy.skin
        )
        people = np.vstack([actor.points, others])
        samples, grids = {}, {}

        def learn_view(view: tuple[Camera, Image]) -> None:
            camera, picture = view
            distance = float(np.linalg.norm(actor.sample.mean(0) - camera.position))
            covered = mask_around_points(camera, people, body_model.unit)
            grids[camera.name] = BackgroundGrid(camera, picture, covered, actor.points)
            if roi := RoiCamera.around(
                camera, actor.sample, 2 * _OPTIONS.body_margin * body_model.unit, body_model.size
            ):
                faces = visible_faces(actor, [], roi, _OPTIONS.colour_stride)
                nearer = others[camera.to_camera(others)[:, 2] < distance]
                hidden = roi.resample(
                    mask_around_points(camera, nearer, body_model.unit), step=_OPTIONS.colour_stride
                )
                faces[
                    (hidden | ~roi.valid_mask[:: _OPTIONS.colour_stride, :: _OPTIONS.colour_stride])
                    > 0
                ] = HIDDEN
                colours = roi.resample(picture, step=_OPTIONS.colour_stride)
                samples[camera.name] = cv2.cvtColor(colours, cv2.COLOR_BGR2YCrCb), faces

        parallel_map(learn_view, _pictures(context, frame))
        return Reference(
            frame, learn_colours(self.triangles, dict(sorted(samples.items())), valid_bones), grids
        )


def _pictures(context: FrameContext, frame: int) -> list[tuple[Camera, Image]]:
    decoded = {
        view_crop.name: view_crop.view_frame.picture
        for view_crop in context.view_crops
        if frame == context.frame
    }
    pictures = []
    for view in context.job.views:
        if camera := view.camera_at(frame):
            if (picture := decoded.get(camera.name)) is None:
                with Footage(view) as footage:
                    picture = footage.picture(frame)
            if picture is not None:
                pictures.append((camera, picture))
    return pictures


def view_colour_model(
    view_crop: ViewCrop,
    references: Sequence[Reference],
    actor: PosedBody,
    others: Sequence[PosedBody],
    grid: bool,
) -> ViewColours | None:
    """The references' colour models, matched to this view crop's lighting.

    With `grid`, it includes the nearest reference's background, warped to this frame. None if the
    view has no picture or no reference.
    """
    bodies = [each.bodies[view_crop.name] for each in references if view_crop.name in each.bodies]
    if not bodies or view_crop.colour is None or view_crop.view_frame.picture is None:
        return None
    roi, colours = view_crop.roi, cv2.cvtColor(view_crop.colour, cv2.COLOR_BGR2YCrCb)
    faces, sparse = visible_faces(actor, others, roi, STEP), colours[::STEP, ::STEP]
    valid_cells, valid = roi.valid_mask[::STEP, ::STEP] > 0, roi.valid_mask
    if (faces == HIDDEN).any():
        hidden = cv2.dilate((faces == HIDDEN).view(np.uint8), np.ones((3, 3), np.uint8))
        valid = valid * (cv2.resize(hidden, roi.size) == 0)
    on, off = inside(faces) & valid_cells, (faces == -1) & valid_cells
    body = np.concatenate([match_lighting(each, sparse[on], faces[on]) for each in bodies], axis=1)
    model = ViewColours(roi, colours, valid, body, None)
    if not grid:
        return model
    nearest = next(
        each.grids[view_crop.name] for each in references if view_crop.name in each.grids
    )
    cells = nearest.cells(
        nearest.warped_vertices(view_crop.view_frame.camera, view_crop.view_frame.picture), roi
    )
    mixtures = match_lighting(nearest.mixtures, sparse[off], cells[off])
    return replace(model, background=Background(mixtures, nearest.seen, cells))
