"""The Actors panel."""

from typing import Any

from bpy.types import Context, Panel, UILayout, UIList

from ..addon import actors
from ..addon.properties import in_scene
from .common import Sidebar, button, paragraph


class RIGTRACE_UL_actors(UIList):
    def draw_item(
        self,
        context: Context,
        layout: UILayout,
        _data: Any,
        actor: Any,
        _icon: int,
        _active_data: Any,
        _active_property: str,
    ) -> None:
        row = layout.row(align=True)
        if not in_scene(context.scene, actor.armature):
            row.label(text="Armature deleted", icon="ERROR")
            return
        row.prop(actor, "enabled", text="")
        row = row.row(align=True)
        row.active = actor.enabled
        row.label(text=actor.armature.name, translate=False)
        kind = "USER" if actor.default_body else "ARMATURE_DATA"
        row.label(icon="ERROR" if actor.warnings else kind)


class RIGTRACE_PT_actors(Sidebar, Panel):
    bl_label = "Actors"

    def draw(self, context: Context) -> None:
        layout, setup = self.layout, context.scene.rigtrace
        column = layout.column(align=True)
        row = column.row(align=True)
        button(row, "load_template", "Load Rig", "ARMATURE_DATA")
        button(row, "add_default_body", "Default Body", "USER")
        if setup.actors:
            row = layout.row()
            row.template_list(
                "RIGTRACE_UL_actors", "", setup, "actors", setup, "active_actor", rows=2, maxrows=4
            )
            side = row.column(align=True)
            button(side, "add_actor", "", "ADD")
            button(side, "remove_actor", "", "REMOVE")
        else:
            button(column, "add_actor", "Use Rig in Scene", "RESTRICT_SELECT_OFF")
            if not actors.unlisted_armatures(context.scene):
                paragraph(layout, context, "With no actor, Track fits a body to each person.")
        if any(
            each.type == "MESH" and not each.find_armature() for each in context.selected_objects
        ):
            button(layout, "bind_mesh", "Bind with Automatic Weights", "MOD_ARMATURE")
        if actor := actors.active_actor(context.scene):
            row = layout.row(align=True)
            if actor.default_body:
                button(row, "fit_body", "Fit Body", "FULLSCREEN_ENTER")
            button(row, "find_pose", "Find Pose", "VIEWZOOM")
            for warning in actor.warnings.splitlines():
                paragraph(layout.box(), context, warning, "ERROR")


CLASSES = (RIGTRACE_UL_actors, RIGTRACE_PT_actors)
