"""New studies on the same design, simulated from a model's prior or posterior."""

import json

import numpy as np
import pymc as pm

from scrmodels.compat import Fit, groups_of
from scrmodels.engine.graphs import depends
from scrmodels.errors import DataError
from scrmodels.inference.convergence import parameter_names
from scrmodels.inference.prior import draw_prior
from scrmodels.inference.record import data_groups, priors_text
from scrmodels.parts.family import Family, binding_of
from scrmodels.parts.run import Run
from scrmodels.simulate.design import Seed, Simulation

MAX_EMPTY_IN_A_ROW = 50
# Settings that change what the parameters mean, and not which there are.
DEFINING = ("detection", "movement", "intervals")


def simulate_from(
    model: pm.Model, idata: Fit | None = None, *, draws: int = 100, random_seed: Seed = None
) -> list[Simulation]:
    """Simulate new studies on the model's design, from the model's own graph.

    Parameters
    ----------
    model
        The model, with any edits.
    idata
        Its fit, to simulate from the posterior. With None, parameters come from the priors.
    draws
        The number of studies. A set of counts that is all zeros cannot be held, so its place is
        taken by another draw.
    random_seed
        The same seed gives the same studies.

    Returns
    -------
    list of Simulation
        A `Simulation` for each study, which has a new population and one draw of the parameters.

    Examples
    --------
    >>> studies = scr.simulate_from(model, idata, draws=5, random_seed=1)
    """
    binding, rng = binding_of(model), np.random.default_rng(random_seed)
    family = binding.family
    _refuse_other_terms(model, family, for_prior=idata is None)
    if idata is None:
        prior = draw_prior(model, family, 4 * draws + MAX_EMPTY_IN_A_ROW, rng)
        run = binding.run(model, {"posterior": prior.assign_attrs(latent="[]")}, rng)
    else:
        run = run_of(model, idata, rng)
    simulator = family.simulator(run)
    parameters = {n: run.draws(n) for n in parameter_names(run.posterior) if n.split("_")[0] != "N"}
    studies: list[Simulation] = []
    empty = 0
    for draw in np.resize(rng.permutation(run.n_draws), MAX_EMPTY_IN_A_ROW * draws).tolist():
        try:
            survey, truth = simulator(draw)
        except DataError:
            if (empty := empty + 1) == MAX_EMPTY_IN_A_ROW:
                raise
            continue
        values = {name: column[draw] for name, column in parameters.items()}
        values |= truth
        added = {name: values.pop(name) for name in family.about.added}
        studies.append(Simulation(survey, family.about.habitat, values, **added))
        empty = 0
        if len(studies) == draws:
            break
    return studies


def run_of(model: pm.Model, idata: Fit, rng: np.random.Generator) -> Run:
    """For evaluating the model's graph at a finished fit's draws, if it is this model's fit."""
    binding, groups = binding_of(model), groups_of(idata)
    about, notes = binding.family.about, groups["posterior"].attrs
    same = (
        notes.get("builder") == about.builder
        and json.loads(notes["priors"]).keys() == priors_text(model).keys()
        and all(json.loads(notes["settings"]).get(k) == about.settings.get(k) for k in DEFINING)
        and all(
            name in groups and groups[name].equals(group)
            for name, group in data_groups(about).items()
        )
    )
    if not same:
        raise ValueError("This fit is not of this model. Pass the model that was given to sample.")
    return binding.run(model, groups, rng)


def _refuse_other_terms(model: pm.Model, family: Family, for_prior: bool) -> None:
    """A simulation follows the family's terms, and cannot honour every other."""
    latent = [rv for rv in model.basic_RVs if rv.name in family.latent]
    for term in (*model.potentials, *model.observed_RVs):
        if term.name in family.terms or term.name.endswith("_domain"):
            continue
        if depends([term], latent):
            raise ValueError(
                f"The added term {term.name!r} involves the latent animals, so simulated "
                "populations would not follow it."
            )
        if for_prior and term in model.potentials:
            raise ValueError(
                f"The added Potential {term.name!r} changes the prior in a way that cannot be "
                "drawn from. Express it through priors=, or simulate from a fit."
            )
