import pytensor
import pytest

from scrmodels.engine.numpy_mode import SIMPLIFIED


@pytest.fixture(scope="module")
def uncompiled():
    """PyMC compiles several graphs for each fit, which takes longer than a tiny fit itself."""
    with pytensor.config.change_flags(mode=SIMPLIFIED):
        yield
