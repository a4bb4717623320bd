import pytest

from rigtrace.core.tracking import tracker
from rigtrace.core.tracking.method import Method


@pytest.fixture
def use_cues(monkeypatch):
    """Makes the tracker use these cues and no others."""

    def use(*cues):
        monkeypatch.setattr(tracker, "choose_method", lambda job: Method("sparse", cues))

    return use
