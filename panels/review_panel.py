"""The Review panel: finding and correcting tracking errors."""

from typing import Any

from bpy.types import Context, Panel, UILayout

from ..addon.actors import actor_list, corrections, pins
from ..addon.capture import review
from .common import Sidebar, button, paragraph

_MAX_LIMBS = 3  # doubtful limbs listed for a frame


class RIGTRACE_PT_review(Sidebar, Panel):
    bl_label = "Review"

    def draw(self, context: Context) -> None:
        layout, scene = self.layout, context.scene
        present = actor_list.present_actors(scene)
        tracked = any(review.quality(scene, actor) for actor in present)
        if not tracked:
            paragraph(layout, context, "Tracked frames are checked and corrected here.")
            if not present:
                return
        else:
            row = layout.row(align=True)
            for name in ("show_contours", "show_doubt", "show_curve"):
                row.prop(scene.rigtrace, name, toggle=True)
            column = layout.column(align=True)
            doubtful = len(review.doubtful_frames(scene, present))
            _draw_jump_buttons(column, "DOUBT", "Next Doubtful Frame", bool(doubtful))
            corrected = {f for actor in present for f in corrections.corrected_frames(scene, actor)}
            _draw_jump_buttons(column, "CORRECTION", "Next Correction", bool(corrected))
        column = layout.column(align=True)
        row = column.row(align=True)
        row.scale_y = 1.3
        button(row, "pin", "Pin Joint", "PINNED")
        button(row, "refit", "Refit", "SNAP_ON")
        row = column.row(align=True)
        button(row, "keep_pose", "Keep Pose", "KEY_HLT")
        button(row, "clear_correction", "Clear", "KEY_DEHLT")
        button(column, "solve_nearby", "Solve Nearby", "SMOOTHCURVE")
        button(column, "refine", "Refine Between", "IPO_EASE_IN_OUT")
        if tracked:  # last, since its height changes from frame to frame
            _draw_frame_status(
                layout.box().column(align=True), context, actor_list.active_actor(scene)
            )


def _draw_jump_buttons(layout: UILayout, to: str, text: str, has_targets: bool) -> None:
    row = layout.row(align=True)
    row.active = has_targets
    button(row, "jump", "", "PREV_KEYFRAME", to=to, backward=True)
    button(row, "jump", text, "NEXT_KEYFRAME", to=to)


def _draw_frame_status(layout: UILayout, context: Context, actor: Any) -> None:
    scene, frame = context.scene, context.scene.frame_current
    quality = review.quality(scene, actor)
    row = quality.row(frame) if quality else None
    if quality is None or row is None:
        layout.label(text=f"Frame {frame} is not tracked", icon="BLANK1")
        return
    if len(actor_list.present_actors(scene)) > 1:
        layout.label(text=actor.armature.name, icon="ARMATURE_DATA", translate=False)
    limbs = quality.in_doubt(frame)
    fit = f"Frame {frame} fits to {quality.fit_mm[row]:.1f} mm"
    layout.label(text=fit, icon="QUESTION" if limbs else "CHECKMARK")
    for bone, lost in limbs[:_MAX_LIMBS]:
        line = layout.row()
        line.alert = lost
        state = "Lost" if lost else "In doubt"
        line.label(text=f"{state}: {bone.rpartition(':')[2]}", icon="BONE_DATA", translate=False)
    if frame in corrections.corrected_frames(scene, actor):
        count = len(pins.pins_at(actor, frame))
        pinned = f", {count} pin{'s' * (count > 1)}" if count else ""
        layout.label(text=f"Corrected{pinned}", icon="KEY_HLT")


CLASSES = (RIGTRACE_PT_review,)
