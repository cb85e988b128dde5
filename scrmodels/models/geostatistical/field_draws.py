"""Draws of an animal's field given the parameters, at the traps and then anywhere (Appendix B).

A field is mu + basis @ alpha, and the draws are of alpha, whose prior is standard normal.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from scrmodels.models.geostatistical.field import History, Link
from scrmodels.models.geostatistical.integral import Sites, log_weights, propagate

CANDIDATE_PAIRS = 128
GIBBS_SWEEPS = 10
SLICE_STEPS = 5
# Variance that kriging may leave unexplained at a map cell.
KRIGING_TOLERANCE = 1e-4


def draw_alpha(
    history: History,
    link: Link,
    mu: float,
    basis: np.ndarray,
    sites: Sites,
    rng: np.random.Generator,
) -> np.ndarray:
    """One draw from equation 17: a short chain, from a start that is already all but exact.

    From a cold start the auxiliary variables need hundreds of sweeps, as detections are rare.
    """
    mean, spread, _ = propagate(history, link, mu, basis, sites)
    offsets = (rng.standard_normal((CANDIDATE_PAIRS, len(spread))) @ spread).astype(np.float32)
    logs = log_weights(link.hazard_table, history, sites, mean, offsets)
    side, row = np.unravel_index(np.argmax(logs + rng.gumbel(size=logs.shape)), logs.shape)
    alpha = (mean + (1 - 2 * side) * offsets[row] - mu) @ basis / np.sum(basis**2, axis=0)
    if link.name == "probit" and np.all(history.effort == 1) and not np.any(history.misses % 1):
        return auxiliary_gibbs(history, mu, basis, alpha, GIBBS_SWEEPS, rng)
    return elliptical_slice(history, link, mu, basis, alpha, SLICE_STEPS, rng)


def auxiliary_gibbs(
    history: History,
    mu: float,
    basis: np.ndarray,
    alpha: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Equations 24 and 25, for the probit link and whole trials: a truncated normal for each."""
    n_traps = len(basis)
    hits = np.repeat(history.trap, history.times.astype(int))
    trap = np.r_[hits, np.repeat(np.arange(n_traps), history.misses.astype(int))]
    sign = np.where(np.arange(len(trap)) < len(hits), 1.0, -1.0)
    trials = np.bincount(trap, minlength=n_traps)
    root = linalg.cho_factor(np.eye(len(alpha)) + basis.T * trials @ basis, check_finite=False)
    for _ in range(sweeps):
        field = basis @ alpha
        log_mass = special.log_ndtr(sign * (mu + field[trap]))
        noise = -sign * special.ndtri_exp(log_mass - rng.exponential(size=len(trap)))
        totals = trials * field + np.bincount(trap, noise, n_traps)
        # Perturbing the data and the prior turns the conditional mean into a conditional draw.
        totals += np.sqrt(trials) * rng.standard_normal(n_traps)
        pull = totals @ basis + rng.standard_normal(len(alpha))
        alpha = linalg.cho_solve(root, pull, check_finite=False)
    return alpha


def elliptical_slice(
    history: History,
    link: Link,
    mu: float,
    basis: np.ndarray,
    alpha: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """For the logit link and fractional effort, which have no auxiliary normals."""
    none, mean = Sites(*np.zeros((2, len(basis)))), np.full(len(basis), mu)

    def log_likelihood(point: np.ndarray) -> float:
        offset = (basis @ point).astype(np.float32)
        return log_weights(link.hazard_table, history, none, mean, offset[None])[0, 0]

    for _ in range(steps):
        other, floor = rng.standard_normal(len(alpha)), log_likelihood(alpha) - rng.exponential()
        angle = rng.uniform(0, 2 * np.pi)
        lower, upper = angle - 2 * np.pi, angle
        while log_likelihood(moved := alpha * np.cos(angle) + other * np.sin(angle)) < floor:
            lower, upper = (angle, upper) if angle < 0 else (lower, angle)
            angle = rng.uniform(lower, upper)
        alpha = moved
    return alpha


class Kriging(NamedTuple):
    """Equation 18 for variance 1: new points are alpha @ weights + normals @ residual."""

    weights: np.ndarray
    residual: np.ndarray

    def draw(self, alpha: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        normals = rng.standard_normal((len(alpha), len(self.residual)))
        return alpha @ self.weights + normals @ self.residual


def kriging(basis: np.ndarray, traps_to_points: np.ndarray, among_points: np.ndarray) -> Kriging:
    """From correlations. `among_points` is overwritten."""
    weights = (basis / np.sum(basis**2, axis=0)).T @ traps_to_points
    among_points -= weights.T @ weights
    # What is left is singular for smooth kernels, which pivoting turns into a short factor.
    factor, pivots, rank, _ = linalg.lapack.dpstrf(among_points.T, KRIGING_TOLERANCE, overwrite_a=1)
    return Kriging(weights, np.triu(factor[:rank])[:, np.argsort(pivots)])
