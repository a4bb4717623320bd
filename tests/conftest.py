"""Fixtures for every test."""

import atexit
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

# As in the worker, and before numpy loads: idle BLAS threads make a solve several times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A job that is run twice must be tracked twice, or comparing the results would show nothing.
os.environ["RIGTRACE_CACHE_MB"] = "0"

from support import synthetic

_sessions = []


def pytest_sessionstart(session):
    _sessions.append(session)


@atexit.register  # before the tests register theirs, so that it runs after them
def _leave_with_pytests_status():
    """Blender shuts down when the bpy module is freed, and hangs at exit if it never is.

    A class left registered, or a failed test's traceback, is enough to keep it.
    """
    if _sessions and "bpy" in sys.modules:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(_sessions[0].exitstatus)


@pytest.fixture(scope="session")
def shared():
    """The reference takes, samples and tools beside the checkout; skips without them."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("there is no ../shared")
    return folder


@pytest.fixture(scope="session")
def synthetic_take(tmp_path_factory):
    """12 frames of the mannequin in four views, with masks and plates. Never change its files."""
    return synthetic.mannequin_take(tmp_path_factory.mktemp("take"))


@pytest.fixture
def take_copy(synthetic_take, tmp_path):
    """`synthetic_take` to change at will, under a path with a space and non-ASCII letters."""
    folder = shutil.copytree(synthetic_take.folder, tmp_path / "prise été")
    return replace(synthetic_take, folder=folder)
