"""The two-stage recursive Bayesian sampler of Hooten et al. (2024, section 2.2).

Both stages evaluate the model's own graph, so edits to the model carry through.
"""

import time
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import join_nonshared_inputs
from pytensor.tensor import TensorVariable
from scipy.special import softmax

from scrmodels.compat import Fit
from scrmodels.engine.graphs import depends
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.convergence import MIN_ESS
from scrmodels.inference.nuts import starting_point
from scrmodels.inference.record import Record
from scrmodels.inference.sampling import finish, whole_seed
from scrmodels.models.geostatistical.integrated import IntegratedFamily
from scrmodels.parts.run import as_dataset
from scrmodels.simulate.design import Seed

TUNING_ROUNDS = 20
STEPS_A_ROUND = 200
BATCHES = 50


def sample_recursive(
    model: pm.Model,
    *,
    draws: int = 1000,
    proposals: int = 50_000,
    chains: int = 2,
    random_seed: Seed = None,
) -> Fit:
    """Fit a geostatistical model in two stages.

    Parameters
    ----------
    model
        From `geostatistical_cr`, with any edits.
    draws, proposals, chains
        In each chain, stage one makes `proposals` draws given the capture histories alone. Stage
        two proposes as many from among them, accepts by the probability of the number of animals
        detected, and is thinned to `draws`.
    random_seed
        As in `sample`.

    Returns
    -------
    DataTree or InferenceData
        The fit, as from `sample`.

    Examples
    --------
    >>> fit = scr.sample_recursive(scr.geostatistical_cr(survey), random_seed=1)  # doctest: +SKIP
    """
    record, seed = Record(model), whole_seed(random_seed)
    if not isinstance(record.family, IntegratedFamily):
        raise ValueError("sample_recursive needs a model from geostatistical_cr.")
    if not (1 <= draws <= proposals and chains >= 1):
        raise ValueError("draws and chains must be 1 or more, and proposals at least draws.")
    if model.discrete_value_vars or not model.free_RVs:
        raise ValueError("sample_recursive needs free parameters, all continuous. Use sample.")
    stages, started = _Stages(model), time.perf_counter()
    kept, distinct, worth = [], 0, 0.0
    for rng in np.random.default_rng([seed, 0]).spawn(chains):
        points = stages.first(int(proposals), rng)
        log_ratio = np.array([float(stages.log_second(point)) for point in points])
        log_ratio[np.isnan(log_ratio)] = -np.inf
        chain = _resample(log_ratio, rng)
        kept.append(points[chain[np.linspace(0, len(chain) - 1, draws).astype(int)]])
        distinct += len(np.unique(kept[-1], axis=0))
        worth += _weighted_ess(points, log_ratio)

    posterior = stages.posterior(np.array(kept))
    posterior.attrs |= {
        "sampling_time": time.perf_counter() - started,
        "distinct_draws": distinct,
        "stage_one_ess": worth,
    }
    doubts = []
    if min(distinct, worth) < min(MIN_ESS, draws * chains / 2):
        doubts.append(
            f"Stage two kept {distinct} distinct draws of {draws * chains}, chosen from the "
            f"equivalent of {worth:.0f} independent ones: too few of stage one's draws explain the "
            "number of animals detected. Raise proposals, or use sample."
        )
    return finish(record, {"posterior": posterior}, seed, *doubts)


