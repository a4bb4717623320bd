"""Converts Blender armatures and meshes to the core's Body and Pose, and keys results on them."""

from .binding import bind_automatically
from .rig import Rig
from .rig_builder import create_rig, reshape_rig
from .rig_reader import read_rig
from .templates import TEMPLATE_SUFFIXES, import_template

__all__ = [
    "TEMPLATE_SUFFIXES",
    "Rig",
    "bind_automatically",
    "create_rig",
    "import_template",
    "read_rig",
    "reshape_rig",
]
