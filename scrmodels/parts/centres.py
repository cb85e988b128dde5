"""How many activity centres there are, when their places are summed over a mesh."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.sparse import shared


class Centres(Protocol):
    """The distribution of the population about its expected density.

    Its methods take expected numbers of animals, which run through the cells for each class in
    turn. `patch` says which value of the density each one has.

    Examples
    --------
    >>> centres, patch, rng = scr.parts.Poisson(), np.zeros(4, int), np.random.default_rng(1)
    """

    def log_no_others(self, detected: TensorVariable, patch: np.ndarray) -> TensorVariable:
        """The likelihood's term for the animals that were missed.

        Parameters
        ----------
        detected, patch
            The expected numbers detected, and their patches.

        Returns
        -------
        TensorVariable
            The log probability that no animals were detected but those that were.

        Examples
        --------
        >>> centres.log_no_others(np.full(4, 2.0), patch)
        """

    def draw_others(
        self, detected: np.ndarray, missed: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the undetected animals.

        Parameters
        ----------
        detected, missed, patch, rng
            The expected numbers detected and not, their patches, and a generator.

        Returns
        -------
        ndarray
            Each animal's position in `missed`.

        Examples
        --------
        >>> centres.draw_others(np.full(4, 2.0), np.ones(4), patch, rng)
        """

    def draw_all(
        self, expected: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a new population.

        Parameters
        ----------
        expected, patch, rng
            The expected numbers of all animals, their patches, and a generator.

        Returns
        -------
        ndarray
            Each animal's position in `expected`.

        Examples
        --------
        >>> centres.draw_all(np.full(4, 3.0), patch, rng)
        """


class Poisson(Centres):
    """Centres follow a Poisson process.

    Examples
    --------
    >>> centres = scr.parts.Poisson()
    """

    def log_no_others(self, detected: TensorVariable, patch: np.ndarray) -> TensorVariable:
        return -detected.sum()

    def draw_others(
        self, detected: np.ndarray, missed: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return self.draw_all(missed, patch, rng)

    def draw_all(
        self, expected: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return place(expected, rng.poisson(expected.sum()), rng)


@dataclass(frozen=True)
class Binomial(Centres):
    """Each slot is an animal, with the chance that gives the expected density.

    Parameters
    ----------
    max_n, n_detected
        The numbers of slots and of animals detected.

    Examples
    --------
    >>> centres = scr.parts.Binomial(200, survey.n_animals)
    """

    max_n: int
    n_detected: int

    def log_no_others(self, detected: TensorVariable, patch: np.ndarray) -> TensorVariable:
        share = detected.sum() / shared(float(self.max_n))
        return shared(float(self.max_n - self.n_detected)) * pt.log1p(-share)

    def draw_others(
        self, detected: np.ndarray, missed: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return self._draw(self.max_n - self.n_detected, missed, self.max_n - detected.sum(), rng)

    def draw_all(
        self, expected: np.ndarray, patch: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return self._draw(self.max_n, expected, self.max_n, rng)

    def _draw(
        self, slots: int, weights: np.ndarray, room: float, rng: np.random.Generator
    ) -> np.ndarray:
        if (chance := weights.sum() / room) > 1 + 1e-3:
            raise ValueError(f"The density stands for more than max_n = {self.max_n} animals.")
        return place(weights, rng.binomial(slots, min(chance, 1)), rng)


def place(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` positions, drawn in proportion to their weights."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative[:-1], cumulative[-1] * rng.random(count), "right")
