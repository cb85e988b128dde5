"""Finishing a fit of the geostatistical model with explicit fields."""

from typing import Any

import numpy as np
import pymc as pm

from scrmodels.models.geostatistical.checks import N_MEANING, field_fit
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.run import Run

check = field_fit


def options(model: pm.Model, spec: ModelSpec) -> dict[str, Any]:
    return {"nuts_sampler": "pymc" if model.discrete_value_vars else "nutpie"}


def complete(run: Run) -> None:
    undetected = [
        np.sum(run.rng.random(len(membership)) < membership)
        for (membership,) in run.evaluate([run.spec.parts.membership])
    ]
    run.add("N", run.spec.survey.n_animals + np.array(undetected), description=N_MEANING)
    run.groups["posterior"] = run.posterior.drop_vars("theta_index", errors="ignore")
