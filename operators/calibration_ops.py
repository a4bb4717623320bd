"""Operators that sync, calibrate, check and refine the cameras."""

from contextlib import suppress

from bpy.props import (
    BoolProperty,
    EnumProperty,
    FloatProperty,
    IntVectorProperty,
    StringProperty,
)
from bpy.types import Context, Event, Operator

from ..addon.actors import actor_list
from ..addon.cameras import views
from ..addon.footage import footage_paths
from ..addon.runs import calibration_tasks, staged_run, world_tasks
from ..core.errors import RigtraceError
from ..core.job.choices import HEIGHT_RANGE, MAX_BOARD_SQUARES, SYNC_SOURCES
from . import base


def _a_video(context: Context) -> str | None:
    filmed = any(view.video for view in views.used_views(context.scene))
    return None if filmed else "A camera needs a video"


def _two_videos(context: Context) -> str | None:
    filmed = sum(bool(view.video) for view in views.used_views(context.scene))
    return None if filmed >= 2 else "Two cameras need a video"


def _keep_lenses() -> object:
    return BoolProperty(
        name="Keep Lenses",
        description="Solve only where the cameras are, with the lenses they have",
    )


class RIGTRACE_OT_find_sync(base.ModalRunMixin, Operator):
    """Find each video's offset, so that a frame shows the same moment in all of them"""

    bl_idname = "rigtrace.find_sync"
    bl_label = "Find Sync"
    needs = (base.idle, base.footage, _two_videos)

    source: EnumProperty(
        name="From",
        items=[(key.upper(), *texts) for key, texts in SYNC_SOURCES.items()],
        options={"SKIP_SAVE"},
    )

    def task(self, context: Context) -> "staged_run.Task":
        return calibration_tasks.find_sync(context.scene, self.source.lower())


class RIGTRACE_OT_calibrate_from_actor(base.DialogRunMixin, Operator):
    """Solve the cameras' places and lenses, and the floor, from the actor's movement"""

    bl_idname = "rigtrace.calibrate_from_actor"
    bl_label = "Calibrate from Actor"
    needs = (base.idle, base.footage, _a_video)

    height: FloatProperty(
        name="Height",
        description="The actor's. 0 takes that of the scene's one rig",
        unit="LENGTH",
        min=0.0,
        max=HEIGHT_RANGE[1],
    )
    keep_lenses: _keep_lenses()

    def task(self, context: Context) -> "staged_run.Task":
        return calibration_tasks.calibrate_from_actor(
            context.scene, self.height or None, self.keep_lenses
        )


class RIGTRACE_OT_calibrate_from_board(base.DialogRunMixin, Operator):
    """Solve the cameras' places and lenses from videos of a chessboard or a ChArUco board"""

    bl_idname = "rigtrace.calibrate_from_board"
    bl_label = "Calibrate from Board"
    needs = (base.idle, base.footage)

    directory: StringProperty(
        name="Videos",
        description="A folder with a video named after each camera. If empty, their own footage",
        subtype="DIR_PATH",
    )
    squares: IntVectorProperty(
        name="Squares",
        description="How many squares each side has",
        size=2,
        default=(7, 6),
        min=3,
        max=MAX_BOARD_SQUARES,
    )
    square_size: FloatProperty(
        name="Square Size", description="A square's side", unit="LENGTH", default=0.1, min=1e-4
    )
    keep_lenses: _keep_lenses()

    def task(self, context: Context) -> "staged_run.Task":
        folder = footage_paths.absolute(self.directory) if self.directory else None
        board = calibration_tasks.Board((self.squares[0], self.squares[1]), self.square_size)
        return calibration_tasks.calibrate_from_board(
            context.scene, board, folder, self.keep_lenses
        )


class RIGTRACE_OT_check(base.ModalRunMixin, Operator):
    """Look for a camera that disagrees, is duplicated, is out of sync or does not see the actor"""

    bl_idname = "rigtrace.check"
    bl_label = "Check Cameras"
    bl_options = set()
    needs = (base.idle, base.footage)

    def task(self, context: Context) -> "staged_run.Task":
        return calibration_tasks.check(context.scene)


class RIGTRACE_OT_refine_cameras(base.ModalRunMixin, Operator):
    """Move any camera that misses the tracked body until it fits"""

    bl_idname = "rigtrace.refine_cameras"
    bl_label = "Refine Cameras"
    needs = (base.idle, base.calibrated_footage, base.tracked)

    def task(self, context: Context) -> "staged_run.Task":
        return calibration_tasks.refine_cameras(context.scene)


class RIGTRACE_OT_level_floor(base.ModalRunMixin, Operator):
    """Turn and shift the cameras and the actors together, so that their floor is level at Z = 0"""

    bl_idname = "rigtrace.level_floor"
    bl_label = "Level Floor"
    needs = (base.idle, base.footage, base.tracked)

    def task(self, context: Context) -> "staged_run.Task":
        return world_tasks.level_floor(context.scene)


class RIGTRACE_OT_set_height(base.OperatorMixin, Operator):
    """Scale the cameras and the actors together to the actor's true height. The keys stay"""

    bl_idname = "rigtrace.set_height"
    bl_label = "Set Height"
    needs = (base.idle, base.an_actor)

    actor: base.actor_argument()
    height: FloatProperty(name="Height", description="The actor's", unit="LENGTH", min=0.0)

    def invoke(self, context: Context, _event: Event) -> set[str]:
        with suppress(RigtraceError):  # confirming reports it
            self.height = world_tasks.actor_height(
                actor_list.actor_named(context.scene, self.actor)
            )
        return context.window_manager.invoke_props_dialog(self)

    def act(self, context: Context) -> None:
        actor = actor_list.actor_named(context.scene, self.actor)
        self.report_notices(world_tasks.set_height(context.scene, actor, self.height))


CLASSES = (
    RIGTRACE_OT_level_floor,
    RIGTRACE_OT_set_height,
    RIGTRACE_OT_find_sync,
    RIGTRACE_OT_calibrate_from_actor,
    RIGTRACE_OT_calibrate_from_board,
    RIGTRACE_OT_check,
    RIGTRACE_OT_refine_cameras,
)
