"""The arguments of `sample`: each is honoured, or refused before any time is spent."""

import difflib
import inspect
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import pymc as pm
from pymc.step_methods import STEP_METHODS

from scrmodels.parts.family import family_of

# They are pm.sample's, and of as many types.
Options = dict[str, Any]

DEFAULTS = {"draws": 1000, "tune": 500, "chains": 2, "compute_convergence_checks": False}
COMPILING = {"backend", "compile_kwargs"}
FOR_NUTS = {"target_accept", "nuts", "nuts_sampler_kwargs"}
STEP_OPTIONS = {"max_treedepth", "early_max_treedepth", "step_scale", "Emax", "adapt_step_size"}
STEP_OPTIONS |= {"gamma", "k", "t0", "step_rand"}
# What nutpie cannot do, so that asking for it selects PyMC's own sampler.
PYMC_ONLY = {"step", "callback", "trace", "init", "n_init", "jitter_max_retries", "mp_ctx"}
PYMC_ONLY |= {"keep_warning_stat", *STEP_OPTIONS}


def choose_options(model: pm.Model, given: Mapping[str, object]) -> Options:
    """The user's arguments, over the family's defaults and ours."""
    steps = {step.name for step in STEP_METHODS}
    known = {*inspect.signature(pm.sample).parameters, *FOR_NUTS, *STEP_OPTIONS, *steps}
    for name in sorted(set(given) - (known - {"kwargs"})):
        near = difflib.get_close_matches(name, known, 1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise TypeError(f"sample takes the arguments of pm.sample, and {name!r} is not one.{hint}")
    if "var_names" in given:
        raise ValueError(
            "sample cannot take var_names: N and the checks need every variable. Choose among "
            "them afterwards, as in summary(idata, var_names)."
        )
    if not given.get("return_inferencedata", True):
        raise ValueError("sample cannot take return_inferencedata=False. Call pm.sample for that.")
    for name, least in ("draws", 1), ("tune", 0), ("chains", 1), ("cores", 1):
        if not (isinstance(value := given.get(name, least), Integral) and int(value) >= least):
            raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if (for_nuts := FOR_NUTS & set(given)) and not _uses_nuts(model):
        raise ValueError(
            f"{min(for_nuts)} is for NUTS, which samples none of this model's variables. Leave it "
            "out, and raise tune and draws if the chains mix slowly."
        )
    if not model.free_RVs:
        raise ValueError("Every parameter of this model is fixed, so there is nothing to sample.")
    chosen: Options = {**DEFAULTS, **family_of(model).options(model)}
    if (PYMC_ONLY | steps - {"nuts"}) & set(given) or isinstance(
        given.get("initvals"), list | tuple
    ):
        chosen["nuts_sampler"] = "pymc"
    if "step" in given or "target_accept" in given.get("nuts", ()):  # type: ignore[operator]
        chosen.pop("target_accept", None)
    return chosen | dict(given)


def _uses_nuts(model: pm.Model) -> bool:
    continuous = (model.values_to_rvs[value] for value in model.continuous_value_vars)
    return any(not hasattr(variable.tag, "scrmodels_kernel") for variable in continuous)
