"""The density that the spatial count kernel assumes, in compiled pieces.

With G[j] the sum of the members' curve heights at trap j, E[j] its exposure and n[j] its count, the
log likelihood is sum(n log(lam0 G) - lam0 E G), plus a term in the rate coefficients.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from scrmodels.engine.kernels.curves import FLOOR, dot, fill_heights
from scrmodels.engine.kernels.encounters import value_at
from scrmodels.engine.patches import Grid


class Surface(NamedTuple):
    """The patch in each square of `grid`, and each patch's covariates and share of the area."""

    grid: Grid
    matrix: np.ndarray
    share: np.ndarray


class Study(NamedTuple):
    """Traps (2, n) in falling order of count. Those with detections form groups of equal count.

    A case is a trap with one row of covariates.
    """

    traps: np.ndarray
    group_end: np.ndarray
    group_count: np.ndarray
    detections: float
    case_trap: np.ndarray
    case_effort: np.ndarray
    case_count: np.ndarray
    case_matrix: np.ndarray


@njit(cache=True, fastmath={"reassoc"})
def sum_logs(group_end: np.ndarray, group_count: np.ndarray, total: np.ndarray) -> float:
    """sum(n log(total)), with one log a group where its product is within range."""
    result, start = 0.0, np.uint32(0)
    for group in range(len(group_end)):
        product = 1.0
        for j in range(start, group_end[group]):
            product *= total[j]
        if 1e-200 < product < 1e200:
            result += group_count[group] * np.log(product)
        else:
            for j in range(start, group_end[group]):
                result += group_count[group] * np.log(max(total[j], FLOOR))
        start = group_end[group]
    return result


@njit(cache=True)
def exposures(study: Study, coef: np.ndarray) -> tuple[np.ndarray, float]:
    """Each trap's exposure, and the part of the log likelihood that is linear in `coef`."""
    exposure, linear = np.zeros(study.traps.shape[1]), 0.0
    for case, trap in enumerate(study.case_trap):
        effect = dot(study.case_matrix[case], coef)
        exposure[trap] += study.case_effort[case] * np.exp(effect)
        linear += study.case_count[case] * effect
    return exposure, linear


@njit(cache=True)
def log_densities(surface: Surface, coef: np.ndarray) -> np.ndarray:
    """For each patch, the log of its density of centres over the uniform one."""
    effects, total = np.empty(len(surface.share)), 0.0
    for patch in range(len(effects)):
        effects[patch] = dot(surface.matrix[patch], coef)
        total += surface.share[patch] * np.exp(effects[patch])
    for patch in range(len(effects)):
        effects[patch] -= np.log(total)
    return effects


@njit(cache=True)
def log_placement(surface: Surface, density: np.ndarray, s: np.ndarray, slots: np.ndarray) -> float:
    result = 0.0
    for i in slots:
        result += density[value_at(surface.grid, s[i, 0], s[i, 1])]
    return result


@njit(cache=True, fastmath=True)
def fill_members(
    rows: np.ndarray,
    height: np.ndarray,
    traps: np.ndarray,
    s: np.ndarray,
    slots: np.ndarray,
    sigma: float,
) -> np.ndarray:
    """Fill the rows of `slots` with their heights at the traps, and return the sum."""
    total = np.zeros(rows.shape[1])
    for i in slots:
        fill_heights(rows[i], height, traps, s[i, 0], s[i, 1], sigma)
        for j in range(len(total)):
            total[j] += rows[i, j]
    return total
