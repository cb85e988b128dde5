"""Draws from the priors, kept with a fit so that it can show how far the data moved them."""

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from scrmodels.inference.convergence import parameter_names
from scrmodels.inference.run import Run
from scrmodels.terms.numpy_mode import INTERPRETED

PRIOR_DRAWS = 1000


def add_prior(run: Run) -> None:
    """For the parameters that depend on no latent state. Potentials play no part in these draws."""
    model, names = run.model, parameter_names(run.posterior)
    small = {
        rv for rv in model.free_RVs if rv.name in names or rv.name.endswith(("_scaled", "_index"))
    }
    variables = [
        model[name]
        for name in names
        if name in model.named_vars and set(ancestors([model[name]])) & set(model.free_RVs) <= small
    ]
    if not variables:
        return
    try:
        draws = pm.draw(variables, PRIOR_DRAWS, random_seed=run.rng.spawn(1)[0], mode=INTERPRETED)
    except NotImplementedError:
        return  # An improper prior, or a user's own, has a density alone.
    like = run.posterior[[variable.name for variable in variables]]
    run.groups["prior"] = xr.Dataset(
        {
            variable.name: (like[variable.name].dims, values[None], like[variable.name].attrs)
            for variable, values in zip(variables, draws, strict=True)
        },
        {**like.drop_vars(["chain", "draw"]).coords, "chain": [0], "draw": np.arange(PRIOR_DRAWS)},
    )
