import pytest

from rigtrace.core.body.default_body import DEFAULT_HEIGHT, PARAMETERS
from support.made_up import at_rest


@pytest.fixture(scope="session")
def human_model(human):
    return at_rest(human)


@pytest.fixture
def average_shape():
    return dict.fromkeys(PARAMETERS, 0.0) | {"height": DEFAULT_HEIGHT}
