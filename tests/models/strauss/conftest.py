import pytest


@pytest.fixture(scope="session")
def strauss_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("strauss-cache")


@pytest.fixture(scope="module", autouse=True)
def _temporary_tables(strauss_cache):
    """Tables go to a temporary folder. Data sets are still found in the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("scrmodels.models.strauss.table.cache_folder", lambda name: strauss_cache)
        yield
