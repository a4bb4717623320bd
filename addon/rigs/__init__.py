"""Blender's armatures and meshes as the core's bodies and poses, and results as keys on them."""

from .binding import bind_automatically
from .building import create_rig, reshape_rig
from .reading import read_rig
from .rig import Rig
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
