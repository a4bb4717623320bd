import pytest

from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.evidence.people.association import find_actors
from support.detections import apart


@pytest.mark.slow
def test_the_bystander_is_not_taken_for_an_actor(demo, man):
    actors = find_actors([Footage(view) for view in demo.views], [1, 30], demo.fps, None)
    assert [list(member.frames) for member in actors] == [[1, 30]]
    assert apart(actors[0].first.points, man.points) < 0.01


@pytest.mark.slow
def test_someone_who_is_not_in_the_first_frames_is_found(demo, monkeypatch):
    picture = Footage.picture
    monkeypatch.setattr(Footage, "picture", lambda self, at: picture(self, at) * (at > 5))
    actors = find_actors([Footage(view) for view in demo.views], [1, 5, 10, 15], demo.fps, None)
    assert [list(member.frames) for member in actors] == [[10, 15]]
