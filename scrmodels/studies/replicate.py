"""One replicate of a simulation study: simulate, fit and score."""

import hashlib
import json
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from scrmodels.compat import Fit, groups_of
from scrmodels.inference.convergence import diagnostics, parameter_names, scalar_draws
from scrmodels.inference.record import priors_text
from scrmodels.inference.sampling import sample
from scrmodels.parts.family import family_of
from scrmodels.simulate.design import Simulation

# Every 2.5%, so that the usual intervals can be had from a stored study.
LEVELS = np.linspace(0, 1, 41)


@dataclass(frozen=True)
class Scenario:
    """`simulate(seed)` returns a `Simulation`, and `build(simulation)` a builder's model.

    `options` go to `sample`. `score(simulation, fit)` may return more numbers to average, by name.
    """

    simulate: Callable[[int], Simulation]
    build: Callable[[Simulation], Any]
    options: Mapping[str, Any] = field(default_factory=dict)
    score: Callable[[Simulation, Fit], Mapping[str, float]] | None = None


def run_replicate(scenario: Scenario, seed: int, number: int) -> dict[str, Any]:
    """The replicate's record. An error is part of the record, so that it can be counted."""
    _, fit_seed, tie_seed = _seeds(seed, number)
    record: dict[str, Any] = {"replicate": number, "error": None}
    began = time.process_time()
    try:
        with _quiet():
            simulation, model, record["fingerprint"] = prepare(scenario, seed, number)
            options = {**scenario.options, "cores": 1, "progressbar": False}
            fit = sample(model, random_seed=fit_seed, **options)
            posterior = groups_of(fit)["posterior"]
            record["parameters"] = _scored(
                posterior, simulation.truth, np.random.default_rng(tie_seed)
            )
            record["warnings"] = json.loads(posterior.attrs["warnings"])
            extra = scenario.score(simulation, fit) if scenario.score else {}
            record["scores"] = {name: float(value) for name, value in extra.items()}
    except Exception as error:
        record["error"] = f"{type(error).__name__}: {error}"
    return record | {"seconds": time.process_time() - began}


def prepare(scenario: Scenario, seed: int, number: int) -> tuple[Simulation, Any, str]:
    """The simulation and model, with a digest that changes when either is defined differently."""
    with _quiet():
        simulation = scenario.simulate(_seeds(seed, number)[0])
        model = scenario.build(simulation)
    spec = family_of(model).about
    truth = {k: round(float(v), 9) for k, v in simulation.truth.items() if isinstance(v, Real)}
    facts = [
        truth,
        priors_text(model),
        dict(scenario.options),
        spec and [spec.builder, spec.settings],
    ]
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode())
    surveys = simulation.survey
    for survey in surveys.values() if isinstance(surveys, Mapping) else [surveys]:
        for variable in survey.to_dataset().values():
            digest.update(repr(variable.to_numpy().tolist()).encode())
    return simulation, model, digest.hexdigest()


def _seeds(seed: int, number: int) -> list[int]:
    """They ignore the scenario, so that scenarios with one simulator share their data."""
    return [int(word) >> 1 for word in np.random.SeedSequence([seed, number]).generate_state(3)]


def _scored(
    posterior: xr.Dataset, truth: Mapping[str, Any], rng: np.random.Generator
) -> dict[str, dict[str, Any]]:
    scored, table = {}, diagnostics(posterior)
    for name in parameter_names(posterior):
        columns = scalar_draws(posterior, [name])
        whole = np.ravel(truth.get(name, []))
        for position, (label, draws) in enumerate(columns.items()):
            known = whole[position] if len(whole) == len(columns) else truth.get(label)
            if known is None or not np.ptp(draws):
                continue
            below, tied = (draws < known).sum(), (draws == known).sum()
            scored[label] = {
                "truth": float(known),
                "mean": draws.mean(),
                "sd": draws.std(ddof=1),
                "quantiles": np.quantile(draws, LEVELS).tolist(),
                # Ties are broken at random, so that a whole number's rank can be uniform too.
                "rank": (below + rng.random() * (tied + 1)) / (draws.size + 1),
                "ess": table.loc[label, "ess_bulk"],
                "r_hat": table.loc[label, "r_hat"],
            }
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
