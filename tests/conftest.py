import gc
import os
from pathlib import Path

# Tests run side by side, one to a core.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

import pytensor  # noqa: E402
import pytest  # noqa: E402

from scrmodels.engine.numpy_mode import SIMPLIFIED  # noqa: E402

# The tests under these paths make many fits. Of the models', those of likelihoods make none.
LONG = (
    *("models/", "studies/", "inference/", "contract/test_every_builder", "contract/test_released"),
    *("parts/test_formulas", "parts/test_recipes", "parts/test_warnings"),
    *("engine/test_kernel_step", "results/test_outputs", "results/test_predictive"),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        path = item.path.relative_to(Path(__file__).parent).as_posix()
        quick = path.endswith("_likelihood.py") or item.get_closest_marker("recovery")
        if path.startswith(LONG) and not quick:
            item.add_marker("long")


def pytest_collection_finish():
    """What is imported by now stays, and sweeping graphs for garbage takes a sixth of the time."""
    gc.freeze()
    gc.set_threshold(30_000)


@pytest.fixture(scope="module")
def uncompiled():
    """PyMC compiles several graphs for each fit, which takes longer than a tiny fit itself."""
    with pytensor.config.change_flags(mode=SIMPLIFIED):
        yield
