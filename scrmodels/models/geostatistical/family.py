"""Finishing a fit of the geostatistical model: theta, abundance, and the table's errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.polynomial.chebyshev import chebpts1, chebvander
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable
from scipy.special import exprel
from scipy.stats import qmc

from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.models.geostatistical.checks import N_MEANING, field_fit
from scrmodels.models.geostatistical.integral import prior_fields, total_hazard
from scrmodels.models.geostatistical.table import FieldTable
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.run import Run

# An error that varies with SD e in the log likelihood moves a posterior mean by at most e SDs.
MAX_TABLE_ERROR = 0.2
MAX_SHARE_AT_EDGE = 0.002
FIELDS_FOR_EQUATION_16 = 1024
VALUES_A_BATCH = 2_000_000


def options(model: pm.Model, spec: ModelSpec) -> dict[str, Any]:
    # Draws cost next to nothing once the table is built.
    sampler = "pymc" if model.discrete_value_vars else "nutpie"
    return {"nuts_sampler": sampler, "draws": 2500, "target_accept": 0.9}


def complete(run: Run) -> None:
    parts, survey = run.spec.parts, run.spec.survey
    batches = []
    nodes = [parts.position, parts.joint, parts.given_seen, parts.log_hazard]
    for position, joint, given_seen, log_hazard in _in_batches(run, nodes):
        draw, k = np.arange(len(joint)), np.argmax(joint + run.rng.gumbel(size=joint.shape), axis=1)
        batches.append((k, position, given_seen[draw, k], log_hazard[draw, k]))
    index, position, given_seen, log_hazard = map(np.concatenate, zip(*batches, strict=True))

    undetected = _undetected(run, index, missed=np.exp(-np.exp(log_hazard)))
    run.add("theta", parts.study.ranges[index])
    run.add("N", survey.n_animals + undetected, description=N_MEANING)
    run.add_log_likelihood(given_seen, survey.animals.to_numpy(str))
    run.posterior.attrs |= _table_errors(parts.table, index, position, np.exp(log_hazard))


def _in_batches(run: Run, nodes: list[TensorVariable]) -> Iterator[list[np.ndarray]]:
    """`run.evaluate` for many draws at once, which lie along the first axis."""
    inputs = {
        rv: pt.tensor(dtype=rv.dtype, shape=(None, *rv.type.shape)) for rv in run.model.free_RVs
    }
    function = pytensor.function(
        list(inputs.values()), vectorize_graph(nodes, inputs), INTERPRETED, on_unused_input="ignore"
    )
    draws = [run.draws(rv.name).astype(rv.dtype) for rv in inputs]
    size = max(VALUES_A_BATCH // run.spec.parts.table.coefficients.size, 1)
    for start in range(0, run.n_draws, size):
        batch = [values[start : start + size] for values in draws]
        yield [
            np.broadcast_to(value, (len(batch[0]), *value.shape[-node.ndim :]))
            for node, value in zip(nodes, function(*batch), strict=True)
        ]


def _undetected(run: Run, index: np.ndarray, missed: np.ndarray) -> np.ndarray:
    max_n, psi = run.spec.parts.study.max_n, run.draws("psi")
    slots = max_n - run.spec.survey.n_animals
    if run.spec.settings["abundance"] == "paper":
        return run.rng.poisson(slots * _equation_16(run, index))
    if run.spec.settings["n_distribution"] == "poisson":
        return run.rng.poisson(max_n * psi * missed)
    return run.rng.binomial(slots, _membership(psi, missed))


def _membership(psi: Any, missed: np.ndarray) -> np.ndarray:
    present = psi * np.maximum(missed, 1e-300)
    return present / (present + (1 - psi))


def _equation_16(run: Run, index: np.ndarray) -> np.ndarray:
    """An undetected individual's membership probability, averaged over the prior of its field."""
    study = run.spec.parts.study
    mu, psi, sd = run.draws("mu"), run.draws("psi"), np.sqrt(run.draws("variance"))
    effort, mean = study.effort, np.empty(len(index))
    for k in np.unique(index):
        points = qmc.Sobol(study.bases[k].shape[1], seed=run.rng).random(FIELDS_FOR_EQUATION_16)
        fields = prior_fields(study.bases[k], points)
        for draw in np.flatnonzero(index == k):
            hazard = total_hazard(study.link, effort, mu[draw], sd[draw], fields)
            mean[draw] = _membership(psi[draw], np.exp(-hazard)).mean()
    return mean


def _table_errors(
    table: FieldTable, index: np.ndarray, position: np.ndarray, hazard: np.ndarray
) -> dict[str, float]:
    """Root mean square errors of the whole log likelihood, over the draws."""
    sizes, n = table.errors.shape[2:], table.errors.shape[1] - 1
    inside = np.clip(position, -1, 1).T
    variance = np.sum(table.errors[:, :-1] ** 2, axis=1) + (n * table.errors[:, -1]) ** 2
    nearest = [
        np.abs(x[:, None] - chebpts1(s)).argmin(axis=1) for x, s in zip(inside, sizes, strict=True)
    ]

    # The highest-order terms overstate what the series leaves out, if it converges at all.
    highest = np.zeros(sizes, bool)
    highest[:, -1] = sizes[1] > 1
    highest[-1] = True
    level, spread = (chebvander(x, size - 1) for x, size in zip(inside, sizes, strict=True))
    basis = (level[:, :, None] * spread[:, None, :])[:, highest]
    terms = table.coefficients[..., highest]
    of_histories = np.sum(terms[:, :-1].sum(axis=1)[index] * basis, axis=1)
    # exprel turns a change in log(-log q) into the change in log(1 - q).
    of_detection = n * np.sum(terms[index, -1] * basis, axis=1) / exprel(hazard)
    return {
        "integration_error": float(np.sqrt(variance[index, *nearest].mean())),
        "interpolation_error": float(np.sqrt(np.mean(of_histories**2 + of_detection**2))),
        "share_at_table_edge": float(np.mean(np.abs(position).max(axis=1) > 0.98)),
    }


def check(run: Run) -> Iterator[str]:
    yield from field_fit(run)
    found = run.posterior.attrs
    for kind, argument in (("integration", "integration_draws"), ("interpolation", "table_nodes")):
        if not found[f"{kind}_error"] <= MAX_TABLE_ERROR:
            yield (
                f"The table's {kind} error is {found[f'{kind}_error']:.2g} in the log likelihood, "
                f"above {MAX_TABLE_ERROR}. Raise {argument} from {run.spec.settings[argument]}."
            )
    if found["share_at_table_edge"] > MAX_SHARE_AT_EDGE:
        yield (
            f"{found['share_at_table_edge']:.1%} of draws of mu and the variance are at the edge "
            "of the table of integrals, which cuts the posterior short. Raise table_width from "
            f"{run.spec.settings['table_width']:g}."
        )
