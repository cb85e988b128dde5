"""The ingredients of an animal's Gaussian detection field: kernels, links and capture histories."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from scrmodels.survey.marked import Survey

# From an array of distances and one range theta to correlations.
Kernel = Callable[[np.ndarray, float], np.ndarray]

# Directions of less variance are left out, which also settles traps that share a spot.
MIN_EIGENVALUE = 1e-5
# Compiled code reads a link's hazard from a table over this span of the field.
FIELD_LIMIT = 40
STEPS_PER_UNIT = 256


def _matern32(distance: np.ndarray, theta: float) -> np.ndarray:
    x = np.sqrt(3) * distance / theta
    return (1 + x) * np.exp(-x)


def _matern52(distance: np.ndarray, theta: float) -> np.ndarray:
    x = np.sqrt(5) * distance / theta
    return (1 + x + x**2 / 3) * np.exp(-x)


KERNELS: dict[str, Kernel] = {
    "gaussian": lambda distance, theta: np.exp(-((distance / theta) ** 2)),
    "matern12": lambda distance, theta: np.exp(-distance / theta),
    "matern32": _matern32,
    "matern52": _matern52,
}


def kernel_function(kernel: str | Kernel) -> Kernel:
    if callable(kernel):
        return kernel
    if kernel not in KERNELS:
        raise ValueError(f"kernel must be a function or one of {tuple(KERNELS)}, not {kernel!r}.")
    return KERNELS[kernel]


def field_basis(kernel: Kernel, distances: np.ndarray, theta: float) -> np.ndarray:
    """Scaled eigenvectors A (trap, direction), largest first, with A A' the correlation matrix."""
    correlation = np.asarray(kernel(distances, theta), float)
    if correlation.shape != distances.shape or not np.isfinite(correlation).all():
        raise ValueError(
            "kernel(distance, theta) must return a finite number for each element of the array "
            f"distance, 0 included. It does not at theta = {theta:.4g}."
        )
    if not np.allclose(np.diag(correlation), 1, atol=1e-4):
        raise ValueError(
            "kernel must be a correlation, which is 1 at distance 0. Set the field's variance "
            "with priors={'variance': ...}."
        )
    # Rounding gives the same eigenvectors, and so the same table, in metres and kilometres.
    values, vectors = np.linalg.eigh(correlation.round(10))
    if values[0] < -MIN_EIGENVALUE:
        raise ValueError(
            f"kernel is not a valid correlation for these traps: at theta = {theta:.4g} its "
            f"matrix has the negative eigenvalue {values[0]:.3g}."
        )
    kept = np.flatnonzero(values > MIN_EIGENVALUE)[::-1]
    return np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept]))


@dataclass(frozen=True)
class Link:
    """From the field to detection. The hazard is -log(1 - p), which effort multiplies.

    `noise` is the variance of the distribution whose CDF is the inverse link.
    """

    name: str
    noise: float
    quantile: Callable[[np.ndarray], np.ndarray]
    hazard_values: Callable[[np.ndarray], np.ndarray]
    hazard: Callable[[TensorVariable], TensorVariable]

    def probability(self, field: np.ndarray) -> np.ndarray:
        return -np.expm1(-self.hazard_values(field))

    @cached_property
    def hazard_table(self) -> np.ndarray:
        steps = FIELD_LIMIT * STEPS_PER_UNIT
        return np.maximum(self.hazard_values(np.arange(-steps, steps + 2) / STEPS_PER_UNIT), 1e-250)


def _probit_hazard(field: TensorVariable) -> TensorVariable:
    # Beyond these bounds the probability rounds to 0 or 1, and the gradient is lost.
    return -pt.log1p(-0.5 * pt.erfc(-pt.clip(field, -30, 7.5) / np.sqrt(2)))


LINKS = {
    "probit": Link("probit", 1.0, special.ndtri, lambda v: -special.log_ndtr(-v), _probit_hazard),
    "logit": Link("logit", np.pi**2 / 3, special.logit, lambda v: np.logaddexp(0, v), pt.softplus),
}


def link_function(link: str) -> Link:
    if link not in LINKS:
        raise ValueError(f"link must be one of {tuple(LINKS)}, not {link!r}.")
    return LINKS[link]


class History(NamedTuple):
    """One animal's data: the effort that missed it at each trap, and its detections.

    Detections that share a `trap` and an `effort` are counted together in `times`.
    """

    misses: np.ndarray
    trap: np.ndarray
    effort: np.ndarray
    times: np.ndarray


def histories_of(survey: Survey) -> list[History]:
    animal, occasion, trap, _ = survey.records
    histories = []
    for number, death in enumerate(survey.death_occasion):
        at, when = trap[animal == number], occasion[animal == number]
        missed = survey.effort[:, : death or None].copy()
        missed[at, when] = 0
        hits, times = np.unique(np.c_[at, survey.effort[at, when]], axis=0, return_counts=True)
        histories.append(
            History(missed.sum(axis=1), hits[:, 0].astype(np.int64), hits[:, 1].copy(), times * 1.0)
        )
    return histories
