import gc
import importlib
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("RBA_ALWAYS_COMPILE", "1")  # or most tests would not reach compiled code
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core has a process of its own
gc.set_threshold(100_000)  # compiling makes millions of objects, and frees few
examples = int(os.environ.get("RBA_TEST_EXAMPLES", "18"))
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=examples
)
settings.load_profile("seeded")

# Brute force needs tiny problems, which enumeration would settle before any other step is tested.
enumeration = importlib.import_module("rba_model.search.exact.enumeration")  # after the settings
MOST_PLANS = enumeration.MOST_PLANS
enumeration.MOST_PLANS = 0


@pytest.fixture
def root():
    return Path(__file__).parents[1]


@pytest.fixture
def data(root):
    """Third-party data with known answers, which is not part of the project."""
    folder = root.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data is not here")
    return folder


@pytest.fixture
def enumerating():
    """Lets `auto` value every plan of a tiny problem, as it does for users."""
    enumeration.MOST_PLANS = MOST_PLANS
    yield
    enumeration.MOST_PLANS = 0
