"""Likelihood terms of the geostatistical model, and the nodes that finishing a fit needs."""

from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from scrmodels.models.geostatistical.study import FieldStudy
from scrmodels.models.geostatistical.table import FieldTable


class IntegratedParts(NamedTuple):
    """All but `position` run over theta. `joint` is its log posterior, up to a constant."""

    study: FieldStudy
    table: FieldTable
    position: TensorVariable
    joint: TensorVariable
    given_seen: TensorVariable
    log_hazard: TensorVariable


class LatentParts(NamedTuple):
    """`membership` is the probability that each undetected individual is in the population."""

    study: FieldStudy
    membership: TensorVariable


def log_n_detected(
    distribution: str, study: FieldStudy, log_chance: TensorVariable
) -> TensorVariable:
    """The log probability of n detected, when each of max_n is with probability exp(log_chance)."""
    n, max_n = len(study.histories), study.max_n
    ways = np.log(
        np.arange(max_n - n + 1, max_n + 1) if distribution == "binomial" else [max_n] * n
    )
    numbers = np.array([n, max_n, ways.sum() - gammaln(n + 1)], float)
    seen, slots, constant = pytensor.shared(numbers, "counts", shape=(3,))
    if distribution == "poisson":
        return constant + seen * log_chance - slots * pt.exp(log_chance)
    return (
        constant + seen * log_chance + (slots - seen) * pt.log1mexp(pt.minimum(log_chance, -1e-15))
    )


def correlation_roots(study: FieldStudy) -> TensorVariable:
    """(theta, trap, trap): the symmetric root of each correlation matrix.

    Unlike eigenvectors it changes little between neighbouring thetas, so theta can move.
    """
    roots = [basis / np.linalg.norm(basis, axis=0) @ basis.T for basis in study.bases]
    return pytensor.shared(np.array(roots), "correlation_roots")


def log_histories(study: FieldStudy, hazard: TensorVariable) -> TensorVariable:
    """The log probability of all the detected animals' histories, given hazards (animal, trap)."""
    misses, traps, efforts, times = zip(*study.histories, strict=True)
    cells = np.concatenate([number * len(study.effort) + at for number, at in enumerate(traps)])
    at_hits = hazard.ravel()[pytensor.shared(cells, "hit_cells")]
    log_hits = pt.log1mexp(-pytensor.shared(np.concatenate(efforts), "hit_efforts") * at_hits)
    missed = pytensor.shared(np.array(misses), "misses") * hazard
    return pt.sum(pytensor.shared(np.concatenate(times), "hit_times") * log_hits) - missed.sum()
