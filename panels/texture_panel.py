"""The Texture panel."""

from bpy.types import Context, Panel

from ..addon.runs import staged_run
from ..operators.texture_ops import RIGTRACE_OT_bake_texture
from .common import Sidebar, button, paragraph
from .track_panel import draw_progress


class RIGTRACE_PT_texture(Sidebar, Panel):
    bl_label = "Texture"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: Context) -> None:
        column, run = self.layout.column(align=True), staged_run.Run.current
        if run and run.stage and run.stage.job.bake:
            draw_progress(column, run)
        else:
            row = column.row()
            row.scale_y = 1.5
            button(row, "bake_texture", "Bake Texture", "TEXTURE")
        button(column, "restore_materials", "Restore Materials", "LOOP_BACK")
        if not run and (reason := RIGTRACE_OT_bake_texture.why_not(context)):
            paragraph(self.layout, context, f"{reason}.")


CLASSES = (RIGTRACE_PT_texture,)