class _Stages:
    """The model's terms, as functions of one vector of its unconstrained parameters."""

    def __init__(self, model: pm.Model) -> None:
        self.model, start = model, starting_point(model, {}, 0)
        self.start = np.concatenate([start[value.name].ravel() for value in model.value_vars])
        psi = [rv for rv in model.free_RVs if rv.name == "psi"]
        # Edits that involve psi wait for stage two, so that stage one can draw it from its prior.
        terms = model.potentials + model.observed_RVs
        second = [term for term in terms if term.name == "n_detected" or depends([term], psi)]
        first = [term for term in model.free_RVs + terms if term not in second + psi]
        self.psi_apart = bool(psi) and not (depends(psi, first) or depends(first, psi))
        self.is_psi = np.repeat(
            [self.psi_apart and model.values_to_rvs[value] in psi for value in model.value_vars],
            [start[value.name].size for value in model.value_vars],
        )
        self.reported = model.free_RVs + model.deterministics
        stages = [model.logp(first if self.psi_apart else first + psi), model.logp(second)]
        outputs = stages + model.replace_rvs_by_values(self.reported)
        outputs, point = join_nonshared_inputs(start, outputs, model.value_vars)

        def compiled(output: TensorVariable | list[TensorVariable], mode: object) -> Callable:
            return pm.compile(
                [point], output, mode=mode, on_unused_input="ignore", trust_input=True
            )

        self.log_first, self.log_second = (compiled(stage, "NUMBA") for stage in outputs[:2])
        self.values = compiled(outputs[2:], INTERPRETED)

    def first(self, size: int, rng: np.random.Generator) -> np.ndarray:
        points = _random_walk(self.log_first, self.start, ~self.is_psi, size, rng)
        if self.psi_apart:
            psi = self.model["psi"]
            values = pt.constant(
                pm.draw(change_dist_size(psi, size), random_seed=rng, mode=INTERPRETED)
            )
            if transform := self.model.rvs_to_transforms[psi]:
                values = transform.forward(values, *psi.owner.inputs)
            with np.errstate(divide="ignore"):
                points[:, self.is_psi] = values.eval(mode=INTERPRETED)[:, None]
        return points

    def posterior(self, points: np.ndarray) -> xr.Dataset:
        rows = map(self.values, points.reshape(-1, len(self.start)))
        arrays = {
            variable.name: np.reshape(column, (*points.shape[:2], *column[0].shape))
            for variable, column in zip(self.reported, zip(*rows, strict=True), strict=True)
        }
        return as_dataset(self.model, arrays)


def _random_walk(
    logp: Callable, start: np.ndarray, moving: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Metropolis draws of the `moving` coordinates, with steps shaped by a discarded warm-up."""
    point, current, dimension = start, float(logp(start)), int(moving.sum())
    if not np.isfinite(current):
        raise ValueError("The model's starting point is impossible. Check it with model.debug().")
    if not dimension:
        return np.tile(start, (size, 1))
    shape, scale, warm_up = np.eye(dimension), 0.5, []
    for length in [STEPS_A_ROUND] * TUNING_ROUNDS + [size]:
        steps, points, accepted = np.zeros((length, len(start))), np.empty((length, len(start))), 0
        steps[:, moving] = scale * rng.standard_normal((length, dimension)) @ shape.T
        for row, threshold in enumerate(-rng.exponential(size=length)):
            candidate = point + steps[row]
            proposed = float(logp(candidate))
            if proposed - current > threshold:
                point, current, accepted = candidate, proposed, accepted + 1
            points[row] = point
        warm_up.append(points[:, moving])
        scale *= np.exp(3 * (accepted / length - 0.35))
        if len(warm_up) == TUNING_ROUNDS // 2:
            covariance = np.atleast_2d(np.cov(np.concatenate(warm_up[2:]).T))
            shape = np.linalg.cholesky(covariance + 1e-12 * np.eye(dimension))
            scale = 2.4 / np.sqrt(dimension)
    return points


def _resample(log_n: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Stage two's chain, as positions among stage one's draws (equation 14)."""
    if not np.isfinite(log_n).any():
        raise ValueError("No draw of stage one can explain the number detected. Use sample.")
    # A start drawn by weight needs no burn-in.
    current = np.argmax(log_n + rng.gumbel(size=len(log_n)))
    chain = rng.integers(len(log_n), size=len(log_n))
    for step, threshold in enumerate(-rng.exponential(size=len(log_n))):
        if log_n[chain[step]] - log_n[current] > threshold:
            current = chain[step]
        chain[step] = current
    return chain


def _weighted_ess(points: np.ndarray, log_ratio: np.ndarray) -> float:
    """What stage one is worth to stage two. Resampling hides this from the usual diagnostics."""
    weights = softmax(log_ratio)
    points, weights = points[weights > 0], weights[weights > 0]
    deviations = points - weights @ points
    batches = np.array_split(weights[:, None] * deviations, BATCHES)
    squared_error = np.sum([batch.sum(axis=0) ** 2 for batch in batches], axis=0)
    by_batches = weights @ deviations**2 / np.maximum(squared_error, 1e-300)
    return float(min(by_batches.min(), 1 / np.sum(weights**2)))
