"""What is kept with a fit besides its draws: data, priors, seed, versions and doubts."""

import json
from collections.abc import Mapping
from importlib.metadata import version

import pymc as pm
import xarray as xr
from pymc.printing import str_for_dist

from scrmodels._version import __version__
from scrmodels.parts.run import Run
from scrmodels.survey.arrays import pack_columns
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.traps import DENSITY_AREAS

PACKAGES = ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy", "scipy", "xarray")


def record(run: Run, seed: int, doubts: list[str]) -> None:
    spec, posterior = run.spec, run.posterior
    unit = getattr(spec.survey, "unit", None)
    if unit is not None:
        for name in {"sigma", "tau", "b", "theta", "centre"} & set(posterior.data_vars):
            posterior[name].attrs.setdefault("units", unit)
        if "D" in posterior:
            posterior["D"].attrs.setdefault("units", f"animals per {DENSITY_AREAS[unit][0]}")
    versions = {"scrmodels": __version__} | {name: version(name) for name in PACKAGES}
    posterior.attrs |= {
        "builder": spec.builder,
        "settings": json.dumps(dict(spec.settings)),
        "priors": json.dumps(priors_text(run.model)),
        "random_seed": str(seed),
        "versions": json.dumps(versions),
        "warnings": json.dumps(doubts),
    }
    run.groups |= data_groups(run)


def priors_text(model: pm.Model) -> dict[str, str]:
    text = {rv.name: str_for_dist(rv).partition(" ~ ")[2] for rv in model.free_RVs}
    return text | {potential.name: "Potential" for potential in model.potentials}


def data_groups(run: Run) -> dict[str, xr.Dataset]:
    survey, habitat = run.spec.survey, run.spec.habitat
    if not isinstance(survey, Sessions):
        groups = {"survey": survey.to_dataset()}
    else:
        covariates = pack_columns(survey.covariates, "session_covariate", ("session",))
        # ArviZ 0 drops a group that has no variables, as one without covariates would.
        covariates["n_animals"] = xr.Variable("session", [one.n_animals for one in survey.values()])
        groups = {"survey": xr.Dataset(covariates, {"session": list(survey)}, {"kind": "Sessions"})}
        groups |= {f"survey_{n}": one.to_dataset() for n, one in enumerate(survey.values())}
    if isinstance(habitat, Mapping):
        groups |= {f"habitat_{n}": habitat[name].to_dataset() for n, name in enumerate(survey)}
    elif habitat is not None:
        groups["habitat"] = habitat.to_dataset()
    return groups
