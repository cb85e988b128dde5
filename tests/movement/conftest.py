import pytensor
import pytest

from scrmodels.engine.numpy_mode import SIMPLIFIED


@pytest.fixture(scope="module", autouse=True)
def graphs_run_in_numpy():
    with pytensor.config.change_flags(mode=SIMPLIFIED):
        yield
