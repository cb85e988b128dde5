"""Metropolis-Hastings with independent proposals, for a posterior that is close to normal.

It needs no gradients, and its proposals can be weighed in any order, on any core. Their weights
also show how well it mixes, so it declines a posterior that it would not explore.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

# From rows of points to their log densities. Its second argument is how many more are planned.
LogDensities = Callable[[np.ndarray, int], np.ndarray]

MAX_PARAMETERS = 16
# Tails this heavy outlast the exponential tails of a parameter on a log or logit scale.
FREEDOM = 6
# Proposals are thinned until this many draws are worth one independent draw.
AUTOCORRELATION_TIME = 1.25
# NUTS is quicker past this thinning, and a weight this far above the mean hints at unseen mass.
MAX_THINNING, MAX_WEIGHT = 10, 20.0
MIN_PILOT, ROUNDS, BATCHES, FIRST_BATCH = 240, 3, 8, 500
# A mixture is tried where one t fails, if there are few enough parameters for it to cover.
MAX_BENT_PARAMETERS, COMPONENTS, NARROWER = 3, 200, 0.6


class Proposal(NamedTuple):
    """An even mixture of multivariate t's about `middles`, with scale matrix `root @ root.T`."""

    middles: np.ndarray
    root: np.ndarray

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        size = len(self.root)
        t = rng.standard_normal((n, size)) * np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (n, 1)))
        return rng.choice(self.middles, n) + t @ self.root.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant that all proposals share."""
        inverse, size = np.linalg.inv(self.root.T), len(self.root)
        squares = cdist(points @ inverse, self.middles @ inverse, "sqeuclidean")
        each = -(FREEDOM + size) / 2 * np.log1p(squares / FREEDOM)
        return _log_mean(each) - np.linalg.slogdet(self.root)[1]

    def moved_towards(self, points: np.ndarray, log_weights: np.ndarray) -> "Proposal":
        """Nearer the weighted points' mean and covariance, the more of them there are."""
        weights = softmax(log_weights)
        trust = 1 / (1 + 4 * len(self.root) * (weights @ weights))
        middle = self.middles + trust * (weights @ points - self.middles)
        spread = (points - middle).T * weights @ (points - middle)
        scale = trust * spread + (1 - trust) * self.root @ self.root.T
        return Proposal(middle, np.linalg.cholesky(scale))

    def spread_over(self, points: np.ndarray, log_weights: np.ndarray) -> "Proposal":
        """Many narrower ones, which can follow a bend."""
        steps = (np.arange(COMPONENTS) + 0.5) / COMPONENTS
        order = np.argsort(log_weights)
        chosen = order[np.searchsorted(np.cumsum(softmax(log_weights[order])), steps)]
        return Proposal(points[chosen], NARROWER * self.root)


class Chains(NamedTuple):
    """Arrays by (chain, draw), and `thinning`, the number of proposals for each draw.

    A move swaps the point with a proposal, which plays the part of HMC's momentum in `energy`.
    """

    points: np.ndarray
    log_density: np.ndarray
    energy: np.ndarray
    acceptance: np.ndarray
    thinning: int


def sample_independently(
    log_densities: LogDensities, size: int, chains: int, draws: int, tune: int, seed: int
) -> Chains | None:
    """Draws from a posterior in roughly standard normal coordinates, or None if they mix badly.

    After Ctrl-C, they are the draws that the proposals weighed so far can give.
    """
    rng, proposal = np.random.default_rng(seed), Proposal(np.zeros((1, size)), np.eye(size))
    pool, wanted, thinning = np.empty((0, size + 2)), chains * (draws + 1), 1

    def weighed(n: int, planned: int) -> np.ndarray:
        """Rows of a point, its log density and its log weight."""
        values = log_densities(points := proposal.draw(n, rng), planned)
        values = np.where(np.isfinite(values), values, -np.inf)
        return np.column_stack([points, values, values - proposal.log_density(points)])

    pilot, each = pool, max(chains * tune, MIN_PILOT) // ROUNDS
    for _ in range(ROUNDS):
        pilot = np.vstack([pilot, weighed(each, 2 * wanted)])
        if not np.isfinite(pilot[:, -1]).any():
            return None
        proposal = proposal.moved_towards(pilot[:, :size], pilot[:, -1])
    # The pilot chose the proposal, so it gives only the chains' starts.
    starts, heaviest = rng.choice(pilot, chains, p=softmax(pilot[:, -1])), -np.inf

    with suppress(KeyboardInterrupt):
        while len(pool) < wanted * thinning:
            # Ctrl-C loses a batch, so those of a long run start small.
            batch = max(min(wanted // BATCHES, max(len(pool) // 4, FIRST_BATCH)), each)
            pool = np.vstack([pool, weighed(batch, wanted * thinning - len(pool) - batch)])
            needed = thinning_for(pool[:, -1])
            if needed and heaviest - _log_mean(pool[:, -1]) <= np.log(MAX_WEIGHT):
                thinning = needed
                continue
            if len(proposal.middles) > 1 or size > MAX_BENT_PARAMETERS:
                return None
            # A second try starts afresh, and must also suit every point that the first one found.
            pilot, pool, thinning = np.vstack([pilot, pool]), pool[:0], 1
            proposal = proposal.spread_over(pilot[:, :size], pilot[:, -1])
            heaviest = np.max(pilot[:, size] - proposal.log_density(pilot[:, :size]))
    starts[:, -1] = starts[:, size] - proposal.log_density(starts[:, :size])
    length = min(len(pool) // (chains * thinning) - 1, draws)
    if length < 1:
        raise KeyboardInterrupt("Sampling was stopped before there were draws to keep.")
    proposed = pool[: chains * (length + 1) * thinning].reshape(chains, -1, size + 2)
    states, moved = _walk(starts, proposed, rng)
    kept = slice(2 * thinning - 1, None, thinning)
    kinetic = -proposal.log_density(proposal.draw(chains * length, rng)).reshape(chains, length)
    acceptance = moved.reshape(chains, -1, thinning).mean(axis=2)[:, 1:]
    points, values = states[:, kept, :size], states[:, kept, size]
    return Chains(points, values, kinetic - values, acceptance, thinning)


def thinning_for(log_weights: np.ndarray) -> int | None:
    """The fewest proposals for each draw that make draws nearly independent, if few will do."""
    if not np.isfinite(log_weights).any():
        return None
    weights = np.sort(softmax(log_weights))
    n = len(weights)
    if n * weights[-1] > MAX_WEIGHT:
        return None
    # The chance of leaving each point is the mean over proposals of min(1, their weight / its).
    with np.errstate(invalid="ignore", divide="ignore"):
        leaves = np.nan_to_num((np.cumsum(weights) / weights + np.arange(n)[::-1]) / n, nan=1.0)
    for thinning in range(1, MAX_THINNING + 1):
        stays = (1 - leaves) ** thinning
        if 1 + 2 * weights @ (stays / (1 - stays)) <= AUTOCORRELATION_TIME:
            return thinning
    return None


def _log_mean(logs: np.ndarray) -> np.ndarray:
    return logsumexp(logs, axis=-1) - np.log(logs.shape[-1])


def _walk(
    starts: np.ndarray, proposed: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's row after each of its proposals, and whether it moved."""
    states, moved, now = np.empty_like(proposed), np.empty(proposed.shape[:2], bool), starts
    hurdles = proposed[..., -1] + rng.exponential(size=moved.shape)
    for step in range(moved.shape[1]):
        moved[:, step] = hurdles[:, step] > now[:, -1]
        states[:, step] = now = np.where(moved[:, step, None], proposed[:, step], now)
    return states, moved
