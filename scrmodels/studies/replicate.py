"""One replicate of a simulation study: simulate, fit and score."""

import json
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm
import xarray as xr

from scrmodels.compat import Fit, groups_of
from scrmodels.inference.convergence import diagnostics, parameter_names, scalar_draws
from scrmodels.inference.sampling import sample
from scrmodels.simulate.design import Simulation
from scrmodels.studies.identity import (
    change_since,
    identity,
    matches_format_1,
    probe_points,
    probes,
)
from scrmodels.studies.scores import MIN_ESS
from scrmodels.studies.store import STOPPED, Record, Scored

# Every 2.5%, so that the usual intervals can be had from a stored study.
LEVELS = np.linspace(0, 1, 41)
# These change no draw, and the workers already use the cores.
FIXED_OPTIONS = {"cores": 1, "progressbar": False}
# Standard errors by which two fits of one model never differ, even if the ESS is overstated.
MAX_SHIFT = 6


@dataclass(frozen=True)
class Scenario:
    """How to simulate a study, and the model to fit to it.

    Parameters
    ----------
    simulate
        From a seed to a `Simulation`.
    build
        From that simulation to a model.
    options
        Arguments for `sample`. Each fit takes one core and shows no progress bar of its own.
    score
        From the simulation and its fit to more numbers to average, by name.

    Examples
    --------
    >>> truth = {"D": 6, "sigma": 20, "p0": 0.2}
    >>> scenario = scr.Scenario(
    ...     lambda seed: scr.simulate.closed(traps, habitat, random_seed=seed, **truth),
    ...     lambda study: scr.closed_scr(study.survey, study.habitat),
    ... )
    """

    simulate: Callable[[int], Simulation]
    build: Callable[[Simulation], pm.Model]
    options: Mapping[str, object] = field(default_factory=dict)
    score: Callable[[Simulation, Fit], Mapping[str, float]] | None = None


def run_replicate(scenario: Scenario, seed: int, number: int) -> Record:
    """The replicate's record. An error is part of the record, so that it can be counted."""
    began = time.process_time()
    try:
        with _quiet():
            record = _fitted(scenario, seed, number)
    except Exception as error:
        record = failure(number, error)
    record["seconds"] = time.process_time() - began
    return record


def failure(number: int, error: BaseException) -> Record:
    return Record(replicate=number, error=f"{type(error).__name__}: {error}", seconds=np.nan)


def what_changed(scenario: Scenario, seed: int, record: Record) -> str | None:
    """The part of the scenario that is no longer what made `record`, if there is one."""
    with _quiet():
        simulation = scenario.simulate(_seeds(seed, record["replicate"])[0])
        model = scenario.build(simulation)
        if "identity" in record:
            changed = change_since(record, simulation, model, _options(scenario))
            if changed or "probes" in record:
                return changed
        elif not matches_format_1(record["fingerprint"], simulation, model, scenario.options):
            return "data, priors, settings or options"
        # Without probes, only a new fit can show another habitat or an added term.
        again = _fitted(replace(scenario, score=None), seed, record["replicate"])["parameters"]
    for name, old in record["parameters"].items():
        new = again.get(name)
        if new and old["ess"] >= MIN_ESS and new["ess"] >= MIN_ESS:
            error = np.sqrt(sum(one["sd"] ** 2 / one["ess"] for one in (old, new)))
            if abs(new["mean"] - old["mean"]) > MAX_SHIFT * error:
                return f"estimate of {name} ({old['mean']:.3g}, now {new['mean']:.3g})"
    return None


def _fitted(scenario: Scenario, seed: int, number: int) -> Record:
    data_seed, fit_seed, tie_seed = _seeds(seed, number)
    simulation = scenario.simulate(data_seed)
    model = scenario.build(simulation)
    options = _options(scenario)
    record = Record(replicate=number, error=None, identity=identity(simulation, model, options))
    fit = sample(model, random_seed=fit_seed, **options, **FIXED_OPTIONS)
    posterior = groups_of(fit)["posterior"]
    record["warnings"] = json.loads(posterior.attrs["warnings"])
    if any(text.startswith(STOPPED) for text in record["warnings"]):
        raise KeyboardInterrupt
    if "failure" in posterior.attrs:
        raise RuntimeError(f"What follows sampling failed. {posterior.attrs['failure']}")
    record["parameters"] = _scored(posterior, simulation.truth, np.random.default_rng(tie_seed))
    # A model that NumPy cannot evaluate goes without, and is fitted again when the study resumes.
    with suppress(Exception):
        scored = {label.partition("[")[0] for label in record["parameters"]}
        record["probes"] = probes(model, probe_points(model, posterior), scored)
    extra = scenario.score(simulation, fit) if scenario.score else {}
    record["scores"] = {str(name): float(value) for name, value in extra.items()}
    return record


def _options(scenario: Scenario) -> dict[str, object]:
    return {name: value for name, value in scenario.options.items() if name not in FIXED_OPTIONS}


def _seeds(seed: int, number: int) -> list[int]:
    """They ignore the scenario, so that scenarios with one simulator share their data."""
    return [int(word) >> 1 for word in np.random.SeedSequence([seed, number]).generate_state(3)]


def _scored(
    posterior: xr.Dataset, truth: Mapping[str, float | np.ndarray], rng: np.random.Generator
) -> dict[str, Scored]:
    scored, table = {}, diagnostics(posterior)
    for name in parameter_names(posterior):
        columns = scalar_draws(posterior, [name])
        whole = np.ravel(truth.get(name, []))
        for position, (label, draws) in enumerate(columns.items()):
            known = whole[position] if len(whole) == len(columns) else truth.get(label)
            if known is None or not np.ptp(draws):
                continue
            below, tied = (draws < known).sum(), (draws == known).sum()
            scored[label] = Scored(
                truth=float(known),
                mean=draws.mean(),
                sd=draws.std(ddof=1),
                quantiles=np.quantile(draws, LEVELS).tolist(),
                # Ties are broken at random, so that a whole number's rank can be uniform too.
                rank=(below + rng.random() * (tied + 1)) / (draws.size + 1),
                ess=table.loc[label, "ess_bulk"],
                r_hat=table.loc[label, "r_hat"],
            )
    if not scored:
        raise ValueError(f"The truth {list(truth)} names none of the fit's parameters.")
    return scored


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
