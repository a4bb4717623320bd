import pytest

from rigtrace.core.body.body_model import Figure


@pytest.fixture(scope="session")
def figure(synthetic_take):
    return Figure(synthetic_take.body, synthetic_take.poses[0])
