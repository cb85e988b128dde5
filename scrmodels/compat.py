"""What differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr

# An xarray.DataTree with ArviZ 1, and an InferenceData before it.
Fit = Any

PYMC6 = int(version("pymc").split(".")[0]) >= 6


def groups_of(fit: Fit) -> dict[str, xr.Dataset]:
    if isinstance(fit, xr.DataTree):
        return {str(name): node.to_dataset() for name, node in fit.children.items()}
    if not hasattr(fit, "groups"):
        raise TypeError(f"Expected the result of sample or load, not {type(fit).__name__}.")
    return {name: fit[name] for name in fit.groups()}


def make_fit(groups: Mapping[str, xr.Dataset]) -> Fit:
    if PYMC6:
        return xr.DataTree.from_dict(dict(groups))
    import arviz as az

    return az.InferenceData(**groups)
