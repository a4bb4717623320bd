"""The Track panel."""

from bpy.types import Context, Panel, UILayout

from ..addon.actors import actor_list
from ..addon.runs import run_journals, staged_run
from ..operators.tracking_ops import RIGTRACE_OT_track
from . import advanced_panel
from .common import Sidebar, button, paragraph

_MAX_NOTICES, _MAX_WARNINGS = 3, 8  # messages shown; warnings may raise the first to the second


def draw_progress(layout: UILayout, run: "staged_run.Run") -> None:
    fraction, text = run.progress()
    row = layout.row(align=True)
    row.scale_y = 1.5
    row.progress(factor=fraction, text=text)
    button(row, "stop", "", "X")


class RIGTRACE_PT_track(Sidebar, Panel):
    bl_label = "Track"

    def draw(self, context: Context) -> None:
        layout, scene, setup = self.layout, context.scene, context.scene.rigtrace
        if not staged_run.Run.current and run_journals.recoverable(scene):
            box = layout.box()
            paragraph(box, context, "Blender closed before tracked frames were saved.", "ERROR")
            row = box.row(align=True)
            button(row, "recover", "Recover Frames", "RECOVER_LAST")
            button(row, "recover", "", "TRASH", discard=True)
        column = layout.column(align=True)
        if staged_run.Run.current:
            draw_progress(column, staged_run.Run.current)
        else:
            row = column.row()
            row.scale_y = 1.5
            button(row, "track", "Track", "PLAY")
        row = column.row(align=True)
        button(row, "track", "", "TRACKING_BACKWARDS_SINGLE", direction="BACKWARD", one_frame=True)
        button(row, "track", "Back", "TRACKING_BACKWARDS", direction="BACKWARD")
        button(row, "track", "Forward", "TRACKING_FORWARDS", direction="FORWARD")
        button(row, "track", "", "TRACKING_FORWARDS_SINGLE", direction="FORWARD", one_frame=True)
        row = column.row(align=True)
        prefix = "frame_preview" if scene.use_preview_range else "frame"
        row.prop(scene, f"{prefix}_start", text="Start")
        row.prop(scene, f"{prefix}_end", text="End")
        if not staged_run.Run.current and (reason := RIGTRACE_OT_track.why_not(context)):
            paragraph(layout, context, f"{reason}.")
        column = layout.column(align=True)
        column.enabled = not staged_run.Run.current
        row = column.row(align=True)
        for quality in ("DRAFT", "NORMAL", "BEST"):
            row.prop_enum(setup, "quality", quality)
        column.separator()
        column.prop(setup, "hands")
        for name in ("surface", "stop_when_lost", "only_selected"):
            column.prop(setup, name)


def _notices(context: Context) -> "list[staged_run.Notice]":
    """The last run's latest notices, preferring warnings, less those in the Actors panel."""
    present = actor_list.present_actors(context.scene)
    shown = {line for actor in present for line in actor.warnings.splitlines()}
    notices = [notice for notice in staged_run.Run.last_notices if notice.text not in shown]
    count = max(_MAX_NOTICES, min(sum(each.warning for each in notices), _MAX_WARNINGS))
    return sorted(notices, key=lambda each: each.warning)[-count:]


class RIGTRACE_PT_messages(Sidebar, Panel):
    bl_label = "Messages"
    bl_parent_id = "RIGTRACE_PT_track"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return bool(_notices(context))

    def draw(self, context: Context) -> None:
        for notice in _notices(context):
            paragraph(self.layout, context, notice.text, "ERROR" if notice.warning else "INFO")


CLASSES = (RIGTRACE_PT_track, *advanced_panel.CLASSES, RIGTRACE_PT_messages)
