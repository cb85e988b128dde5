"""Draws of a model's parameters from their priors."""

from contextlib import suppress

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.convergence import LATENT_DIMS, parameter_names
from scrmodels.parts.run import Run, as_dataset

PRIOR_DRAWS = 1000


def draw_prior(model: pm.Model, n: int, rng: np.random.Generator) -> xr.Dataset:
    """Every variable that depends on no latent state. Potentials play no part in these draws."""
    dims = model.named_vars_to_dims
    latent = {rv for rv in model.free_RVs if LATENT_DIMS & set(dims.get(rv.name, ()))}
    variables = [
        variable
        for variable in (*model.free_RVs, *model.deterministics)
        if not latent & set(ancestors([variable]))
    ]
    draws = pm.draw(variables, max(n, 2), random_seed=rng, mode=INTERPRETED) if variables else []
    return as_dataset(model, {v.name: d[None, :n] for v, d in zip(variables, draws, strict=True)})


def add_prior(run: Run) -> None:
    """Keep prior draws with a fit, so that it can show how far the data moved them."""
    # An improper prior, or a user's own, may have a density alone.
    with suppress(NotImplementedError):
        prior = draw_prior(run.model, PRIOR_DRAWS, run.rng.spawn(1)[0])
        if names := [name for name in parameter_names(run.posterior) if name in prior]:
            run.groups["prior"] = prior[names]
