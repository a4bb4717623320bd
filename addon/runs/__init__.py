"""Driving the worker process."""

from typing import TYPE_CHECKING

from ..lazy_import import lazy_submodules

if not TYPE_CHECKING:  # or a misspelt module would pass
    __getattr__ = lazy_submodules(__name__)
