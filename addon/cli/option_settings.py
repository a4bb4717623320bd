"""From the options of `rigtrace track` to the scene's settings, which the panels show too."""

from argparse import Namespace
from pathlib import Path

import bpy
from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.formats.media import VIDEO_SUFFIXES
from ..actors import actor_list
from ..cameras import views
from ..footage import timing
from ..scene import enum_items
from ..scene.properties import claim

_PLAIN = ("surface", "global_search", "detector", "people", "seed")
_CURVES = ("smooth", "key_tolerance", "shapes", "shape_tolerance")
_OUTPUTS = ("labels", "clean_plates")


def apply(scene: Scene, arguments: Namespace) -> None:
    setup = claim(scene)
    for name, value in vars(arguments).items():
        if value is None:
            continue
        if name in enum_items.SETTINGS:
            setattr(setup, name, enum_items.identifier(value))
        elif name in _CURVES:
            setattr(setup.curves, name, enum_items.identifier(value) if name == "shapes" else value)
        elif name in _PLAIN:
            setattr(setup, name, value)
        elif name in (*_OUTPUTS, "clouds"):
            setattr(setup, name, str(value.absolute()))
    if arguments.likelihoods:
        setup.likelihoods = set(map(enum_items.identifier, arguments.likelihoods))
    setup.without = ",".join(arguments.without or ())
    if arguments.prior:
        _set_prior(scene, arguments.prior)
    if arguments.fps:
        _set_rate(scene, arguments.fps)
        if arguments.take.is_dir():
            timing.cover_footage(scene)
    if arguments.clouds and not arguments.clouds.is_dir():
        raise RigtraceError(f"{arguments.clouds}: there is no such folder of point clouds.")
    rigs = len(actor_list.present_actors(scene))
    if arguments.people and rigs not in (0, arguments.people):
        raise RigtraceError(
            f"{arguments.take}: it has {rigs} rig{'s' * (rigs > 1)}, but --actors asks for "
            f"{arguments.people}. Add --template default to give everyone a default body."
        )


def drop_passing(scene: Scene, arguments: Namespace) -> None:
    """These were for this run: pressing Track in the saved file must not overwrite its folders."""
    for name in (*_OUTPUTS, "without"):
        if getattr(arguments, name):
            setattr(scene.rigtrace, name, "")


def _set_prior(scene: Scene, name: str) -> None:
    action, path = bpy.data.actions.get(name), Path(name)
    if not action and path.suffix.lower() != ".bvh" and not path.is_dir():
        known = ", ".join(bpy.data.actions.keys()) or "none"
        raise RigtraceError(
            f"--prior: '{name}' is no BVH file, and no action (there are: {known})."
        )
    scene.rigtrace.prior_action = action
    scene.rigtrace.prior_file = "" if action else str(path.absolute())


def _set_rate(scene: Scene, fps: float) -> None:
    for view in views.used_views(scene):
        if Path(view.video).suffix.lower() in VIDEO_SUFFIXES:
            raise RigtraceError(f"{view.video}: a video has its own frame rate. Leave --fps out.")
    timing.set_frame_rate(scene, fps)
