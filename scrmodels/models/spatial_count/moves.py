"""Compiled moves for the spatial count model, whose density is in `kernel_density`.

The counts fix their expected total closely, so most moves rescale lam0 to keep it as it is. That
follows the ridge along which N, sigma and lam0 trade off.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from scrmodels.engine.kernels.curves import dot, fill_heights
from scrmodels.engine.kernels.encounters import value_at
from scrmodels.engine.kernels.moves import accept, adapt, pick, update_psi
from scrmodels.engine.kernels.slots import log_birth, members_first, redraw_spare, stride
from scrmodels.engine.kernels.tables import PriorTable, log_prior
from scrmodels.engine.kernels.walks import walk
from scrmodels.habitat.region import Region, inside, uniform_point
from scrmodels.models.spatial_count.kernel_density import (
    Study,
    Surface,
    exposures,
    fill_members,
    log_densities,
    log_placement,
    sum_logs,
)

# Positions in `scales`.
SIGMA, LAM0, RATE_COEF, DENSITY_COEF = range(4)
# The other moves leave lam0 alone, in case its prior is firmer than the counts.
RESCALED_SHARE = 0.9


class Priors(NamedTuple):
    psi: PriorTable
    sigma: PriorTable
    lam0: PriorTable
    n: PriorTable
    rate_coef: PriorTable
    density_coef: PriorTable


@njit(cache=True, error_model="numpy")
def run_moves(
    study: Study,
    region: Region,
    surface: Surface,
    height: np.ndarray,
    priors: Priors,
    z: np.ndarray,
    s: np.ndarray,
    theta: np.ndarray,
    coefs: tuple[np.ndarray, np.ndarray],
    directions: tuple[np.ndarray, np.ndarray],
    moves: int,
    scales: np.ndarray,
    gain: float,
    rng: Generator,
) -> None:
    """A random scan, in place. `theta` is psi, sigma and lam0; `coefs` those of rate and density.

    Every kind of move proposes new sums at the traps and the like, and one rule accepts them.
    """
    traps, ends, counts = study.traps, study.group_end, study.group_count
    slots, n_traps, on_n = len(z), traps.shape[1], priors.n.log_density[0]
    psi, sigma, lam0 = theta[0], theta[1], theta[2]
    order, n = members_first(z)
    rows, new_rows = np.empty((slots, n_traps)), np.empty((slots, n_traps))
    total = fill_members(rows, height, traps, s, order[:n], sigma)
    row, trial = np.zeros(n_traps), np.zeros(n_traps)
    exposure, linear = exposures(study, coefs[0])
    density = log_densities(surface, coefs[1])
    logs, expected = sum_logs(ends, counts, total), dot(exposure, total)
    # The more often an animal is counted, the better its centre is known.
    finest_shift = np.log(0.4 / np.sqrt(counts[0]))
    # Births go on until one is refused, and then deaths, so N travels instead of diffusing. With
    # the first direction drawn at random, the run as a whole is still reversible.
    growing = rng.random() < 0.5

    for _ in range(moves):
        turn = rng.random()
        if turn < 0.8:
            shift = turn < 0.25
            leaves, arrives = shift or not growing, shift or growing
            if not shift and (n == slots if growing else n <= 1):
                growing = not growing
                continue
            place = pick(n, rng) if leaves else n + pick(slots - n, rng)
            i, fewer = order[place], n - (not growing)
            if shift:
                step = 2 * sigma * np.exp(finest_shift * rng.random())
                x, y = (
                    s[i, 0] + step * rng.standard_normal(),
                    s[i, 1] + step * rng.standard_normal(),
                )
                if not inside(region, x, y):
                    continue
                log_ratio = 0.0
            else:
                x, y = uniform_point(region, rng)
                log_ratio = log_birth(psi, fewer, slots, on_n) * (1 if growing else -1)
            if arrives:
                fill_heights(row, height, traps, x, y, sigma)
            if len(density) > 1:
                log_ratio += arrives * density[value_at(surface.grid, x, y)]
                log_ratio -= leaves * density[value_at(surface.grid, s[i, 0], s[i, 1])]
            if leaves:
                for j in range(n_traps):
                    trial[j] = total[j] - rows[i, j] + arrives * row[j]
            else:
                for j in range(n_traps):
                    trial[j] = total[j] + row[j]
            new_logs, new_expected = sum_logs(ends, counts, trial), dot(exposure, trial)
            log_ratio += new_logs - logs
            accepted, lam0 = _decide(
                log_ratio, lam0, expected, new_expected, study.detections, priors.lam0, rng
            )
            if not accepted:
                growing ^= not shift
                continue
            logs, expected, s[i, 0], s[i, 1] = new_logs, new_expected, x, y
            for j in range(n_traps):
                total[j], rows[i, j] = trial[j], row[j]
            if not shift:
                order[place], order[fewer] = order[fewer], order[place]
                z[i], n = growing, fewer + growing

        elif turn < 0.9:
            # Its cost grows with N, which it does not change, so its frequency can fall with N.
            if not priors.sigma.free or rng.random() * n > 10:
                continue
            step = stride(scales[SIGMA], rng) / np.sqrt(np.sqrt(n))
            new_sigma, log_ratio = walk(sigma, step, priors.sigma, rng)
            accepted = False
            if log_ratio > -np.inf:
                new_total = fill_members(new_rows, height, traps, s, order[:n], new_sigma)
                new_logs, new_expected = sum_logs(ends, counts, new_total), dot(exposure, new_total)
                log_ratio += new_logs - logs
                accepted, lam0 = _decide(
                    log_ratio, lam0, expected, new_expected, study.detections, priors.lam0, rng
                )
                if accepted:
                    rows, new_rows, total = new_rows, rows, new_total
                    sigma, logs, expected = new_sigma, new_logs, new_expected
            adapt(scales, SIGMA, accepted, gain)

        elif turn < 0.98:
            psi = update_psi(psi, n, slots, priors.psi, rng)

        elif turn < 0.99:
            if not priors.lam0.free:
                continue
            new_lam0, log_ratio = walk(lam0, stride(scales[LAM0], rng), priors.lam0, rng)
            log_ratio += study.detections * np.log(new_lam0 / lam0) - (new_lam0 - lam0) * expected
            accepted = accept(log_ratio, rng)
            adapt(scales, LAM0, accepted, gain)
            lam0 = new_lam0 if accepted else lam0

        elif turn < 0.992:
            redraw_spare(region, s, order[n:], 8, rng)

        elif turn < 0.996:
            if not priors.rate_coef.free or rng.random() * len(study.case_trap) > 10 * n_traps:
                continue
            coef, log_ratio = _nudge(
                coefs[0], directions[0], priors.rate_coef, scales[RATE_COEF], rng
            )
            new_exposure, new_linear = exposures(study, coef)
            log_ratio, new_expected = log_ratio + new_linear - linear, dot(new_exposure, total)
            accepted, lam0 = _decide(
                log_ratio, lam0, expected, new_expected, study.detections, priors.lam0, rng
            )
            adapt(scales, RATE_COEF, accepted, gain)
            if accepted:
                exposure, linear, expected = new_exposure, new_linear, new_expected
                for k in range(len(coef)):
                    coefs[0][k] = coef[k]

        elif priors.density_coef.free and rng.random() * len(density) < 5000:
            coef, log_ratio = _nudge(
                coefs[1], directions[1], priors.density_coef, scales[DENSITY_COEF], rng
            )
            new_density = log_densities(surface, coef)
            log_ratio += log_placement(surface, new_density, s, order[:n])
            accepted = accept(log_ratio - log_placement(surface, density, s, order[:n]), rng)
            adapt(scales, DENSITY_COEF, accepted, gain)
            if accepted:
                density = new_density
                for k in range(len(coef)):
                    coefs[1][k] = coef[k]
    theta[0], theta[1], theta[2] = psi, sigma, lam0


@njit(cache=True, error_model="numpy")
def _decide(
    log_ratio: float,
    lam0: float,
    before: float,
    after: float,
    detections: float,
    prior: PriorTable,
    rng: Generator,
) -> tuple[bool, float]:
    """Whether to accept a move that changes sum(E G), and lam0 afterwards.

    `log_ratio` holds all that does not involve lam0.
    """
    if not (prior.free and rng.random() < RESCALED_SHARE):
        return accept(log_ratio + lam0 * (before - after), rng), lam0
    factor = before / after
    # The 1 is the Jacobian of the rescaling.
    log_ratio += (detections + 1) * np.log(factor)
    log_ratio += log_prior(prior, lam0 * factor, 0) - log_prior(prior, lam0, 0)
    return (True, lam0 * factor) if accept(log_ratio, rng) else (False, lam0)


@njit(cache=True)
def _nudge(
    coef: np.ndarray, directions: np.ndarray, prior: PriorTable, scale: float, rng: Generator
) -> tuple[np.ndarray, float]:
    """Coefficients moved along one of the columns of `directions`, and their log prior ratio."""
    step, column = stride(scale, rng) * rng.standard_normal(), pick(len(coef), rng)
    moved, log_ratio = np.empty(len(coef)), 0.0
    for k in range(len(coef)):
        moved[k] = coef[k] + step * directions[k, column]
        log_ratio += log_prior(prior, moved[k], k) - log_prior(prior, coef[k], k)
    return moved, log_ratio
