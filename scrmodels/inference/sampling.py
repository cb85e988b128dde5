"""`sample`: PyMC's sampler with good defaults, the draws of what was integrated out, and checks."""

import json
import warnings

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from threadpoolctl import threadpool_limits

from scrmodels.compat import Fit, make_fit, run_sampler
from scrmodels.engine.numpy_mode import INTERPRETED, SIMPLIFIED
from scrmodels.engine.workers import usable_cores
from scrmodels.errors import FitWarning
from scrmodels.inference import nuts
from scrmodels.inference.convergence import convergence_doubts
from scrmodels.inference.interrupt import one_interrupt_stops_all
from scrmodels.inference.options import COMPILING, Options, choose_options
from scrmodels.inference.predictions import verify_predictions
from scrmodels.inference.prior import add_prior
from scrmodels.inference.record import Record
from scrmodels.parts.family import binding_of
from scrmodels.simulate.design import Seed
from scrmodels.sweeps import few_sweeps

STOPPED = "Sampling was stopped early, and {chain} chains of {draw} draws are kept."


def sample(model: pm.Model, *, random_seed: Seed = None, **options: object) -> Fit:
    """Fit a model, draw what it summed out, and check the result.

    Parameters
    ----------
    model
        From a builder, from the parts, or from `pm.do`, `pm.observe` or a copy of either.
    random_seed
        The same seed gives the same draws. Without one, a seed is chosen and stored.
    **options
        Those of `pm.sample`, such as `draws`, `tune`, `chains` and `cores`. One that cannot be
        honoured is refused before sampling starts.

    Returns
    -------
    DataTree or InferenceData
        The fit, which also holds the data, priors, seed and package versions. Each doubt about it
        is raised as a `FitWarning`, and kept with it.

    Examples
    --------
    >>> idata = scr.sample(model, draws=2000, random_seed=1)  # doctest: +SKIP
    """
    record, seed = Record(model), whole_seed(random_seed)
    given = {name: value for name, value in options.items() if value is not None}
    chosen = choose_options(model, given)
    # The products here are small: BLAS threads would only compete with the chains.
    with threadpool_limits(1), few_sweeps():
        groups = _draw(model, seed, chosen, set(given))
        kept = groups["posterior"].sizes
        short = kept["chain"] < chosen["chains"] or kept["draw"] < chosen["draws"]
        doubts = [STOPPED.format_map(kept)] if short else []
        cores = int(min(usable_cores(chosen.get("cores")), chosen["chains"]))
        return finish(record, groups, seed, *doubts, cores=cores)


def _draw(model: pm.Model, seed: int, chosen: Options, given: set[str]) -> dict[str, xr.Dataset]:
    # nutpie takes 64 bits.
    seed = seed if seed < 2**63 else int(np.random.default_rng(seed).integers(2**63))
    sampler = chosen.get("nuts_sampler", "pymc")
    if sampler == "nutpie" and given <= nuts.OPTIONS:
        return nuts.sample_graph(
            model, seed, **{k: v for k, v in chosen.items() if k in nuts.OPTIONS}
        )
    if sampler != "pymc" or COMPILING & given:
        return run_sampler(model, seed, chosen)
    # The steps' own kernels do the work. PyMC's few small graphs are not worth compiling.
    with (
        pytensor.config.change_flags(mode=INTERPRETED),
        one_interrupt_stops_all(chosen.get("callback")) as callback,
    ):
        quick = {"compile_kwargs": {"mode": SIMPLIFIED}, "callback": callback}
        return run_sampler(model, seed, chosen | quick)


def finish(
    record: Record, groups: dict[str, xr.Dataset], seed: int, *doubts: str, cores: int = 1
) -> Fit:
    """Complete, check and record draws, whichever sampler made them. It never loses them."""
    binding = binding_of(record.model)
    transformed = [name for name in groups["posterior"].data_vars if str(name).endswith("__")]
    groups["posterior"] = groups["posterior"].drop_vars(transformed)
    run = binding.run(record.model, groups, np.random.default_rng([seed, 1]))
    run.cores, found = cores, [*doubts, *record.doubts]
    record.write(run, seed)
    try:
        for design in binding.designs:
            run.add_design(design)
        binding.family.complete(run)
        record.write(run, seed)
        found += convergence_doubts(run)
        found += binding.family.check(run)
        verify_predictions(run, binding.family, record.unused)
        add_prior(run, binding.family)
    except (Exception, KeyboardInterrupt) as error:
        run.posterior.attrs["failure"] = f"{type(error).__name__}: {error}"
        found.append(
            f"The draws are kept, but what follows sampling failed, so N or the checks may be "
            f"missing. {run.posterior.attrs['failure']}"
        )
    run.posterior.attrs["warnings"] = json.dumps(found)
    fit = make_fit(run.groups)
    for doubt in found:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return fit


def whole_seed(random_seed: Seed) -> int:
    """A seed that can be stored, and that gives the same draws when passed again."""
    if not isinstance(random_seed, int | np.integer):
        return int(np.random.default_rng(random_seed).integers(2**31))
    if random_seed < 0:
        raise ValueError(f"random_seed must be 0 or more, not {random_seed}.")
    return int(random_seed)
