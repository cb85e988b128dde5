"""Data kept outside the project. Tests skip where it is absent, and never download it."""

import os
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

from scrmodels import datasets
from scrmodels.datasets.sources import folders


def public_file(name):
    for folder in folders():
        if (folder / name).is_file():
            return folder / name
    pytest.skip(f"{name} is neither in the folder named by SCRMODELS_DATA nor in the cache")


def require_public(name):
    for file in import_module(f"scrmodels.datasets.{datasets._MODULES[name]}").FILES:
        public_file(file)


@cache
def public(name):
    require_public(name)
    return datasets.load(name)


def shared_file(relative):
    """A file under the parent of SCRMODELS_DATA, such as "simulated/count_grid_traps.csv"."""
    folder = os.environ.get("SCRMODELS_DATA")
    if not folder or not (path := Path(folder).resolve().parent / relative).is_file():
        pytest.skip(f"{relative} is not beside the folder named by SCRMODELS_DATA")
    return path
