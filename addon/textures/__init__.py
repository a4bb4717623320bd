"""Texture baking in Blender: meshes as the bake's input, and its images as materials."""

from typing import TYPE_CHECKING

from ..lazy_import import lazy_submodules

if not TYPE_CHECKING:  # so that the type checker still reports a misspelt submodule
    __getattr__ = lazy_submodules(__name__)
