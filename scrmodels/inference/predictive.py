"""New studies on the same design, simulated from a model's prior or posterior."""

import json
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from scrmodels.compat import Fit, groups_of
from scrmodels.errors import DataError
from scrmodels.inference.convergence import LATENT_DIMS, parameter_names
from scrmodels.inference.prior import draw_prior
from scrmodels.inference.record import data_groups, priors_text
from scrmodels.inference.stories import STORIES
from scrmodels.parts.family import added_terms, require_spec
from scrmodels.parts.run import Run
from scrmodels.simulate.design import Simulation

MAX_EMPTY_IN_A_ROW = 50


def simulate_from(
    model: pm.Model, idata: Fit | None = None, *, draws: int = 100, random_seed: Any = None
) -> list[Simulation]:
    """Predictive simulation: from the posterior in `idata`, or from the priors if it is None.

    Each study has a new population, drawn from one set of the parameters. A set of counts that is
    all zeros cannot be held, so its place is taken by another draw.
    """
    spec, rng = require_spec(model), np.random.default_rng(random_seed)
    _refuse_edits(model, for_prior=idata is None)
    if idata is None:
        groups = {"posterior": draw_prior(model, 4 * draws + MAX_EMPTY_IN_A_ROW, rng)}
    else:
        groups = groups_of(idata)
    run = Run(model, spec, groups, rng)
    if idata is not None:
        _require_own_fit(run)
    story, names = STORIES[spec.family](run), parameter_names(run.posterior)
    order = np.resize(rng.permutation(run.n_draws), MAX_EMPTY_IN_A_ROW * draws)
    studies: list[Simulation] = []
    empty = 0
    for draw in order.tolist():
        values = {str(name): run.draws(str(name))[draw] for name in names if name[0] != "N"}
        try:
            survey, truth = story(draw, values)
        except DataError:
            if (empty := empty + 1) == MAX_EMPTY_IN_A_ROW:
                raise
            continue
        studies.append(Simulation(survey, spec.habitat, values | truth))
        empty = 0
        if len(studies) == draws:
            break
    return studies


def _refuse_edits(model: pm.Model, for_prior: bool) -> None:
    """A simulation follows the builder's story, and cannot honour every edit."""
    dims = model.named_vars_to_dims
    latent = {rv for rv in model.free_RVs if LATENT_DIMS & set(dims.get(rv.name, ()))}
    for term in added_terms(model):
        if latent & set(ancestors([term])):
            raise ValueError(
                f"The added term {term.name!r} involves the latent animals, so simulated "
                "populations would not follow it."
            )
        if for_prior and term in model.potentials:
            raise ValueError(
                f"The added Potential {term.name!r} changes the prior in a way that cannot be "
                "drawn from. Express it through priors=, or simulate from a fit."
            )


def _require_own_fit(run: Run) -> None:
    notes = run.posterior.attrs
    same = (
        notes.get("builder") == run.spec.builder
        and json.loads(notes["priors"]).keys() == priors_text(run.model).keys()
        and json.loads(notes["settings"]).get("detection") == run.spec.settings.get("detection")
        and all(
            name in run.groups and run.groups[name].equals(group)
            for name, group in data_groups(run).items()
        )
    )
    if not same:
        raise ValueError("This fit is not of this model. Pass the model that was given to sample.")
