"""The compiled kernel of the removal model."""

import numpy as np
from numba import njit
from scipy.special import gammaln, xlog1py, xlogy

from scrmodels.engine.kernels.moves import accept, adapt, log_membership, pick, update_psi
from scrmodels.engine.kernels.step import Kernel, State, Tables
from scrmodels.engine.kernels.tables import PriorTable, log_prior
from scrmodels.engine.numpy_mode import SIMPLIFIED
from scrmodels.models.removal_count.moves import (
    GONE,
    Animals,
    Stream,
    accumulate_weights,
    move_centre,
    stay_of,
    swap_paths,
    try_path,
    wander,
)
from scrmodels.models.removal_count.tau import log_movement, try_tau_summed
from scrmodels.survey.split_counts import RemovalCounts

# Places in the vector of parameters.
PSI, PHI, TAU, P = range(4)
# A sweep is about one move of each kind for each animal.
SWEEPS = 12
MOVES_PER_CAPTURE = 6
# Certain capture would make the log probability of a miss infinite.
MOST = 1 - 1e-15


class RemovalKernel(Kernel):
    latent = ("z", "last", "s", "u")
    parameters = ("psi", "phi", "tau", "p")
    counted = "z"
    mode = SIMPLIFIED

    def __init__(self, counts: RemovalCounts, distances: np.ndarray) -> None:
        caught = counts.counts.sum(axis=2)
        nearest = np.argsort(distances, axis=1, kind="stable")
        self.stream = Stream(distances**2 / 2, nearest, caught, counts.made.sum(axis=2))
        # Passes that an animal did not have to evade, because it was caught by then.
        self.spared = int((counts.counts.cumsum(axis=2) * counts.made).sum())
        self.sweep = MOVES_PER_CAPTURE * int(caught.sum()) + len(distances) + 40
        self.moves = SWEEPS * self.sweep

    def initial_scales(self) -> np.ndarray:
        return np.array([0.1, 0.3])

    def _animals(self, state: State) -> Animals:
        occasion = np.arange(state["u"].shape[1])
        available = occasion < (state["z"] * state["last"])[:, None]
        present = np.zeros_like(self.stream.caught)
        np.add.at(present, (state["u"], occasion), available)
        return Animals(state["s"], np.where(available, state["u"], GONE), present)

    def log_density(self, state: State) -> float:
        psi, phi, tau, p = (float(state[name]) for name in self.parameters)
        z, last, s, u = (state[name] for name in self.latent)
        cost, _, caught, passes = self.stream
        totals = accumulate_weights(self.stream, tau, np.empty_like(cost))
        present = self._animals(state).present
        return float(
            log_membership(psi, int(z.sum()), len(z))
            + xlogy((last - 1).sum(), phi)
            + xlog1py((last < u.shape[1]).sum(), -phi)
            - (cost[s[:, None], u] / tau**2 + np.log(totals[s, None])).sum()
            + (gammaln(present + 1) - gammaln(present - caught + 1)).sum()
            + xlogy(caught.sum(), p)
            + xlog1py((present * passes).sum() - self.spared, -p)
        )

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: np.random.Generator,
    ) -> None:
        animals = self._animals(state)
        theta = np.array([state[name] for name in self.parameters], float)
        tables = tuple(priors[name] for name in (*self.parameters, "N"))
        _run(self.stream, animals, theta, tables, self.spared, self.sweep, moves, scales, gain, rng)
        state["z"] = (animals.u[:, 0] != GONE).astype(np.int64)
        state["last"] = _fill_unseen(self.stream, animals, theta, rng)
        state["u"] = animals.u
        state |= zip(self.parameters, map(np.array, theta), strict=True)


