"""Whole takes, tracked through the operators, the command line or the application."""

from pathlib import Path

import pytest

from support.blender_fixtures import *  # noqa: F403


@pytest.hookimpl(tryfirst=True)  # before -m deselects
def pytest_collection_modifyitems(items):
    for item in items:  # the whole session's, wherever the hook is
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.slow)
