"""The removal model: animals that move among stream segments."""

from collections.abc import Iterator
from typing import Any

import pymc as pm
import xarray as xr

from scrmodels.inference import checks, identification
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.run import Run


def options(model: pm.Model, spec: ModelSpec) -> dict[str, Any]:
    return {"tune": 300}


def complete(run: Run) -> None:
    """Keep the user's distances with the fit, since the survey does not hold them."""
    if run.spec.settings["distances"] == "given":
        ids = run.spec.survey.traps.ids.to_numpy()
        matrix = xr.DataArray(run.spec.parts, [("centre", ids), ("segment", ids)])
        run.groups["distances"] = matrix.to_dataset(name="distance")


def check(run: Run) -> Iterator[str]:
    max_n = run.spec.settings["max_n"]
    if "N" in run.posterior:
        first = run.draws("N")[:, 0]
        yield from checks.bound_on_n(first, max_n)
        remedy = "Make more passes, or give priors['p'] from other studies."
        yield from identification.repeats_prior(run, first, max_n, remedy)
    yield from identification.kernel_mixing(run)
