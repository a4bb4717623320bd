"""Baking textures from the footage, and going back to the artist's materials."""

from bpy.types import Context, Operator

from ..addon.actors import actor_list
from ..addon.cameras import views
from ..addon.runs import staged_run, texture_tasks
from . import base


def _video(context: Context) -> str | None:
    found = any(view.video for view in views.used_views(context.scene))
    return None if found else "No camera in use has a video, and masks have no colour"


def _baked(context: Context) -> str | None:
    keys = [actor.key for actor in actor_list.present_actors(context.scene)]
    return None if keys and texture_tasks.baked_meshes(context.scene, keys) else "Nothing is baked"


class RIGTRACE_OT_bake_texture(base.ActorChoiceMixin, base.ModalRunMixin, Operator):
    """Paint the tracked meshes from the footage, into new materials. Your own are kept"""

    bl_idname = "rigtrace.bake_texture"
    bl_label = "Bake Texture"
    needs = (base.idle, base.tracked, base.calibrated_footage, _video)

    def task(self, context: Context) -> "staged_run.Task":
        return texture_tasks.bake(context.scene, self.actor_keys(context))


class RIGTRACE_OT_restore_materials(base.ActorChoiceMixin, base.OperatorMixin, Operator):
    """Remove the baked textures, and put back the materials that the meshes had before"""

    bl_idname = "rigtrace.restore_materials"
    bl_label = "Restore Materials"
    needs = (base.idle, _baked)

    def act(self, context: Context) -> None:
        keys = self.actor_keys(context)
        self.report_notices(texture_tasks.restore_materials(context.scene, keys))


CLASSES = (RIGTRACE_OT_bake_texture, RIGTRACE_OT_restore_materials)
