"""How many activity centres there are, when their places are summed over a mesh."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.sparse import shared


class Centres(Protocol):
    """The distribution of the population about its expected density.

    `detected` and `missed` hold the expected numbers of animals that are and are not detected,
    for each class in turn by cell. `n` is the number of animals that were detected.
    """

    def log_no_others(self, n: int, detected: TensorVariable) -> TensorVariable:
        """The log probability that no other animal was detected."""

    def draw_others(
        self, n: int, detected: np.ndarray, missed: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The position in `missed` of each undetected animal."""


class Poisson(Centres):
    """Centres follow a Poisson process."""

    def log_no_others(self, n: int, detected: TensorVariable) -> TensorVariable:
        return -detected.sum()

    def draw_others(
        self, n: int, detected: np.ndarray, missed: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return place(missed, rng.poisson(missed.sum()), rng)


@dataclass(frozen=True)
class Binomial(Centres):
    """Each of `max_n` slots is an animal, with the chance that gives the expected density."""

    max_n: int

    def log_no_others(self, n: int, detected: TensorVariable) -> TensorVariable:
        return shared(float(self.max_n - n)) * pt.log1p(-detected.sum() / shared(float(self.max_n)))

    def draw_others(
        self, n: int, detected: np.ndarray, missed: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        chance = missed.sum() / (self.max_n - detected.sum())
        if chance > 1 + 1e-3:
            raise ValueError(f"The density stands for more than max_n = {self.max_n} animals.")
        return place(missed, rng.binomial(self.max_n - n, min(chance, 1)), rng)


def place(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` positions, drawn in proportion to their weights."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative[:-1], cumulative[-1] * rng.random(count), "right")
