"""Draws of a model's parameters from their priors."""

from contextlib import suppress

import numpy as np
import pymc as pm
import xarray as xr

from scrmodels.engine.graphs import depends, substitute
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.convergence import parameter_names
from scrmodels.parts.family import Family
from scrmodels.parts.run import Run, as_dataset

PRIOR_DRAWS = 1000


def draw_prior(model: pm.Model, family: Family, n: int, rng: np.random.Generator) -> xr.Dataset:
    """Every variable that depends on no latent state. Potentials play no part in these draws."""
    latent = [rv for rv in model.free_RVs if rv.name in family.latent]
    variables = [v for v in (*model.free_RVs, *model.deterministics) if not depends([v], latent)]
    graphs = substitute(variables, {rv: model.rvs_to_values[rv] for rv in model.observed_RVs})
    draws = pm.draw(graphs, max(n, 2), random_seed=rng, mode=INTERPRETED) if variables else []
    return as_dataset(model, {v.name: d[None, :n] for v, d in zip(variables, draws, strict=True)})


def add_prior(run: Run, family: Family) -> None:
    """Keep prior draws with a fit, so that it can show how far the data moved them."""
    # An improper prior, or a user's own, may have a density alone.
    with suppress(NotImplementedError):
        prior = draw_prior(run.model, family, PRIOR_DRAWS, run.rng.spawn(1)[0])
        if names := [name for name in parameter_names(run.posterior) if name in prior]:
            # Shaped as the posterior is, so that any selection of the fit's draws works on both.
            labels = {dim: run.posterior[dim].to_numpy() for dim in ("chain", "draw")}
            sizes = tuple(map(len, labels.values()))
            rows = np.resize(np.arange(PRIOR_DRAWS), sizes)
            shaped = {name: prior[name].to_numpy()[0][rows] for name in names}
            run.groups["prior"] = as_dataset(run.model, shaped).assign_coords(labels)
