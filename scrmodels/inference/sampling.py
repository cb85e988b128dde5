"""`sample`: PyMC's sampler with good defaults, the draws of what was integrated out, and checks."""

import importlib
import warnings
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from threadpoolctl import threadpool_limits

from scrmodels.compat import Fit, make_fit, run_sampler
from scrmodels.engine.numpy_mode import INTERPRETED, SIMPLIFIED
from scrmodels.errors import FitWarning
from scrmodels.inference import checks, nuts
from scrmodels.inference.interrupt import one_interrupt_stops_all
from scrmodels.inference.prior import add_prior
from scrmodels.inference.record import record
from scrmodels.parts.family import ModelSpec, require_spec
from scrmodels.parts.run import Run

DEFAULTS: dict[str, Any] = {
    "draws": 1000,
    "tune": 500,
    "chains": 2,
    "compute_convergence_checks": False,
}
STOPPED = "Sampling was stopped early, and {chain} chains of {draw} draws are kept."
# What nutpie cannot do, so that asking for it selects PyMC's own sampler.
PYMC_ONLY = {"step", "callback", "trace", "init"}
COMPILING = {"backend", "compile_kwargs"}


def sample(model: pm.Model, *, random_seed: Any = None, **options: Any) -> Fit:
    """Fit a builder's model. `options` (draws, tune, chains, cores, ...) go to `pm.sample`.

    Doubts about the fit are raised as `FitWarning`s and kept with it. The result also holds the
    data, priors, seed and package versions.
    """
    spec = require_spec(model)
    seed = whole_seed(random_seed)
    family = _family(spec)
    chosen = DEFAULTS | (family.options(model, spec) if hasattr(family, "options") else {})
    if PYMC_ONLY & set(options) or not isinstance(options.get("initvals", {}), dict):
        chosen["nuts_sampler"] = "pymc"
    uncompiled = chosen.get("nuts_sampler") == "nutpie" and set(options) <= nuts.OPTIONS
    chosen |= {name: value for name, value in options.items() if value is not None}
    # The products here are small: BLAS threads would only compete with the chains.
    with threadpool_limits(1):
        if uncompiled:
            known = {name: value for name, value in chosen.items() if name in nuts.OPTIONS}
            groups = nuts.sample_nuts(model, seed, **known)
        elif chosen.get("nuts_sampler", "pymc") == "pymc" and not COMPILING & set(options):
            # The steps' own kernels do the work. PyMC's few small graphs are not worth compiling.
            with (
                pytensor.config.change_flags(mode=INTERPRETED),
                one_interrupt_stops_all(chosen.get("callback")) as callback,
            ):
                quick = {"compile_kwargs": {"mode": SIMPLIFIED}, "callback": callback}
                groups = run_sampler(model, seed, chosen | quick)
        else:
            groups = run_sampler(model, seed, chosen)
        kept = groups["posterior"].sizes
        if kept["chain"] < chosen["chains"] or kept["draw"] < chosen["draws"]:
            return finish(model, groups, seed, STOPPED.format_map(kept))
        return finish(model, groups, seed)


def finish(model: pm.Model, groups: dict[str, xr.Dataset], seed: int, *doubts: str) -> Fit:
    """Complete, check and record draws, whichever sampler made them."""
    spec = model.scrmodels_spec
    family = _family(spec)
    transformed = [name for name in groups["posterior"].data_vars if str(name).endswith("__")]
    groups["posterior"] = groups["posterior"].drop_vars(transformed)
    run = Run(model, spec, groups, np.random.default_rng([seed, 1]))
    if hasattr(family, "complete"):
        family.complete(run)
    found = [*doubts, *checks.convergence(run)]
    if hasattr(family, "check"):
        found += family.check(run)
    record(run, seed, found)
    add_prior(run)
    for doubt in found:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return make_fit(run.groups)


def whole_seed(random_seed: Any) -> int:
    """A seed that can be stored, and that gives the same draws when passed again."""
    if isinstance(random_seed, int | np.integer):
        return int(random_seed)
    return int(np.random.default_rng(random_seed).integers(2**31))


def _family(spec: ModelSpec) -> ModuleType:
    return importlib.import_module(f"scrmodels.inference.families.{spec.family}")
