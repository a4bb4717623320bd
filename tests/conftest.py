"""Fixtures for every test."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from support import synthetic


@pytest.fixture(scope="session")
def shared():
    """The reference takes, samples and tools beside the checkout; skips without them."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("there is no ../shared")
    return folder


@pytest.fixture(scope="session")
def synthetic_take(tmp_path_factory):
    """12 frames of the figure in four views, with masks and plates. Never change its files."""
    return synthetic.figure_take(tmp_path_factory.mktemp("take"))


@pytest.fixture
def take_copy(synthetic_take, tmp_path):
    """`synthetic_take` to change at will, under a path with a space and non-ASCII letters."""
    folder = shutil.copytree(synthetic_take.folder, tmp_path / "prise été")
    return replace(synthetic_take, folder=folder)
