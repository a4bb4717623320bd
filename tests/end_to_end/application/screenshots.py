"""Pictures of every panel and overlay, inside Blender: screenshots.py -- TAKE FOLDER"""

import sys
from pathlib import Path

import bpy

sys.path.insert(0, str(Path(__file__).parent))
import driver
from driver import current_run, event, idle, module, press, screenshot, until

TAKE, FOLDER = driver.ARGUMENTS


def tour():
    scene = bpy.context.scene
    yield from driver.open_sidebar()
    yield from screenshot(FOLDER / "empty.png")
    press("load_take", "EXEC_DEFAULT", directory=str(TAKE))
    scene.frame_end = 30
    with driver.inside(within="DOPESHEET_EDITOR"):
        bpy.ops.action.view_all()
    yield from screenshot(FOLDER / "loaded.png")
    press("track")
    yield from until(lambda: not current_run() or len(current_run().done) > 8)
    yield from screenshot(FOLDER / "tracking.png")
    yield from idle()
    bpy.ops.wm.save_as_mainfile(filepath=str(FOLDER / "tracked.blend"))
    scene.frame_set(12)
    press("keep_pose")
    scene.frame_set(20)
    yield from screenshot(FOLDER / "review.png")

    press("pin")
    pictures, actor = module("addon.overlay.view_mapping"), scene.rigtrace.actors[0]
    with driver.inside():
        picture = pictures.CameraViewport.of(bpy.context)
    hand = next(name for name in pictures.pinnable_bones(scene, actor) if name.endswith("Hand"))
    start = picture.from_world(pictures.heads(actor.armature, [hand]))[0]
    for step in (("MOUSEMOVE", "NOTHING"), ("LEFTMOUSE", "PRESS")):
        event(*step, start)
        yield 0.1
    event("MOUSEMOVE", "NOTHING", start + 25)
    yield from screenshot(FOLDER / "pin.png")


driver.play(tour())
