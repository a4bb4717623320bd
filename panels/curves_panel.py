"""The Curves panel."""

from bpy.types import Context, Panel

from ..addon.runs import staged_run
from .common import Sidebar, button, form


class RIGTRACE_PT_curves(Sidebar, Panel):
    bl_label = "Curves"
    tab = "FINISH"

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.rigtrace.curves
        layout.enabled = not staged_run.Run.current
        row = layout.row(align=True)
        row.scale_y = 1.5
        button(row, "smooth", "Smooth", "MOD_SMOOTH")
        button(row, "unsmooth", "Restore", "LOOP_BACK")
        column = layout.column(align=True)
        for name in ("strength", "key_tolerance", "hold_feet", "smooth"):
            column.prop(settings, name)
        row = column.row()
        row.active = settings.smooth
        row.prop(settings, "whole_take")


class RIGTRACE_PT_shapes(Sidebar, Panel):
    bl_label = "Shape Keys"
    bl_parent_id = "RIGTRACE_PT_curves"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: Context) -> None:
        layout, settings = self.layout, context.scene.rigtrace.curves
        layout.enabled = not staged_run.Run.current
        form(layout).prop(settings, "shapes", text="Keep")
        layout.prop(settings, "shape_tolerance")
        button(layout, "compact_shapes", "Compact Now", "SHAPEKEY_DATA")


CLASSES = (RIGTRACE_PT_curves, RIGTRACE_PT_shapes)
