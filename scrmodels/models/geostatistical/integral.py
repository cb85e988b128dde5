"""Integrals over an animal's Gaussian field, v = mu + basis @ alpha with alpha standard normal.

For a capture history, expectation propagation finds a Gaussian close to the field's posterior,
and importance sampling from that Gaussian removes what it gets wrong.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import special
from scipy.linalg import blas
from scipy.stats import qmc

from scrmodels.models.geostatistical.field import FIELD_LIMIT, LINKS, STEPS_PER_UNIT, History, Link

MAX_SWEEPS = 60
# The Gaussian is only a proposal, so a loose fit costs a little efficiency and no accuracy.
SWEEP_TOLERANCE = 0.03
MOMENT_POINTS = np.linspace(-6.0, 6.0, 33)


class Sites(NamedTuple):
    """Each trap's likelihood is stood in for by exp(shift v - precision v² / 2)."""

    precision: np.ndarray
    shift: np.ndarray


class Proposal(NamedTuple):
    """The prior times the sites, which integrates to exp(log_mass). Draws are mean + z @ spread."""

    mean: np.ndarray
    spread: np.ndarray
    log_mass: float


def first_sites(history: History, link: Link) -> Sites:
    """A start that holds the field near the observed rate at the traps with detections."""
    hits = np.bincount(history.trap, history.times, len(history.misses))
    exposure = history.misses + np.bincount(history.trap, history.times * history.effort, len(hits))
    precision = np.minimum(hits, history.misses + 0.5) / link.noise
    return Sites(precision, precision * link.quantile((hits + 0.5) / (np.fmax(exposure, hits) + 1)))


def propagate(history: History, link: Link, mu: float, basis: np.ndarray, sites: Sites) -> Proposal:
    """Expectation propagation. `sites` is improved in place, to start the next call near by."""
    damping, previous = 0.8, np.inf
    for _ in range(MAX_SWEEPS):
        proposal = _combine(mu, basis, sites)
        variance = np.einsum("dt,dt->t", proposal.spread, proposal.spread)
        *matched, gap = _matched_sites(link.hazard_table, history, sites, proposal.mean, variance)
        if gap < SWEEP_TOLERANCE:
            return proposal
        # Updating all of many correlated sites at once can overshoot.
        damping, previous = (damping if gap < 0.9 * previous else max(0.7 * damping, 0.15)), gap
        for current, target in zip(sites, matched, strict=True):
            current += damping * (target - current)
    return _combine(mu, basis, sites)


def _combine(mu: float, basis: np.ndarray, sites: Sites) -> Proposal:
    weighted = basis * np.sqrt(sites.precision)[:, None]
    precision = weighted.T @ weighted
    precision.flat[:: len(precision) + 1] += 1
    root = np.linalg.cholesky(precision)
    spread = blas.dtrsm(1.0, root.T, basis.T, trans_a=1)
    pull = spread @ (sites.shift - sites.precision * mu)
    at_mu = mu * sites.shift.sum() - 0.5 * mu**2 * sites.precision.sum()
    log_mass = at_mu + 0.5 * pull @ pull - np.log(root.diagonal()).sum()
    return Proposal(mu + pull @ spread, spread, log_mass)


