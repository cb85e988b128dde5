"""Compiled moves for slots of marked animals. Each is reversible by itself."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from scrmodels.engine.kernels.encounters import (
    BASELINE,
    PRESENCE,
    PSI,
    SIGMA,
    Study,
    log_histories,
    log_history,
)
from scrmodels.engine.kernels.jit import inlined, lean
from scrmodels.engine.kernels.moves import accept, adapt, log_membership, pick, update_psi
from scrmodels.engine.kernels.tables import PriorTable, log_prior
from scrmodels.habitat.region import inside, uniform_point

# A literal 0 would have `log_prior` compiled a second time.
FIRST = np.int64(0)
# In a schedule, i >= 0 moves slot i, and -1 - k moves `theta[k]`.
PSI_MOVE, DETECTION_MOVES = -1 - PSI, [-1 - SIGMA, -1 - BASELINE, -1 - PRESENCE]


class Chain(NamedTuple):
    """What a run changes in place, and the log priors of `theta` and of the number of members.

    `guides[i]` is the mean x, mean y and variance of a detected animal's centre, learned while
    tuning. `histories` holds each slot's `log_history`. The `new_` arrays are working space.
    """

    theta: np.ndarray
    z: np.ndarray
    s: np.ndarray
    histories: np.ndarray
    new_theta: np.ndarray
    new_histories: np.ndarray
    priors: tuple[PriorTable, PriorTable, PriorTable, PriorTable]
    on_n: np.ndarray
    scales: np.ndarray
    guides: np.ndarray
    gain: float


@inlined
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def begin(study: Study, chain: Chain, length: int, rng: Generator) -> tuple[int, int, int]:
    """The number of members, and a random place and stride, forward or back, in a schedule.

    Following a schedule from there is reversible.
    """
    log_histories(study, chain.theta, chain.z, chain.s, chain.histories)
    members = 0
    for member in chain.z:
        members += member
    return members, pick(length, rng), 1 if rng.random() < 0.5 else length - 1


@inlined
def propose_slot(
    study: Study, chain: Chain, i: int, rng: Generator
) -> tuple[float, float, bool, float]:
    """A centre, whether the slot is filled, and the log ratio of the proposal's densities."""
    guides, gain = chain.guides, chain.gain
    if i >= len(guides):
        # A fresh draw from the prior is a birth, a death or a jump.
        x, y = uniform_point(study.region, rng)
        return x, y, rng.random() < chain.theta[PSI], 0.0
    x, y = chain.s[i, 0], chain.s[i, 1]
    dx, dy, variance = x - guides[i, 0], y - guides[i, 1], guides[i, 2]
    square, spread = dx * dx + dy * dy, np.sqrt(1.2 * variance)
    u, v = rng.standard_normal(), rng.standard_normal()
    # Draws about the guide are nearly independent. A random walk serves the tails.
    if rng.random() < 0.1:
        x, y, log_ratio = x + 1.5 * spread * u, y + 1.5 * spread * v, 0.0
    else:
        x, y = guides[i, 0] + spread * u, guides[i, 1] + spread * v
        log_ratio = (u * u + v * v - square / spread**2) / 2
    if gain > 0:
        guides[i, 0] += 0.05 * gain * dx
        guides[i, 1] += 0.05 * gain * dy
        guides[i, 2] += 0.05 * gain * (square / 2 - variance)
    return x, y, True, log_ratio


@inlined
def try_slot(
    study: Study,
    chain: Chain,
    i: int,
    proposal: tuple[float, float, bool, float],
    members: int,
    rng: Generator,
) -> bool:
    """Accept or refuse a centre and membership. The log ratio holds all but the likelihood's."""
    x, y, member, log_ratio = proposal
    history = log_history(study, chain.theta, i, x, y) if member else 0.0
    log_ratio += chain.on_n[members + member - chain.z[i]] - chain.on_n[members]
    if not accept(log_ratio + history - chain.histories[i], rng):
        return False
    if i < len(chain.guides) and not inside(study.region, x, y):
        return False
    chain.s[i, 0], chain.s[i, 1], chain.z[i], chain.histories[i] = x, y, member, history
    return True


@inlined
def _mirror_psi(psi: float, n: int, slots: int, prior: PriorTable, rng: Generator) -> float:
    """Reflect psi's logit about its mode. N then wanders twice as fast as with a fresh draw."""
    odds = ((n + 1) / (slots - n + 1)) ** 2 * (1 - psi) / psi
    new = odds / (1 + odds)
    log_ratio = log_membership(new, n + 1, slots + 2) - log_membership(psi, n + 1, slots + 2)
    log_ratio += log_prior(prior, new, FIRST) - log_prior(prior, psi, FIRST)
    return new if accept(log_ratio, rng) else psi


@lean
def move_parameter(study: Study, chain: Chain, k: int, filled: int, rng: Generator) -> None:
    """Update `theta[k]`, given that so many slots are `filled`."""
    theta, new, priors = chain.theta, chain.new_theta, chain.priors
    if k == PSI:
        if priors[PSI].free and rng.random() < 0.9:
            theta[PSI] = _mirror_psi(theta[PSI], filled, len(chain.z), priors[PSI], rng)
        else:
            theta[PSI] = update_psi(theta[PSI], filled, len(chain.z), priors[PSI], rng)
    if k == PSI or not priors[k].free:
        return
    step = chain.scales[k] * rng.standard_normal()
    copy_into(new, theta)
    new[k] *= np.exp(step)
    if k == SIGMA and priors[BASELINE].free and rng.random() < 0.8:
        # The number of detections fixes baseline x sigma² far better than it does either.
        new[BASELINE] *= np.exp(-2 * step)
        step = -step
    log_ratio = step
    for j in range(PSI):
        log_ratio += log_prior(priors[j], new[j], FIRST) - log_prior(priors[j], theta[j], FIRST)
    if new[PRESENCE] > 1 or (new[BASELINE] > 1 and study.probability):
        log_ratio = -np.inf
    elif log_ratio > -np.inf:
        log_ratio += log_histories(study, new, chain.z, chain.s, chain.new_histories)
        for history in chain.histories:
            log_ratio -= history
    accepted = accept(log_ratio, rng)
    adapt(chain.scales, k, accepted, chain.gain)
    if accepted:
        copy_into(theta, new)
        copy_into(chain.histories, chain.new_histories)


@lean
def run_moves(study: Study, chain: Chain, schedule: np.ndarray, moves: int, rng: Generator) -> None:
    members, place, stride = begin(study, chain, len(schedule), rng)
    for _ in range(moves):
        place += stride - (len(schedule) if place + stride >= len(schedule) else 0)
        i = schedule[place]
        if i < 0:
            move_parameter(study, chain, -1 - i, members, rng)
            continue
        was = chain.z[i]
        try_slot(study, chain, i, propose_slot(study, chain, i, rng), members, rng)
        members += chain.z[i] - was
