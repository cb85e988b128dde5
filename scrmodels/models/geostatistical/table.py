"""The integrals over the fields, tabulated for each theta and smooth in mu and the variance.

The table's axes are the log variance and the level mu / sqrt(variance + the link's noise). The
detection rate fixes the level whatever the variance, so the posterior fits in a small rectangle.
"""

from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial.chebyshev import chebpts1, chebvander
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from scipy.special import exprel, logsumexp, softmax
from threadpoolctl import threadpool_limits

from scrmodels import limits
from scrmodels.engine.graphs import depends, held
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.engine.workers import usable_cores
from scrmodels.models.geostatistical.field import histories_of
from scrmodels.models.geostatistical.integral import log_histories, log_overall_hazard
from scrmodels.models.geostatistical.study import FieldStudy

# The variances worth tabulating, as multiples of the link's noise, however wide the prior.
USUAL_VARIANCES = (0.02, 30.0)
ANIMALS_A_TASK = 10
REFINEMENTS = 3


class Axis(NamedTuple):
    """An interval, with the number of Chebyshev nodes on it."""

    centre: float
    half_width: float
    size: int

    @property
    def nodes(self) -> np.ndarray:
        return self.centre + self.half_width * chebpts1(self.size)

    @property
    def to_coefficients(self) -> np.ndarray:
        return np.linalg.inv(chebvander(chebpts1(self.size), self.size - 1))


@dataclass(frozen=True)
class FieldTable:
    """`coefficients` and `errors` are (theta, row, level, variance), with a row for each animal.

    The last row is log(-log q). `errors` are the Monte Carlo standard errors at the nodes.
    `position` is that of `mu` and `variance`, and is from -1 to 1 within the table. There the
    rows are `log_history` (theta, animal) and `log_hazard` (theta).
    """

    settings: dict[str, float]
    coefficients: np.ndarray
    errors: np.ndarray
    mu: TensorVariable
    variance: TensorVariable
    position: TensorVariable
    log_history: TensorVariable
    log_hazard: TensorVariable

    def errors_at(
        self, index: np.ndarray, position: np.ndarray, missed: np.ndarray
    ) -> dict[str, float]:
        """Root mean square errors of the whole log likelihood, over draws of these three."""
        sizes, n = self.errors.shape[2:], self.errors.shape[1] - 1
        axes = list(zip(np.clip(position, -1, 1).T, sizes, strict=True))
        variance = np.sum(self.errors[:, :-1] ** 2, axis=1) + (n * self.errors[:, -1]) ** 2
        nearest = [np.abs(x[:, None] - chebpts1(size)).argmin(axis=1) for x, size in axes]

        # The highest-order terms overstate what the series leaves out, if it converges at all.
        highest = np.zeros(sizes, bool)
        highest[:, -1] = sizes[1] > 1
        highest[-1] = True
        level, spread = (chebvander(x, size - 1) for x, size in axes)
        basis = (level[:, :, None] * spread[:, None, :])[:, highest]
        terms = self.coefficients[..., highest]
        of_histories = np.sum(terms[:, :-1].sum(axis=1)[index] * basis, axis=1)
        # This turns a change in log(-log q) into the change in log(1 - q).
        slope = 1 / exprel(-np.log(np.maximum(missed, 1e-300)))
        of_detection = n * np.sum(terms[index, -1] * basis, axis=1) * slope
        return {
            "integration_error": float(np.sqrt(variance[index, *nearest].mean())),
            "interpolation_error": float(np.sqrt(np.mean(of_histories**2 + of_detection**2))),
            "share_at_table_edge": float(np.mean(np.abs(position).max(axis=1) > 0.98)),
        }


def tabulate(
    study: FieldStudy,
    mu: TensorVariable,
    variance: TensorVariable,
    width: float,
    n_nodes: int,
    draws: int,
    executor: Executor | None,
) -> tuple[FieldStudy, FieldTable]:
    """Integrate at every node, with any more values of theta that the study turns out to need.

    The result does not depend on the executor.
    """
    study.priors.refuse_unknown(["theta"])
    for name, value, least, most in (
        ("table_width", width, 0.05, 10),
        ("table_nodes", n_nodes, 4, limits.MAX_FIELD_NODES),
        ("integration_draws", draws, 16, limits.MAX_FIELD_DRAWS),
    ):
        if not least <= value <= most:
            raise ValueError(f"{name} must be from {least} to {most:,}, not {value}.")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError("executor must be a concurrent.futures executor, or None.")
    noise, n_nodes, draws = study.link.noise, int(n_nodes), int(draws)
    log_variance = _variance_axis(variance, noise, width, n_nodes)
    level = _level_axis(study, mu, variance, log_variance, width, n_nodes)
    levels, variances = np.meshgrid(level.nodes, np.exp(log_variance.nodes), indexing="ij")
    nodes = np.stack([levels * np.sqrt(variances + noise), np.sqrt(variances)], axis=-1)
    threads = min(usable_cores(None), 4)
    own = ThreadPoolExecutor(threads) if executor is None else nullcontext(executor)
    with threadpool_limits(1), own as pool:
        done: dict[float, np.ndarray] = {}
        for left in reversed(range(1 + REFINEMENTS)):
            new = {k: b for k, b in zip(study.ranges, study.bases, strict=True) if k not in done}
            if new:
                found = _integrate(study, list(new.values()), len(done), nodes, draws, pool)
                done |= zip(new, found, strict=True)
            values, errors = np.moveaxis(np.array([done[theta] for theta in study.ranges]), 2, 0)
            coefficients = level.to_coefficients @ values @ log_variance.to_coefficients.T
            if not (finer := left and study.refined(_theta_shares(study, coefficients))):
                break
            study = finer

    centre, half_width, _ = np.transpose([level, log_variance])
    log_of_variance = pt.log(variance)
    if log_variance.size == 1:
        unchanged = CheckAndRaise(ValueError, "The table is for one variance. Set it in priors.")
        log_of_variance = unchanged(log_of_variance, pt.isclose(log_of_variance, centre[1]))
    coordinates = pt.stack([mu / pt.sqrt(variance + noise), log_of_variance])
    position = (coordinates - held(centre)) / held(half_width)
    angle = pt.arccos(pt.clip(position, -1 + 1e-9, 1 - 1e-9))
    orders = np.indices(coefficients.shape[2:], float).reshape(2, -1)
    basis = pt.cos(orders[0] * angle[0]) * pt.cos(orders[1] * angle[1])
    rows = (held(coefficients.reshape(*coefficients.shape[:2], -1)) * basis).sum(axis=-1)
    settings = {"table_width": float(width), "table_nodes": n_nodes, "integration_draws": draws}
    graph = (mu, variance, position, rows[:, :-1], rows[:, -1])
    return study, FieldTable(settings, coefficients, errors, *graph)


