"""Times the tracking of a take inside the Blender application, for `correction.py`.

With a window it invokes the Track operator, looking through a camera with the sidebar open.
"""

import importlib
import json
import sys
import time
from collections.abc import Iterator
from typing import Any

import bpy

_POLL_SECONDS = 0.1  # between checks that the operator has finished


def _prepare() -> None:
    bpy.ops.rigtrace.load_take(directory=sys.argv[-1])
    bpy.ops.rigtrace.track(frame_end=3)  # compiles the solvers, if need be
    bpy.context.scene.frame_set(1)


def _headless() -> None:
    _prepare()
    start = time.perf_counter()
    bpy.ops.rigtrace.track()
    print(json.dumps({"seconds": time.perf_counter() - start}))


def _windowed() -> Iterator[float]:
    window = bpy.context.window_manager.windows[0]
    area = next(each for each in window.screen.areas if each.type == "VIEW_3D")
    area.spaces.active.show_region_ui = True
    yield 1.0
    sidebar = next(each for each in area.regions if each.type == "UI")
    sidebar.active_panel_category = "Rigtrace"
    with bpy.context.temp_override(window=window, area=area, region=sidebar):
        _prepare()
    yield 3.0

    running = importlib.import_module("bl_ext.user_default.rigtrace.operators.base").ModalRunMixin
    ticks, modal = [], running.modal

    def timed(self: Any, context: Any, event: Any) -> set[str]:
        began = time.perf_counter()
        outcome = modal(self, context, event)
        ticks.append(time.perf_counter() - began)
        return outcome

    running.modal, start = timed, time.perf_counter()
    with bpy.context.temp_override(window=window, area=area, region=sidebar):
        bpy.ops.rigtrace.track("INVOKE_DEFAULT")
    while window.modal_operators:
        yield _POLL_SECONDS
    print(json.dumps({"seconds": time.perf_counter() - start, "longest_tick": max(ticks)}))
    bpy.ops.wm.quit_blender()


if __name__ == "__main__":
    if bpy.app.background:
        _headless()
    else:
        bpy.context.preferences.view.show_splash = False
        bpy.context.preferences.use_preferences_save = False
        steps = _windowed()
        bpy.app.timers.register(lambda: next(steps, None))