def log_histories(
    histories: list[History],
    link_name: str,
    basis: np.ndarray,
    nodes: np.ndarray,
    draws: int,
    seeds: list[list[int]],
) -> np.ndarray:
    """Each history's log probability, and its standard error, at each (mu, sd) of `nodes`.

    All nodes share their random numbers, so that the estimates lie on a smooth curve.
    """
    link, result = LINKS[link_name], np.empty((len(histories), 2, len(nodes)))
    for history, seed, own in zip(histories, seeds, result, strict=True):
        rng, sites = np.random.default_rng(seed), first_sites(history, link)
        normals = rng.standard_normal((draws // 2, basis.shape[1]), np.float32)
        for position, (mu, sd) in enumerate(nodes):
            mean, spread, log_mass = propagate(history, link, mu, sd * basis, sites)
            offsets = normals @ spread.astype(np.float32)
            logs = log_weights(link.hazard_table, history, sites, mean, offsets)
            pairs = np.exp(logs - logs.max()).mean(axis=0)
            error = pairs.std(ddof=1) / pairs.mean() / np.sqrt(len(pairs))
            own[:, position] = log_mass + logs.max() + np.log(pairs.mean()), error
    return result


def prior_fields(basis: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Fields of mean 0 and variance 1, from points in the unit cube."""
    return special.ndtri(np.clip(uniforms, 1e-12, 1 - 1e-12)) @ basis.T


def log_overall_hazard(
    effort: np.ndarray,
    link_name: str,
    basis: np.ndarray,
    nodes: np.ndarray,
    batch: int,
    batches: int,
    seed: list[int],
) -> np.ndarray:
    """log(-log q), q being the mean probability of no detection, and the error of log(1 - q).

    Half the fields come from the prior, by quasi-Monte Carlo. The others come from the prior
    tilted by the total hazard, which keeps the relative error small when detection is rare.
    """
    link, rng = LINKS[link_name], np.random.default_rng(seed)
    points = qmc.Sobol(basis.shape[1] + 1, seed=rng).random_base2(int(np.log2(batch)))
    correlation = basis @ basis.T
    grid = np.linspace(-9, 16, 5001)
    density = link.hazard_values(nodes[:, :1] + nodes[:, 1:] * grid) * np.exp(-0.5 * grid**2)
    cumulative = np.cumsum(density, axis=1) - density / 2
    expected = effort.sum() * density.sum(axis=1) * (grid[1] - grid[0]) / np.sqrt(2 * np.pi)

    log_seen, log_missed = np.empty((2, batches, len(nodes)))
    for row in range(batches):
        shifted = (points + rng.random(points.shape[1])) % 1
        fields = prior_fields(basis, shifted[:, 1:])
        trap = rng.choice(len(effort), len(fields), p=effort / effort.sum())
        at_trap, with_trap = fields[np.arange(len(fields)), trap], correlation[trap]
        for column, (mu, sd) in enumerate(nodes):
            raised = np.interp(shifted[:, 0] * cumulative[column, -1], cumulative[column], grid)
            # Each field, conditioned on its raised value at one trap.
            tilted = (raised - at_trap)[:, None] * with_trap
            tilted += fields
            hazard = np.concatenate(
                [total_hazard(link.hazard_table, effort, mu, sd, f) for f in (fields, tilted)]
            )
            weight = 1 / (1 + hazard / expected[column])
            log_seen[row, column] = np.log(weight @ -np.expm1(-hazard))
            log_missed[row, column] = np.log(weight @ np.exp(hazard.min() - hazard)) - hazard.min()
    log_odds = special.logsumexp(log_seen, axis=0) - special.logsumexp(log_missed, axis=0)
    error = special.log_expit(log_seen - log_missed).std(axis=0, ddof=1) / np.sqrt(batches)
    return np.stack([np.log(np.logaddexp(0, log_odds)), error])


@njit(cache=True, inline="always")
def _hazard(table: np.ndarray, field: float) -> float:
    position = (min(max(field, -FIELD_LIMIT), FIELD_LIMIT) + FIELD_LIMIT) * STEPS_PER_UNIT
    step = np.uint32(position)
    return table[step] + (position - step) * (table[step + np.uint32(1)] - table[step])


@njit(cache=True, nogil=True, fastmath=True)
def total_hazard(
    table: np.ndarray, effort: np.ndarray, mu: float, sd: float, fields: np.ndarray
) -> np.ndarray:
    """-log of the probability of no detection, for each row of standardised `fields`."""
    totals = np.empty(len(fields))
    for row in range(len(fields)):
        total = 0.0
        for trap in range(len(effort)):
            total += effort[trap] * _hazard(table, mu + sd * fields[row, trap])
        totals[row] = total
    return totals


@njit(cache=True, nogil=True, fastmath=True)
def log_weights(
    table: np.ndarray, history: History, sites: Sites, mean: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """The log of likelihood over sites, at mean + offsets (row 0) and mean - offsets (row 1)."""
    (misses, hit_trap, hit_effort, hit_times), (precision, shift) = history, sites
    logs = np.empty((2, len(offsets)))
    for row in range(len(offsets)):
        for side in range(2):
            sign, total = 1.0 - 2 * side, 0.0
            for trap in range(len(mean)):
                field = mean[trap] + sign * offsets[row, trap]
                site = field * (shift[trap] - 0.5 * precision[trap] * field)
                total -= misses[trap] * _hazard(table, field) + site
            for hit in range(len(hit_trap)):
                field = mean[hit_trap[hit]] + sign * offsets[row, hit_trap[hit]]
                hazard = hit_effort[hit] * _hazard(table, field)
                total += hit_times[hit] * np.log(-np.expm1(-hazard))
            logs[side, row] = total
    return logs


@njit(cache=True, nogil=True, fastmath=True)
def _matched_sites(
    table: np.ndarray, history: History, sites: Sites, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The sites that would give each trap its exact mean and variance, and how far off they are."""
    (misses, hit_trap, hit_effort, hit_times), (precision, shift) = history, sites
    new_precision, new_shift = np.empty(len(mean)), np.empty(len(mean))
    logs, gap = np.empty(len(MOMENT_POINTS)), 0.0
    for trap in range(len(mean)):
        sd, top = np.sqrt(variance[trap]), -1e300
        for point, z in enumerate(MOMENT_POINTS):
            field = mean[trap] + sd * z
            site = field * (shift[trap] - 0.5 * precision[trap] * field)
            logs[point] = -0.5 * z * z - misses[trap] * _hazard(table, field) - site
        for hit in range(len(hit_trap)):
            if hit_trap[hit] == trap:
                for point, z in enumerate(MOMENT_POINTS):
                    hazard = hit_effort[hit] * _hazard(table, mean[trap] + sd * z)
                    logs[point] += hit_times[hit] * np.log(-np.expm1(-hazard))
        for value in logs:
            top = max(top, value)
        mass = first = second = 0.0
        for point, z in enumerate(MOMENT_POINTS):
            weight = np.exp(logs[point] - top)
            mass, first, second = mass + weight, first + weight * z, second + weight * z * z
        move = first / mass
        # The floor holds while the mass lies between the points, or beyond them.
        ratio = max(second / mass - move**2, 0.05)
        gap += move**2 + 0.5 * (ratio - 1) ** 2
        cavity = 1 / variance[trap] - precision[trap]
        cavity_shift = mean[trap] / variance[trap] - shift[trap]
        new_precision[trap] = max(1 / (ratio * variance[trap]) - cavity, 0.0)
        new_shift[trap] = (mean[trap] + sd * move) * (cavity + new_precision[trap]) - cavity_shift
    return new_precision, new_shift, np.sqrt(gap)
