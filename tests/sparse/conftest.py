import pytest

from rigtrace.core.tracking import loop, tracker
from rigtrace.core.tracking.method import Method


@pytest.fixture
def use_cues(monkeypatch):
    """Makes the tracker use these cues and no others, with the cameras as calibrated."""

    def use(*cues):
        monkeypatch.setattr(tracker, "choose_method", lambda job: Method("sparse", cues))
        monkeypatch.setattr(loop, "with_camera_paths", lambda job: (job, []))

    return use