def _theta_shares(study: FieldStudy, coefficients: np.ndarray) -> np.ndarray:
    """Roughly, the posterior of theta: from the histories, with a flat prior over the table."""
    level, spread = (chebvander(np.linspace(-1, 1, 60), n - 1) for n in coefficients.shape[2:])
    histories, hazard = (
        level @ rows @ spread.T for rows in (coefficients[:, :-1].sum(axis=1), coefficients[:, -1])
    )
    given_seen = histories - study.survey.n_animals * np.log(-np.expm1(-np.exp(hazard)))
    return softmax(study.log_prior + logsumexp(given_seen, axis=(1, 2)))


def _integrate(
    study: FieldStudy,
    bases: list[np.ndarray],
    n_done: int,
    nodes: np.ndarray,
    draws: int,
    executor: Executor,
) -> np.ndarray:
    """By basis and row, the values and their errors at the nodes."""
    # Each node follows a neighbour, whose fitted Gaussian is its starting point.
    order = np.arange(nodes[..., 0].size).reshape(nodes.shape[:2])
    order[1::2] = order[1::2, ::-1]
    path, link = nodes.reshape(-1, 2)[order.ravel()], study.link.name
    histories, n, tasks = histories_of(study.survey), study.survey.n_animals, []
    try:
        for k, basis in enumerate(bases, n_done):
            for first in range(0, n, ANIMALS_A_TASK):
                some = histories[first : first + ANIMALS_A_TASK]
                seeds = [[k, first + number] for number in range(len(some))]
                tasks.append(executor.submit(log_histories, some, link, basis, path, draws, seeds))
            # An error in log(1 - q) counts once for each animal.
            arguments = (study.effort, link, basis, path, draws, max(8, n // 2), [k, n])
            tasks.append(executor.submit(log_overall_hazard, *arguments))
        rows = np.concatenate([task.result().reshape(-1, 2, len(path)) for task in tasks])
    finally:
        for task in tasks:
            task.cancel()
    return rows[..., order].reshape(len(bases), n + 1, 2, *order.shape)


def _prior_quantiles(variable: TensorVariable, tail: float) -> np.ndarray | None:
    """A central interval of the prior, or None for one that cannot be drawn from, such as Flat."""
    try:
        with np.errstate(all="ignore"):
            draws = pm.draw(variable, 500, random_seed=0, mode=INTERPRETED)
    except NotImplementedError:
        return None
    return np.quantile(np.clip(draws, -1e100, 1e100), [tail, 1 - tail])


def _variance_axis(variance: TensorVariable, noise: float, width: float, n_nodes: int) -> Axis:
    if not depends([variance], pm.modelcontext(None).free_RVs):
        if not 0 < (fixed := float(variance.eval(mode=INTERPRETED))) < np.inf:
            raise ValueError(f"The field's variance must be positive, not {fixed}.")
        return Axis(np.log(fixed), 0.001, 1)
    usual = np.array(USUAL_VARIANCES) * noise
    quantiles = _prior_quantiles(variance, 0.002)
    lower, upper = np.log(usual if quantiles is None else np.clip(quantiles, *usual))
    return Axis((lower + upper) / 2, width * ((upper - lower) / 2 + 0.5), int(0.7 * n_nodes + 0.5))


def _level_axis(
    study: FieldStudy,
    mu: TensorVariable,
    variance: TensorVariable,
    log_variance: Axis,
    width: float,
    n_nodes: int,
) -> Axis:
    """The levels that give the observed number of detections for some N from n to max_n."""
    link, n = study.link, study.survey.n_animals
    rate = len(study.survey.records.trap) / study.effort.sum()
    probabilities = -np.expm1(-rate / np.array([study.max_n, n]))
    normals, weights = np.polynomial.hermite_e.hermegauss(80)
    levels, bounds = np.linspace(-12, 6, 181), []
    for value in np.exp(log_variance.nodes[[0, -1]]):
        fields = levels[:, None] * np.sqrt(value + link.noise) + np.sqrt(value) * normals
        mean = link.probability(fields) @ weights / weights.sum()
        bounds += list(np.interp(np.log(probabilities), np.log(mean), levels))
    # Given N, the level's posterior SD is at most about 1 / sqrt(n).
    margin = 0.25 + 3.5 / np.sqrt(n)
    prior = _prior_quantiles(mu / pt.sqrt(variance + link.noise), 0.01)
    if prior is not None:
        bounds += list(np.clip([min(bounds), max(bounds)], *prior))
    lower, upper = min(bounds) - margin, max(bounds) + margin
    return Axis((lower + upper) / 2, width * (upper - lower) / 2, n_nodes)
