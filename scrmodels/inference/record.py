"""What is kept with a fit besides its draws: data, priors, seed and versions."""

import json
from collections.abc import Mapping
from importlib.metadata import version

import pymc as pm
import xarray as xr
from pymc.printing import str_for_dist
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from scrmodels._version import __version__
from scrmodels.engine.columns import columns_in
from scrmodels.parts.family import About, binding_of, family_of
from scrmodels.parts.run import Run
from scrmodels.survey.arrays import pack_columns
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.traps import DENSITY_AREAS

PACKAGES = ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy", "scipy", "xarray")


class Record:
    """Made before sampling, so that whatever can fail does so before time is spent.

    `unused` names the variables that no data inform.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model, self.family = model, family_of(model)
        about = self.family.about
        _refuse_idle_edits(model)
        try:
            settings = json.dumps(dict(about.settings), default=lambda value: value.tolist())
        except AttributeError as error:
            raise TypeError(f"A model's settings must be text, numbers or lists: {error}") from None
        versions = {"scrmodels": __version__} | {name: version(name) for name in PACKAGES}
        notes = {"priors": priors_text(model), "versions": versions, "warnings": []}
        notes |= {"sources": list(about.sources), "meanings": dict(about.meanings)}
        self.notes = {name: json.dumps(note) for name, note in notes.items()}
        self.notes |= {"builder": about.builder, "settings": settings}
        self.notes["latent"] = json.dumps(self.family.latent)
        self.data, self.unused = data_groups(about), unused_variables(model)
        self.doubts = [
            f"The likelihood does not depend on {name}, so its draws come from its prior alone. "
            "If an edit has left it over, remove it."
            for name in self.unused
            if model[name] in model.free_RVs and name not in getattr(self.family, "assumed", ())
        ]

    def write(self, run: Run, seed: int) -> None:
        posterior, survey = run.posterior, self.family.about.survey
        if survey is not None:
            area = f"animals per {DENSITY_AREAS[survey.unit][0]}"
            units = dict.fromkeys(self.family.lengths, survey.unit) | {"D": area, "D_mean": area}
            for name in set(units) & set(posterior.data_vars):
                posterior[name].attrs.setdefault("units", units[name])
        posterior.attrs |= self.notes | {"random_seed": str(seed)}
        run.groups |= self.data


def priors_text(model: pm.Model) -> dict[str, str]:
    text = {rv.name: str_for_dist(rv).partition(" ~ ")[2] for rv in model.free_RVs}
    return text | {potential.name: "Potential" for potential in model.potentials}


def unused_variables(model: pm.Model) -> list[str]:
    """Free variables outside every likelihood term, and what is worked out from them alone."""
    unused = set(model.free_RVs) - _in_likelihood(model)
    return [
        variable.name
        for variable in (*model.free_RVs, *model.deterministics)
        if (parents := set(model.free_RVs) & set(ancestors([variable], model.free_RVs)))
        and parents <= unused
    ]


def _in_likelihood(model: pm.Model) -> set[TensorVariable]:
    terms = [term for term in model.potentials if not term.name.endswith("_domain")]
    return set(ancestors([*terms, *model.observed_RVs]))


def _refuse_idle_edits(model: pm.Model) -> None:
    used = _in_likelihood(model)
    computed = {name for variable, name in binding_of(model).names.items() if variable.owner}
    for name, variable in model.named_vars.items():
        if columns_in(variable):
            raise ValueError(
                f"{name!r} is made from a covariate's placeholder, which has values only in a "
                "density or a hazard. Name the parameters, not the expression."
            )
        if name in computed and variable in model.data_vars and variable not in used:
            raise ValueError(
                f"Fixing {name} changes nothing: it is reported, and the likelihood is not made "
                f"from it. Fix one of {', '.join(rv.name for rv in model.free_RVs)} instead."
            )


def data_groups(about: About) -> dict[str, xr.Dataset]:
    survey, habitat, groups = about.survey, about.habitat, {}
    if isinstance(survey, Sessions):
        covariates = pack_columns(survey.covariates, "session_covariate", ("session",))
        # ArviZ 0 drops a group that has no variables, as one without covariates would.
        covariates["n_animals"] = xr.Variable("session", [one.n_animals for one in survey.values()])
        groups = {"survey": xr.Dataset(covariates, {"session": list(survey)}, {"kind": "Sessions"})}
        groups |= {f"survey_{n}": one.to_dataset() for n, one in enumerate(survey.values())}
        if isinstance(habitat, Mapping):
            groups |= {f"habitat_{n}": habitat[name].to_dataset() for n, name in enumerate(survey)}
    elif survey is not None:
        groups["survey"] = survey.to_dataset()
    if habitat is not None and not isinstance(habitat, Mapping):
        groups["habitat"] = habitat.to_dataset()
    return groups
