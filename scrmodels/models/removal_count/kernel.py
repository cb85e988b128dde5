"""The compiled kernel of the removal model."""

import numpy as np
from numba import njit
from numpy.random import Generator
from scipy.special import gammaln, xlog1py, xlogy

from scrmodels.engine.kernels.jit import inlined
from scrmodels.engine.kernels.moves import accept, adapt, log_membership, pick, update_psi
from scrmodels.engine.kernels.slots import log_birth, members_first
from scrmodels.engine.kernels.step import Kernel, State, Tables
from scrmodels.engine.kernels.tables import PriorTable
from scrmodels.engine.kernels.walks import walk
from scrmodels.engine.numpy_mode import SIMPLIFIED
from scrmodels.models.removal_count.moves import (
    GONE,
    Animals,
    Movement,
    Stream,
    log_likelihood_ratio,
    make_movement,
    move_centre,
    relocate,
    stay_of,
    swap_paths,
    wander,
)
from scrmodels.models.removal_count.tau import log_paths, try_summed
from scrmodels.survey.split_counts import RemovalCounts

# Places in the vector of parameters, and among their priors.
PSI, PHI, TAU, P, N = range(5)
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
        gone = (0, 1), (0, 0)
        caught, passes = (np.pad(a.sum(axis=2), gone) for a in (counts.counts, counts.made))
        spared = int((counts.counts.cumsum(axis=2) * counts.made).sum())
        self.stream = Stream(np.ascontiguousarray(distances.T**2 / 2), caught, passes, spared)
        self.sweep = MOVES_PER_CAPTURE * int(caught.sum()) + len(distances) + 40
        self.moves = SWEEPS * self.sweep

    def initial_scales(self) -> np.ndarray:
        return np.array([0.1, 0.3])

    def _animals(self, state: State) -> Animals:
        occasion = np.arange(state["u"].shape[1])
        u = np.where(occasion < (state["z"] * state["last"])[:, None], state["u"], GONE)
        present = np.zeros_like(self.stream.caught)
        np.add.at(present, (u, occasion), 1)
        return Animals(state["s"], u, present)

    def log_density(self, state: State) -> float:
        psi, phi, tau, p = (float(state[name]) for name in self.parameters)
        z, last, s, u = (state[name] for name in self.latent)
        cost, caught, passes, spared = self.stream
        present = self._animals(state).present
        return float(
            log_membership(psi, int(z.sum()), len(z))
            + xlogy((last - 1).sum(), phi)
            + xlog1py((last < u.shape[1]).sum(), -phi)
            + make_movement(cost, tau).log_chance[u, s[:, None]].sum()
            + (gammaln(present + 1) - gammaln(present - caught + 1)).sum()
            + xlogy(caught.sum(), p)
            + xlog1py((present * passes).sum() - spared, -p)
        )

    def run(
        self,
        state: State,
        priors: Tables,
        moves: int,
        scales: np.ndarray,
        gain: float,
        rng: Generator,
    ) -> None:
        animals = self._animals(state)
        theta = np.array([state[name] for name in self.parameters], float)
        tables = tuple(priors[name] for name in (*self.parameters, "N"))
        movement = _run(self.stream, animals, theta, tables, self.sweep, moves, scales, gain, rng)
        state["z"] = (animals.u[:, 0] != GONE).astype(np.int64)
        state["last"], state["u"] = _fill_unseen(animals, movement, theta[PHI], rng), animals.u
        state |= zip(self.parameters, map(np.array, theta), strict=True)


@njit(cache=True, error_model="numpy")
def _run(
    stream: Stream,
    animals: Animals,
    theta: np.ndarray,
    priors: tuple[PriorTable, ...],
    sweep: int,
    moves: int,
    scales: np.ndarray,
    gain: float,
    rng: Generator,
) -> Movement:
    """A random scan, in which moves of all the animals at once come a few times in each sweep."""
    movement = make_movement(stream.cost, theta[TAU])
    order, n = members_first(animals.u[:, 0] != GONE)
    path = np.empty(animals.u.shape[1], np.int64)
    # A move of tau visits every pair of segments, so a long stream makes fewer.
    often = min(1.0, 10 * sweep / stream.cost.size)
    while True:
        singles = min(rng.geometric(20 / sweep) - 1, moves)
        n = _move_singly(stream, animals, movement, theta, priors[N], order, n, path, singles, rng)
        moves -= singles + 1
        if moves < 0:
            return movement
        kind = 20 * rng.random()
        if kind < 3 * often and priors[TAU].free:
            summed = int(kind < 2.5 * often)
            tau, log_ratio = walk(theta[TAU], scales[summed], priors[TAU], rng)
            new = make_movement(stream.cost, tau)
            if summed:
                accepted = try_summed(stream, animals, movement, new, theta[P], log_ratio, rng)
            else:
                log_ratio += log_paths(animals, new) - log_paths(animals, movement)
                accepted = accept(log_ratio, rng)
            adapt(scales, summed, accepted, gain)
            if accepted:
                theta[TAU], movement = tau, new
        elif 3 <= kind < 5:
            _update_probabilities(stream, animals, theta, priors, rng)
        elif kind >= 5:
            swap_paths(animals, movement, np.full(len(stream.cost), -1), rng)


