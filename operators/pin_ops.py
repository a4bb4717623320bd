"""Dragging a joint to where it is in a camera's picture."""

import bpy
from bpy.props import FloatVectorProperty, StringProperty
from bpy.types import Context, Event, Operator

from ..addon.actors import actor_list, pins
from ..addon.runs import worker_process
from . import base

_PICK_RADIUS = 40  # interface pixels within which a click picks a joint
_HINT = "Drag a joint to where it is in the picture.   Esc or right click: cancel"


class RIGTRACE_OT_pin(base.OperatorMixin, Operator):
    """Drag a joint to where it is in this camera's picture. Pins in two views fix it in space"""

    bl_idname = "rigtrace.pin"
    bl_label = "Pin Joint"
    needs = (base.idle, base.calibrated_footage, base.an_actor)

    actor: base.actor_argument()
    bone: StringProperty(name="Bone", description="Its head is pinned", options={"SKIP_SAVE"})
    camera: StringProperty(name="Camera", description="Or the active one", options={"SKIP_SAVE"})
    pixel: FloatVectorProperty(
        name="Pixel", description="From the picture's top left", size=2, options={"SKIP_SAVE"}
    )

    def act(self, context: Context) -> None:
        actor = actor_list.actor_named(context.scene, self.actor)
        pins.set_pin(context.scene, actor, self.bone, self.camera, self.pixel)

    def invoke(self, context: Context, _event: Event) -> set[str]:
        from ..addon.overlay import view_mapping, viewport

        if context.area is None or context.area.type != "VIEW_3D":
            self.report({"ERROR"}, "Joints are pinned in the 3D viewport")
            return {"CANCELLED"}
        if view_mapping.CameraViewport.of(context) is None:
            bpy.ops.rigtrace.step_camera(step=0)
        worker_process.start_spare()  # for the refit that follows
        viewport.drag = viewport.Drag()
        context.window.cursor_modal_set("CROSSHAIR")
        context.workspace.status_text_set(_HINT)
        context.window_manager.modal_handler_add(self)
        context.area.tag_redraw()
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> set[str]:
        from ..addon.overlay import viewport
        from ..addon.overlay.view_mapping import CameraViewport

        drag, picture = viewport.drag, CameraViewport.of(context) if context.area else None
        if drag is None or picture is None or event.type in ("ESC", "RIGHTMOUSE"):
            self.cancel(context)
            return {"CANCELLED"}
        mouse = event.mouse_x - picture.region.x, event.mouse_y - picture.region.y
        context.area.tag_redraw()
        if drag.to is None:
            radius = _PICK_RADIUS * context.preferences.system.ui_scale
            drag.joint = picture.nearest_joint(context.scene, mouse, radius)
        if event.type == "LEFTMOUSE" and event.value == "RELEASE" and drag.to and drag.joint:
            self.actor, self.bone = drag.joint
            self.camera, self.pixel = picture.camera.name, picture.to_pixel(mouse)
            self._end_drag(context)
            outcome = self.execute(context)
            if "FINISHED" in outcome:
                bpy.ops.rigtrace.refit("INVOKE_DEFAULT", actor=self.actor)
            worker_process.kill_spare()
            return outcome
        if drag.joint and (drag.to or (event.type, event.value) == ("LEFTMOUSE", "PRESS")):
            drag.to = mouse
        zooming = event.type.startswith(("WHEEL", "TRACKPAD"))
        panning = event.type == "MIDDLEMOUSE" and event.shift
        return {"PASS_THROUGH"} if zooming or panning else {"RUNNING_MODAL"}

    def cancel(self, context: Context) -> None:
        worker_process.kill_spare()
        self._end_drag(context)

    def _end_drag(self, context: Context) -> None:
        from ..addon.overlay import viewport

        viewport.drag = None
        if context.window:
            context.window.cursor_modal_restore()
            context.workspace.status_text_set(None)
        if context.area:
            context.area.tag_redraw()


CLASSES = (RIGTRACE_OT_pin,)
