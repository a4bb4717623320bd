"""The settings and arrays stored in the scene, and what its windows show."""

from typing import TYPE_CHECKING

from ..lazy_import import lazy_submodules

if not TYPE_CHECKING:  # or a misspelt module would pass
    __getattr__ = lazy_submodules(__name__)