@inlined
def _move_singly(
    stream: Stream,
    animals: Animals,
    movement: Movement,
    theta: np.ndarray,
    on_n: PriorTable,
    order: np.ndarray,
    n: int,
    path: np.ndarray,
    moves: int,
    rng: Generator,
) -> int:
    """Moves of one animal each. The first `n` slots in `order` are members; returns the new `n`."""
    s, u = animals.s, animals.u
    slots, n_occasions = u.shape
    log_miss = np.log1p(-min(theta[P], MOST))
    for _ in range(moves):
        kind, position = rng.random(), pick(n, rng)
        i = order[position]
        if kind < 0.25:
            move_centre(animals, i, movement, rng)
            continue
        # The rest draw locations from `first` to `stop` from the prior, and keep those from `kept`.
        centre, first, stop, kept, change = s[i], 0, 0, n_occasions, 0
        if kind < 0.5:
            first = pick(stay_of(u, i), rng)
            stop = kept = first + 1
        elif kind < 0.65:
            first = 1 + pick(n_occasions - 1, rng)
            if first == n_occasions or u[i, first - 1] == GONE:
                continue
            stop = _draw_stay(first, n_occasions, theta[PHI], rng)
        elif kind < 0.825:
            if n == slots:
                continue
            position = n + pick(slots - n, rng)
            i, centre, change = order[position], pick(len(stream.cost), rng), 1
            stop = _draw_stay(1, n_occasions, theta[PHI], rng)
        else:
            centre, change = pick(len(stream.cost), rng), -1
        for k in range(n_occasions):
            if first <= k < kept:
                path[k] = wander(movement, centre, rng) if k < stop else GONE
            else:
                path[k] = u[i, k]
        log_ratio, fewer = (
            log_likelihood_ratio(stream, animals, i, path, log_miss),
            n - (change < 0),
        )
        if change:
            log_ratio += change * log_birth(theta[PSI], fewer, slots, on_n.log_density[0])
        if accept(log_ratio, rng):
            for k in range(n_occasions):
                relocate(animals, i, k, path[k])
            if change:
                order[position], order[fewer] = order[fewer], i
                s[i], n = centre, n + change
    return n


@inlined
def _draw_stay(stay: int, n_occasions: int, phi: float, rng: Generator) -> int:
    while stay < n_occasions and rng.random() < phi:
        stay += 1
    return stay


@njit(cache=True)
def _update_probabilities(
    stream: Stream,
    animals: Animals,
    theta: np.ndarray,
    priors: tuple[PriorTable, ...],
    rng: Generator,
) -> None:
    """Given the animals, psi, phi and p are independent, each with a binomial likelihood."""
    slots, caught = len(animals.s), stream.caught.sum()
    n, evaded = (
        slots - animals.present[GONE],
        (animals.present * stream.passes).sum() - stream.spared,
    )
    theta[PSI] = update_psi(theta[PSI], n[0], slots, priors[PSI], rng)
    theta[PHI] = update_psi(theta[PHI], n[1:].sum(), n[:-1].sum(), priors[PHI], rng)
    theta[P] = update_psi(theta[P], caught, caught + evaded, priors[P], rng)


@njit(cache=True)
def _fill_unseen(animals: Animals, movement: Movement, phi: float, rng: Generator) -> np.ndarray:
    """Draw what was summed out, from its prior. Returns each slot's last occasion."""
    s, u = animals.s, animals.u
    last = np.empty(len(s), np.int64)
    for i in range(len(s)):
        stay = stay_of(u, i)
        last[i] = stay if stay else _draw_stay(1, u.shape[1], phi, rng)
        for k in range(stay, u.shape[1]):
            u[i, k] = wander(movement, s[i], rng)
    return last
