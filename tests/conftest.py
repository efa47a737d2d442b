import gc
import os

import hypothesis
import pytest

from support.browser import chromium
from support.testbed import Testbed

# The tests start hundreds of processes. In each, the threads of OpenBLAS would spin for longer than
# they ever work, and without cached bytecode each would compile swaptree's source again.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# numba and networkx fill the heap with objects that every full collection would visit in vain.
gc.set_threshold(50_000)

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
