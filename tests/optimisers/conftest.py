import pytest

from rigtrace.core.body.body_model import BodyModel


@pytest.fixture(scope="session")
def body_model(synthetic_take):
    return BodyModel(synthetic_take.body, synthetic_take.poses[0])
