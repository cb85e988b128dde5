"""The compiled moves of the Strauss model. Each is reversible by itself."""

import numpy as np

from scrmodels.engine.kernels.jit import inlined, lean
from scrmodels.engine.kernels.moves import accept, adapt, pick, update_psi
from scrmodels.engine.kernels.tables import PriorTable, log_prior
from scrmodels.habitat.region import Region, inside, uniform_point
from scrmodels.models.strauss.encounter_kernel import PROBABILITY, Detector, log_history
from scrmodels.models.strauss.histories import Histories, NearTraps
from scrmodels.models.strauss.kernel_density import (
    BASELINE,
    COEFFICIENTS,
    INTERCEPT,
    PRESENCE,
    PSI,
    SIGMA,
    STRENGTH,
    Process,
    Work,
    inhabited_logit,
    log_constant,
    log_histories,
    log_inhabited,
    log_thinning,
    pack_centres,
)
from scrmodels.models.strauss.paths import FAR, count_pairs, gain_in_neighbours

# In a schedule, i >= 0 moves slot i, and -1 - k moves theta[k]. This draws a and b together.
RANGE = -1_000_000
JOINT_TRIES = 30
# A literal 0 would have `log_prior` compiled a second time.
FIRST = np.int64(0)

Tables = tuple[PriorTable, ...]
Rng = np.random.Generator


@inlined
def _log_repulsion(
    process: Process, prior: PriorTable, n: int, a: float, b: int, pairs: int
) -> float:
    if not 0 <= a <= process.max_a:
        return -np.inf
    log_priors = log_prior(prior, a, FIRST) + process.log_weights[b]
    return log_priors - a * pairs - log_constant(process, n, a, b)


@inlined
def _pair_histogram(ranges: np.ndarray, work: Work) -> None:
    """Fill `work.pairs` with the number of pairs closer than each range."""
    xs, ys, squares, widest = work.xs, work.ys, work.squares, np.float32(ranges[-1] ** 2)
    for k in range(len(ranges)):
        work.pairs[k] = 0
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
                work.pairs[k] += count
            found = 0


@inlined
def _draw_repulsion(
    process: Process, prior: PriorTable, n: int, a: float, b: int, pairs: np.ndarray, rng: Rng
) -> tuple[float, int]:
    """With the pairs counted at every range, a try costs little, and many make a Gibbs draw."""
    current = _log_repulsion(process, prior, n, a, b, pairs[b])
    for _ in range(JOINT_TRIES):
        new_b, new_a, log_jacobian = pick(len(pairs), rng), a, 0.0
        if prior.free:
            log_jacobian = 2 * rng.random() * rng.standard_normal()
            new_a = a * np.exp(log_jacobian)
        proposed = _log_repulsion(process, prior, n, new_a, new_b, pairs[new_b])
        if accept(proposed - current + log_jacobian, rng):
            a, b, current = new_a, new_b, proposed
    return a, b


@inlined
def _propose_shift(
    guides: np.ndarray, i: int, x: float, y: float, gain: float, rng: Rng
) -> tuple[float, float, float]:
    """A new centre for a detected animal, and the log ratio of the proposal's densities.

    `guides[i]` is the mean x, mean y and variance of its centre, learned while tuning. Draws about
    that mean are nearly independent. A random walk serves the tails.
    """
    dx, dy, variance = x - guides[i, 0], y - guides[i, 1], guides[i, 2]
    square, spread = dx * dx + dy * dy, np.sqrt(1.2 * variance)
    u, v = rng.standard_normal(), rng.standard_normal()
    if rng.random() < 0.1:
        new_x, new_y, log_ratio = x + 1.5 * spread * u, y + 1.5 * spread * v, 0.0
    else:
        new_x, new_y = guides[i, 0] + spread * u, guides[i, 1] + spread * v
        log_ratio = (u * u + v * v - square / spread**2) / 2
    if gain > 0:
        guides[i, 0] += 0.05 * gain * dx
        guides[i, 1] += 0.05 * gain * dy
        guides[i, 2] += 0.05 * gain * (square / 2 - variance)
    return new_x, new_y, log_ratio


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def _propose_parameter(
    theta: np.ndarray, new: np.ndarray, k: int, step: float, priors: Tables, ridge: bool
) -> float:
    """Fill `new`, and return the log ratio of priors and Jacobians."""
    _copy(theta, new)
    log_ratio = 0.0
    if k >= INTERCEPT:
        new[k] += step
    else:
        new[k], log_ratio = theta[k] * np.exp(step), step
    if ridge:
        # The number of detections fixes baseline x sigma² far better than it does either.
        new[BASELINE] *= np.exp(-2 * step)
        log_ratio += log_prior(priors[BASELINE], new[BASELINE], FIRST) - 2 * step
        log_ratio -= log_prior(priors[BASELINE], theta[BASELINE], FIRST)
    prior, element = priors[min(k, COEFFICIENTS)], max(k - COEFFICIENTS, 0)
    return log_ratio + log_prior(prior, new[k], element) - log_prior(prior, theta[k], element)


