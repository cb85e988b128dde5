"""The integrals over the fields, tabulated for each theta and smooth in mu and the variance.

The table's axes are the log variance and the level mu / sqrt(variance + the link's noise). The
detection rate fixes the level whatever the variance, so the posterior fits in a small rectangle.
"""

import os
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.polynomial.chebyshev import chebpts1, chebvander
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from threadpoolctl import threadpool_limits

from scrmodels import limits
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.models.geostatistical.field import History
from scrmodels.models.geostatistical.integral import log_history, log_overall_hazard
from scrmodels.models.geostatistical.study import FieldStudy

# The variances worth tabulating, as multiples of the link's noise, however wide the prior.
USUAL_VARIANCES = (0.02, 30.0)
ANIMALS_A_TASK = 10
# Beyond the table, log probability lost for each squared half-width, to turn the sampler back.
WALL = 1000.0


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
    """

    noise: float
    level: Axis
    log_variance: Axis
    coefficients: np.ndarray
    errors: np.ndarray

    def position(self, mu: Any, variance: Any) -> TensorVariable:
        """Both coordinates, which are from -1 to 1 within the table."""
        spans = np.array([self.level[:2], self.log_variance[:2]])
        axes = pytensor.shared(spans, "table_axes", shape=(2, 2))
        coordinates = pt.stack([mu / pt.sqrt(variance + self.noise), pt.log(variance)])
        return (coordinates - axes[:, 0]) / axes[:, 1]

    def interpolate(self, position: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """Each history's log probability (theta, animal), and log(-log q) for each theta."""
        angle = pt.arccos(pt.clip(position, -1 + 1e-9, 1 - 1e-9))
        orders = np.indices(self.coefficients.shape[2:], float).reshape(2, -1)
        basis = pt.cos(orders[0] * angle[0]) * pt.cos(orders[1] * angle[1])
        flat = self.coefficients.reshape(*self.coefficients.shape[:2], -1)
        values = (pytensor.shared(flat, "table") * basis).sum(axis=-1)
        return values[:, :-1], values[:, -1]


def stay_within(position: TensorVariable) -> TensorVariable:
    return -WALL * pt.sum(pt.maximum(pt.abs(position) - 1, 0) ** 2)


def tabulate(
    study: FieldStudy,
    mu: TensorVariable,
    variance: TensorVariable,
    width: float,
    n_nodes: int,
    draws: int,
    executor: Executor | None,
) -> FieldTable:
    """Integrate at every node. The result does not depend on the executor."""
    for name, value, least, most in (
        ("table_width", width, 0.05, 10),
        ("table_nodes", n_nodes, 4, limits.MAX_FIELD_NODES),
        ("integration_draws", draws, 16, limits.MAX_FIELD_DRAWS),
    ):
        if not least <= value <= most:
            raise ValueError(f"{name} must be from {least} to {most:,}, not {value}.")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError("executor must be a concurrent.futures executor, or None.")
    log_variance = _variance_axis(variance, study.link.noise, width, int(n_nodes))
    level = _level_axis(study, mu, variance, log_variance, width, int(n_nodes))
    levels, variances = np.meshgrid(level.nodes, np.exp(log_variance.nodes), indexing="ij")
    nodes = np.stack([levels * np.sqrt(variances + study.link.noise), np.sqrt(variances)], axis=-1)

    with threadpool_limits(1), ExitStack() as stack:
        if executor is None:
            executor = ThreadPoolExecutor(min(os.cpu_count() or 1, 4))
            stack.callback(executor.shutdown)
        values, errors = _integrate(study, nodes, int(draws), executor)
    coefficients = level.to_coefficients @ values @ log_variance.to_coefficients.T
    return FieldTable(study.link.noise, level, log_variance, coefficients, errors)


def _integrate(study: FieldStudy, nodes: np.ndarray, draws: int, executor: Executor) -> np.ndarray:
    # Each node follows a neighbour, whose fitted Gaussian is its starting point.
    order = np.arange(nodes[..., 0].size).reshape(nodes.shape[:2])
    order[1::2] = order[1::2, ::-1]
    path, n, link = nodes.reshape(-1, 2)[order.ravel()], len(study.histories), study.link.name
    tasks = []
    try:
        for k, basis in enumerate(study.bases):
            for first in range(0, n, ANIMALS_A_TASK):
                some = study.histories[first : first + ANIMALS_A_TASK]
                tasks.append(
                    executor.submit(_log_histories, some, link, basis, path, draws, k, first)
                )
            # An error in log(1 - q) counts once for each animal.
            arguments = (study.effort, link, basis, path, draws, max(8, n // 2), [k, n])
            tasks.append(executor.submit(log_overall_hazard, *arguments))
        rows = np.concatenate([task.result().reshape(-1, 2, len(path)) for task in tasks])
    finally:
        for task in tasks:
            task.cancel()
    return np.moveaxis(rows[..., order].reshape(len(study.bases), n + 1, 2, *order.shape), 2, 0)


def _log_histories(
    histories: list[History],
    link: str,
    basis: np.ndarray,
    nodes: np.ndarray,
    draws: int,
    range_number: int,
    first: int,
) -> np.ndarray:
    return np.array(
        [
            log_history(history, link, basis, nodes, draws, [range_number, number])
            for number, history in enumerate(histories, first)
        ]
    )


def _prior_quantiles(variable: TensorVariable, tail: float) -> np.ndarray | None:
    """A central interval of the prior, or None for one that cannot be drawn from, such as Flat."""
    try:
        with np.errstate(all="ignore"):
            draws = pm.draw(variable, 500, random_seed=0, mode=INTERPRETED)
    except NotImplementedError:
        return None
    return np.quantile(np.clip(draws, -1e100, 1e100), [tail, 1 - tail])


def _variance_axis(variance: TensorVariable, noise: float, width: float, n_nodes: int) -> Axis:
    if not set(ancestors([variance])) & set(pm.modelcontext(None).free_RVs):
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
    link, n = study.link, len(study.histories)
    rate = sum(history.times.sum() for history in study.histories) / study.effort.sum()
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
