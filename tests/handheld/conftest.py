import pytest

from support.moving import carried, moving_take


@pytest.fixture(scope="session")
def walk(tmp_path_factory):
    """18 frames from two cameras that are carried round the figure."""
    cameras = [carried("cam01", -0.5, 18), carried("cam02", 0.4, 18)]
    return moving_take(tmp_path_factory.mktemp("walk"), cameras)
