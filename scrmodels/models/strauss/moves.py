"""The compiled density and moves of repelled and thinned centres. Each move is reversible."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from scrmodels.engine.kernels.encounters import Study, value_at
from scrmodels.engine.kernels.jit import inlined, lean
from scrmodels.engine.kernels.marked_moves import (
    FIRST,
    Chain,
    begin,
    move_parameter,
    propose_slot,
    try_slot,
)
from scrmodels.engine.kernels.moves import accept, adapt, pick
from scrmodels.engine.kernels.tables import PriorTable, log_prior
from scrmodels.engine.patches import Grid
from scrmodels.models.strauss.paths import FAR, count_pairs, gain_in_neighbours

# A schedule is that of marked animals, and has these too: a step in a, a draw of a and b together,
# and at THINNING - k a step in the kth effect.
STRENGTH, RANGE, THINNING = -10, -11, -12
JOINT_TRIES = 30


class Process(NamedTuple):
    """The prior of the centres. Independence has no `ranges`, and no thinning no `covariates`."""

    ranges: np.ndarray
    log_weights: np.ndarray
    knots: np.ndarray
    max_a: float
    patch: Grid
    covariates: np.ndarray


class Pattern(NamedTuple):
    """`b` is an index, and `effects` the intercept and coefficients of being inhabited.

    `xs` and `ys` hold the potential centres from the grid's corner, in single precision, and FAR
    for other slots. `squares` and `pairs` are working space.
    """

    a: float
    b: int
    effects: np.ndarray
    potential: np.ndarray
    xs: np.ndarray
    ys: np.ndarray
    squares: np.ndarray
    pairs: np.ndarray


@inlined
def _log_constant(process: Process, n: int, a: float, b: int) -> float:
    knots = process.knots
    position = a / process.max_a * knots.shape[2]
    k = min(int(position), knots.shape[2] - 1)
    t = position - k
    curve = knots[b, n, k, 2] + t * knots[b, n, k, 3]
    return knots[b, n, k, 0] + t * (knots[b, n, k, 1] + t * curve)


@inlined
def _log_repulsion(process: Process, n: int, a: float, b: int, pairs: int) -> float:
    if not 0 <= a <= process.max_a:
        return -np.inf
    return process.log_weights[b] - a * pairs - _log_constant(process, n, a, b)


@inlined
def _log_inhabited(process: Process, effects: np.ndarray, x: float, y: float, z: int) -> float:
    """The log chance that a potential centre has the membership z."""
    patch, logit = value_at(process.patch, x, y), effects[0]
    for c in range(process.covariates.shape[1]):
        logit += process.covariates[patch, c] * effects[1 + c]
    against = -logit if z else logit
    return -max(against, 0.0) - np.log1p(np.exp(-abs(against)))


@inlined
def _log_thinning(process: Process, pattern: Pattern, z: np.ndarray, s: np.ndarray) -> float:
    total = 0.0
    for i in range(len(z) if process.covariates.shape[1] else 0):
        if pattern.potential[i]:
            total += _log_inhabited(process, pattern.effects, s[i, 0], s[i, 1], z[i])
    return total


@inlined
def _size(process: Process, pattern: Pattern) -> tuple[int, int]:
    """The numbers of potential centres, and of close pairs among them."""
    n = 0
    for exists in pattern.potential:
        n += exists
    if not len(process.ranges):
        return n, 0
    return n, count_pairs(pattern.xs, pattern.ys, process.ranges[pattern.b])


@lean
def log_pattern(process: Process, pattern: Pattern, z: np.ndarray, s: np.ndarray) -> float:
    (n, pairs), total = _size(process, pattern), _log_thinning(process, pattern, z, s)
    if len(process.ranges):
        total += _log_repulsion(process, n, pattern.a, pattern.b, pairs)
    return total


@inlined
def _pair_histogram(ranges: np.ndarray, pattern: Pattern) -> None:
    """Fill `pattern.pairs` with the number of pairs closer than each range."""
    xs, ys, squares = pattern.xs, pattern.ys, pattern.squares
    widest = np.float32(ranges[-1] ** 2)
    for k in range(len(ranges)):
        pattern.pairs[k] = 0
    found = 0
    for i in range(len(xs)):
        x, y = xs[i], ys[i]
        for j in range(i if x < FAR else 0):
            dx, dy = xs[j] - x, ys[j] - y
            squares[found] = square = dx * dx + dy * dy
            found += square < widest
        if found > len(xs) or i == len(xs) - 1:
            for k in range(len(ranges)):
                limit, count = np.float32(ranges[k] ** 2), 0
                for j in range(found):
                    count += squares[j] < limit
                pattern.pairs[k] += count
            found = 0


@inlined
def _draw_repulsion(
    process: Process,
    prior: PriorTable,
    n: int,
    a: float,
    b: int,
    pairs: np.ndarray,
    rng: Generator,
) -> tuple[float, int]:
    """With the pairs counted at every range, a try costs little, and many make a Gibbs draw."""
    current = _log_repulsion(process, n, a, b, pairs[b]) + log_prior(prior, a, FIRST)
    for _ in range(JOINT_TRIES):
        new_b, new_a, log_jacobian = pick(len(pairs), rng), a, 0.0
        if prior.free:
            log_jacobian = 2 * rng.random() * rng.standard_normal()
            new_a = a * np.exp(log_jacobian)
        proposed = _log_repulsion(process, n, new_a, new_b, pairs[new_b])
        proposed += log_prior(prior, new_a, FIRST)
        if accept(proposed - current + log_jacobian, rng):
            a, b, current = new_a, new_b, proposed
    return a, b


@inlined
def _step_strength(
    process: Process, prior: PriorTable, n: int, a: float, b: int, pairs: int, rng: Generator
) -> float:
    # The fewer the close pairs, the less they say about a.
    new = a + 2 * rng.standard_normal() / np.sqrt(pairs + 2)
    log_ratio = _log_repulsion(process, n, new, b, pairs) - _log_repulsion(process, n, a, b, pairs)
    log_ratio += log_prior(prior, new, FIRST) - log_prior(prior, a, FIRST)
    return new if prior.free and accept(log_ratio, rng) else a


@inlined
def _step_effect(
    process: Process,
    pattern: Pattern,
    chain: Chain,
    prior: PriorTable,
    k: int,
    scales: np.ndarray,
    rng: Generator,
) -> None:
    effects, old, element = pattern.effects, pattern.effects[k], max(k - 1, 0)
    before = _log_thinning(process, pattern, chain.z, chain.s) + log_prior(prior, old, element)
    effects[k] = new = old + scales[k] * rng.standard_normal()
    after = _log_thinning(process, pattern, chain.z, chain.s) + log_prior(prior, new, element)
    accepted = accept(after - before, rng)
    adapt(scales, k, accepted, chain.gain)
    effects[k] = new if accepted else old


@lean
def run_moves(
    study: Study,
    chain: Chain,
    process: Process,
    pattern: Pattern,
    priors: tuple[PriorTable, PriorTable, PriorTable],
    scales: np.ndarray,
    schedule: np.ndarray,
    moves: int,
    rng: Generator,
) -> tuple[float, int]:
    """Change `chain` and `pattern` in place, and return a and the index of b.

    `priors` are those of a, the intercept and the coefficients, and `scales` of the effects.
    """
    a, b, effects, potential, xs, ys, _, counts = pattern
    n, pairs = _size(process, pattern)
    members, place, stride = begin(study, chain, len(schedule), rng)
    for _ in range(moves):
        place += stride - (len(schedule) if place + stride >= len(schedule) else 0)
        i = schedule[place]
        if i >= 0:
            x, y, exists, log_ratio = propose_slot(study, chain, i, rng)
            member, was, more, new_n = exists, chain.z[i], 0, n + exists - potential[i]
            if exists and process.covariates.shape[1]:
                log_chance = _log_inhabited(process, effects, x, y, 1)
                if i < len(chain.guides):
                    old_x, old_y = chain.s[i, 0], chain.s[i, 1]
                    log_ratio += log_chance - _log_inhabited(process, effects, old_x, old_y, 1)
                else:
                    member = accept(log_chance, rng)
            u, v = (x - process.patch.left, y - process.patch.bottom) if exists else (FAR, FAR)
            if len(process.ranges):
                more = gain_in_neighbours(xs, ys, i, u, v, process.ranges[b])
                log_ratio -= a * more
                if new_n != n:
                    log_ratio += _log_constant(process, n, a, b)
                    log_ratio -= _log_constant(process, new_n, a, b)
            if try_slot(study, chain, i, (x, y, member, log_ratio), members, rng):
                xs[i], ys[i], potential[i] = u, v, exists
                n, members, pairs = new_n, members + member - was, pairs + more
        elif i == STRENGTH:
            a = _step_strength(process, priors[0], n, a, b, pairs, rng)
        elif i == RANGE:
            _pair_histogram(process.ranges, pattern)
            a, b = _draw_repulsion(process, priors[0], n, a, b, counts, rng)
            pairs = counts[b]
        elif i > STRENGTH:
            move_parameter(study, chain, -1 - i, n, rng)
        else:
            prior = priors[1] if i == THINNING else priors[2]
            if prior.free:
                _step_effect(process, pattern, chain, prior, THINNING - i, scales, rng)
    return a, b