@lean
def run_moves(
    data: Histories,
    near: NearTraps,
    detector: Detector,
    process: Process,
    work: Work,
    region: Region,
    theta: np.ndarray,
    b: int,
    potential: np.ndarray,
    z: np.ndarray,
    s: np.ndarray,
    priors: Tables,
    log_prior_of_n: np.ndarray,
    schedule: np.ndarray,
    moves: int,
    scales: np.ndarray,
    guides: np.ndarray,
    gain: float,
    rng: Rng,
) -> int:
    """Follow the schedule from a random place in a random direction, which is reversible.

    Changes `theta`, `potential`, `z` and `s` in place, and returns the index of b.
    """
    repels, thins = len(process.ranges) > 0, process.covariates.shape[1] > 0
    xs, ys, _, counts, histories, spare, new = work
    n = pack_centres(near, potential, s, work)
    pairs = count_pairs(xs, ys, process.ranges[b]) if repels else 0
    log_histories(data, near, detector, theta, z, s, histories)
    members = 0
    for member in z:
        members += member
    strength_prior, psi_prior = priors[STRENGTH], priors[PSI]
    place, direction = pick(len(schedule), rng), 1 if rng.random() < 0.5 else len(schedule) - 1

    for _ in range(moves):
        place += direction
        place -= len(schedule) if place >= len(schedule) else 0
        i, k, a = schedule[place], -1 - schedule[place], theta[STRENGTH]
        if i >= 0:
            exists = inhabited = True
            if i < len(guides):
                x, y, log_ratio = _propose_shift(guides, i, s[i, 0], s[i, 1], gain, rng)
                if thins:
                    log_ratio += log_inhabited(process, theta, x, y, 1)
                    log_ratio -= log_inhabited(process, theta, s[i, 0], s[i, 1], 1)
            else:
                # A fresh draw from the prior without repulsion is a birth, a death or a jump.
                (x, y), log_ratio = uniform_point(region, rng), 0.0
                exists = inhabited = rng.random() < theta[PSI]
                if thins and exists:
                    inhabited = (
                        rng.random() * (1 + np.exp(-inhabited_logit(process, theta, x, y))) < 1
                    )
            packed_x, packed_y = (x - near.left, y - near.bottom) if exists else (FAR, FAR)
            more, history, new_n = 0, 0.0, n + exists - potential[i]
            if repels:
                more = gain_in_neighbours(xs, ys, i, packed_x, packed_y, process.ranges[b])
                log_ratio -= a * more
                if new_n != n:
                    log_ratio += log_constant(process, n, a, b) - log_constant(process, new_n, a, b)
            if inhabited:
                sigma, baseline, presence = theta[SIGMA], theta[BASELINE], theta[PRESENCE]
                history = log_history(data, near, detector, i, x, y, sigma, baseline, presence)
            new_members = members + inhabited - z[i]
            log_ratio += log_prior_of_n[new_members] - log_prior_of_n[members]
            log_ratio += history - histories[i]
            if accept(log_ratio, rng) and (i >= len(guides) or inside(region, x, y)):
                s[i, 0], s[i, 1], xs[i], ys[i] = x, y, packed_x, packed_y
                potential[i], z[i], histories[i] = exists, inhabited, history
                n, members, pairs = new_n, new_members, pairs + more
        elif i == RANGE:
            _pair_histogram(process.ranges, work)
            theta[STRENGTH], b = _draw_repulsion(process, strength_prior, n, a, b, counts, rng)
            pairs = counts[b]
        elif k == PSI:
            theta[PSI] = update_psi(theta[PSI], n, len(z), psi_prior, rng)
        elif k == STRENGTH:
            if strength_prior.free:
                # The fewer the close pairs, the less they say about a.
                new_a = a + 2 * rng.standard_normal() / np.sqrt(pairs + 2)
                log_ratio = _log_repulsion(process, strength_prior, n, new_a, b, pairs)
                if accept(log_ratio - _log_repulsion(process, strength_prior, n, a, b, pairs), rng):
                    theta[STRENGTH] = new_a
        elif priors[min(k, COEFFICIENTS)].free:
            ridge = k == SIGMA and priors[BASELINE].free and rng.random() < 0.8
            step = scales[k] * rng.standard_normal()
            log_ratio = _propose_parameter(theta, new, k, step, priors, ridge)
            if new[PRESENCE] > 1 or (new[BASELINE] > 1 and detector.curve == PROBABILITY):
                log_ratio = -np.inf
            elif k >= INTERCEPT:
                log_ratio += log_thinning(process, new, potential, z, s)
                log_ratio -= log_thinning(process, theta, potential, z, s)
            elif log_ratio > -np.inf:
                log_ratio += log_histories(data, near, detector, new, z, s, spare)
                for history in histories:
                    log_ratio -= history
            accepted = accept(log_ratio, rng)
            adapt(scales, k, accepted, gain)
            if accepted:
                _copy(new, theta)
                if k < INTERCEPT:
                    _copy(spare, histories)
    return b
