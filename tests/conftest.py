import gc
import os

# Tests run side by side, one to a core.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

import pytensor  # noqa: E402
import pytest  # noqa: E402

from scrmodels.engine.numpy_mode import SIMPLIFIED  # noqa: E402


def pytest_collection_finish():
    """What is imported by now stays, and sweeping graphs for garbage takes a sixth of the time."""
    gc.freeze()
    gc.set_threshold(30_000)


@pytest.fixture(scope="module")
def uncompiled():
    """PyMC compiles several graphs for each fit, which takes longer than a tiny fit itself."""
    with pytensor.config.change_flags(mode=SIMPLIFIED):
        yield
