import hypothesis
import pytest

from support.browser import chromium
from support.testbed import Testbed

hypothesis.settings.register_profile(
    "quick", deadline=None, derandomize=True, database=None, max_examples=60
)
hypothesis.settings.load_profile("quick")


@pytest.fixture
def testbed(tmp_path):
    with Testbed(tmp_path) as made:
        yield made


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as started:
        yield started
