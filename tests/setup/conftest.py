import pytest

from rigtrace.core import assets
from rigtrace.core.formats.take import read_take


@pytest.fixture(scope="session")
def demo():
    """Real footage: a man, a bystander, and a third camera that is 25 px off."""
    return read_take(assets.path("demo"))