@njit(cache=True)
def _run(
    stream: Stream,
    animals: Animals,
    theta: np.ndarray,
    priors: tuple[PriorTable, ...],
    spared: int,
    sweep: int,
    moves: int,
    scales: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> None:
    s, u, nearest = animals.s, animals.u, stream.nearest
    slots, n_occasions = u.shape
    cumulative = np.empty_like(stream.cost)
    totals = accumulate_weights(stream, theta[TAU], cumulative)
    # The members come first in `order`.
    members, empty = np.flatnonzero(u[:, 0] != GONE), np.flatnonzero(u[:, 0] == GONE)
    order, n = np.concatenate((members, empty)), len(members)
    path = np.empty(n_occasions, np.int64)
    # A move of tau visits every pair of segments, so a long stream makes fewer.
    often = min(1.0, 10 * sweep / stream.cost.size)
    log_miss = np.log1p(-min(theta[P], MOST))

    for _ in range(moves):
        # Moves of all the animals at once come a few times in each sweep.
        wide = rng.random() * sweep
        if wide < 3 * often and priors[TAU].free:
            summed, old = int(wide < 2.5 * often), theta[TAU]
            new = old * np.exp(scales[summed] * rng.standard_normal())
            log_ratio = log_prior(priors[TAU], new, 0) - log_prior(priors[TAU], old, 0)
            log_ratio += np.log(new / old)
            if summed:
                accepted = try_tau_summed(stream, animals, old, new, theta[P], log_ratio, rng)
            else:
                log_ratio -= log_movement(stream, animals, old, totals)
                totals = accumulate_weights(stream, new, cumulative)
                accepted = accept(log_ratio + log_movement(stream, animals, new, totals), rng)
            adapt(scales, summed, accepted, gain)
            theta[TAU] = new if accepted else old
            if accepted == summed:
                totals = accumulate_weights(stream, theta[TAU], cumulative)
        elif 3 <= wide < 5:
            _update_probabilities(stream, animals, theta, priors, spared, rng)
            log_miss = np.log1p(-min(theta[P], MOST))
        elif 5 <= wide < 20:
            swap_paths(stream, animals, theta[TAU], cumulative, totals, rng)
        if wide < 20:
            continue

        kind, position = rng.random(), pick(n, rng)
        i = order[position]
        if kind < 0.25:
            move_centre(stream, animals, i, theta[TAU], cumulative, totals, rng)
            continue
        # The rest draw part of an animal's life from its prior.
        centre, first, stop, change = s[i], 0, 0, 0
        for k in range(n_occasions):
            path[k] = u[i, k]
        if kind < 0.5:
            first = pick(stay_of(u, i), rng)
            stop = first + 1
        elif kind < 0.65:
            first = 1 + pick(n_occasions - 1, rng)
            if first == n_occasions or u[i, first - 1] == GONE:
                continue
            stop = _draw_stay(first, n_occasions, theta[PHI], rng)
            path[stop:] = GONE
        elif kind < 0.825:
            if n == slots:
                continue
            position = n + pick(slots - n, rng)
            i, centre, change = order[position], pick(len(nearest), rng), 1
            stop = _draw_stay(1, n_occasions, theta[PHI], rng)
            path[stop:] = GONE
        else:
            centre, change = pick(len(nearest), rng), -1
            path[:] = GONE
        for k in range(first, stop):
            path[k] = wander(nearest, cumulative, totals, centre, rng.random())
        log_ratio = 0.0
        if change:
            fewer = min(n, n + change)
            odds = np.log(theta[PSI] * (slots - fewer)) - np.log((1 - theta[PSI]) * (fewer + 1))
            odds += priors[4].log_density[0, fewer + 1] - priors[4].log_density[0, fewer]
            log_ratio = change * odds
        if try_path(stream, animals, i, path, log_ratio, log_miss, rng) and change:
            boundary = min(n, n + change)
            order[position], order[boundary] = order[boundary], i
            s[i] = centre
            n += change


@njit(cache=True)
def _draw_stay(stay: int, n_occasions: int, phi: float, rng: np.random.Generator) -> int:
    while stay < n_occasions and rng.random() < phi:
        stay += 1
    return stay


@njit(cache=True)
def _update_probabilities(
    stream: Stream,
    animals: Animals,
    theta: np.ndarray,
    priors: tuple[PriorTable, ...],
    spared: int,
    rng: np.random.Generator,
) -> None:
    """Given the animals, psi, phi and p are independent, each with a binomial likelihood."""
    present = animals.present
    first = last = total = caught = exposures = 0
    for j in range(len(present)):
        first += present[j, 0]
        last += present[j, -1]
        for k in range(present.shape[1]):
            total += present[j, k]
            caught += stream.caught[j, k]
            exposures += present[j, k] * stream.passes[j, k]
    theta[PSI] = update_psi(theta[PSI], first, len(animals.s), priors[PSI], rng)
    theta[PHI] = update_psi(theta[PHI], total - first, total - last, priors[PHI], rng)
    theta[P] = update_psi(theta[P], caught, caught + exposures - spared, priors[P], rng)


@njit(cache=True)
def _fill_unseen(
    stream: Stream, animals: Animals, theta: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw what was summed out, from its prior. Returns each slot's last occasion."""
    s, u = animals.s, animals.u
    cumulative = np.empty_like(stream.cost)
    totals = accumulate_weights(stream, theta[TAU], cumulative)
    last = np.empty(len(s), np.int64)
    for i in range(len(s)):
        stay = stay_of(u, i)
        last[i] = stay if stay else _draw_stay(1, u.shape[1], theta[PHI], rng)
        for k in range(stay, u.shape[1]):
            u[i, k] = wander(stream.nearest, cumulative, totals, s[i], rng.random())
    return last
