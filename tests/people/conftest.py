import pytest

from rigtrace.core import assets
from rigtrace.core.body.default_body import default_body
from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.evidence.people.association import read_view_images
from rigtrace.core.evidence.people.multi_view import find_people
from rigtrace.core.formats.take import read_take


@pytest.fixture(scope="session")
def body():
    return default_body()


@pytest.fixture(scope="session")
def demo():
    """Real footage: a man of about 1.75 m, a bystander, and a third camera that is 25 px off."""
    return read_take(assets.path("demo"))


@pytest.fixture(scope="session")
def view_images(demo):
    footage = [Footage(view) for view in demo.views]
    yield read_view_images(footage, 1)
    for each in footage:
        each.close()


@pytest.fixture(scope="session")
def man(view_images):
    return find_people(view_images)[0]
