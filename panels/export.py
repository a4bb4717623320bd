"""The Export panel."""

from bpy.types import Context, Panel

from .common import Sidebar, button


class RIGTRACE_PT_export(Sidebar, Panel):
    bl_label = "Export"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, _context: Context) -> None:
        row = self.layout.row(align=True)
        button(row, "export", "Motion", "EXPORT")
        button(row, "export_calibration", "Calibration", "CAMERA_DATA")


CLASSES = (RIGTRACE_PT_export,)
