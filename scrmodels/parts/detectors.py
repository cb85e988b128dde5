"""What a detector records of an animal's encounters with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import Tensor
from scrmodels.engine.special import log_exprel
from scrmodels.survey.detector_types import EXCLUSIVE

# Below this log rate, PyMC's count distributions lose the rate to rounding.
LEAST_LOG_RATE = -18.0


class Detector(Protocol):
    """The distribution of one animal's record at one trap on one occasion, given its `rate`.

    The rate is the hazard times the effort, and the arguments are vectors of one length.

    - `additive`: the log probability of no record is minus the rate, so misses add up.
    - `proportional`: each detection adds its log rate to that, and a constant.
    - `competing`: an animal is recorded at one trap at most, the first that it meets.
    - `repeated`: each unit of effort is a trial with a record of 0 or 1, and these are added up.

    In a search, the hazard is per unit of area or length, and the rate is its integral.

    Examples
    --------
    >>> detector = scr.parts.DETECTORS["count"]
    """

    additive: bool = False
    proportional: bool = False
    competing: bool = False
    repeated: bool = False

    def log_probability(self, count: Tensor, log_rate: TensorVariable) -> TensorVariable:
        """The likelihood of records.

        Parameters
        ----------
        count, log_rate
            The detections in each record, and the log of its rate.

        Returns
        -------
        TensorVariable
            The log probability of each.

        Examples
        --------
        >>> detector.log_probability(np.array([0, 2]), pm.math.log([0.1, 0.5]))
        """

    def draw(self, rate: TensorVariable) -> TensorVariable:
        """The distribution of records, for simulation.

        Parameters
        ----------
        rate
            Each record's.

        Returns
        -------
        TensorVariable
            A `.dist()` of the count. Where traps compete, one of those encounters is then kept.

        Examples
        --------
        >>> detector.draw(np.array([0.1, 0.5]))
        """

    def log_hit(self, count: Tensor, log_rate: TensorVariable) -> TensorVariable:
        """What a record adds to the log probability of a history in which it was a miss."""
        missed = self.log_probability(pt.zeros_like(log_rate), log_rate)
        return self.log_probability(count, log_rate) - missed


class Count(Detector):
    """Every encounter is recorded."""

    additive = proportional = True

    def log_probability(self, count: Tensor, log_rate: TensorVariable) -> TensorVariable:
        return self.log_hit(count, log_rate) - pt.exp(log_rate)

    def log_hit(self, count: Tensor, log_rate: TensorVariable) -> TensorVariable:
        return count * log_rate - pt.gammaln(count + 1)

    def draw(self, rate: TensorVariable) -> TensorVariable:
        return pm.Poisson.dist(rate)


class MultiCatch(Count):
    """A trap holds the animal. A capture's term is that of a count, plus `log_caught`."""

    competing = True


class Proximity(Detector):
    """A trap records whether there was any encounter."""

    additive = True

    def log_probability(self, count: Tensor, log_rate: TensorVariable) -> TensorVariable:
        return pt.switch(count, log_detected(log_rate), -pt.exp(log_rate))

    def log_hit(self, count: Tensor, log_rate: TensorVariable) -> TensorVariable:
        return log_rate + log_exprel(pt.exp(log_rate))

    def draw(self, rate: TensorVariable) -> TensorVariable:
        return pm.Bernoulli.dist(-pt.expm1(-rate))


class Trials(Proximity):
    """A trap records in how many units of effort there was any encounter."""

    repeated = True


@dataclass(frozen=True)
class CountsFrom(Detector):
    """A `Detector` of counts with any PyMC distribution.

    Parameters
    ----------
    distribution
        From the rate to a `.dist()`.

    Examples
    --------
    >>> detector = scr.parts.CountsFrom(lambda rate: pm.NegativeBinomial.dist(mu=rate, alpha=2))
    """

    distribution: Callable[[TensorVariable], TensorVariable]

    def log_probability(self, count: Tensor, log_rate: TensorVariable) -> TensorVariable:
        # At tiny rates, the chance of n detections falls as the nth power of the rate.
        floored = pt.maximum(log_rate, LEAST_LOG_RATE)
        exact = pm.logp(self.distribution(pt.exp(floored)), count, warn_rvs=False)
        below = log_rate - floored
        return pt.switch(count, exact + count * below, exact * pt.exp(below))

    def draw(self, rate: TensorVariable) -> TensorVariable:
        return self.distribution(rate)


DETECTORS: dict[str, Detector] = {
    "proximity": Proximity(),
    "binomial": Trials(),
    **dict.fromkeys(("count", "polygon", "transect"), Count()),
    **dict.fromkeys(EXCLUSIVE, MultiCatch()),
}


def log_detected(log_hazard: TensorVariable) -> TensorVariable:
    """log(1 - exp(-hazard)), finite with a finite gradient for any log hazard.

    Parameters
    ----------
    log_hazard
        The log of the expected number of encounters.

    Returns
    -------
    TensorVariable
        The log probability of at least one.

    Examples
    --------
    >>> scr.parts.log_detected(pm.math.log([1e-40, 2.0]))
    """
    hazard = pt.exp(pt.clip(log_hazard, -30, 30))
    return pt.log(-pt.expm1(-hazard)) + pt.minimum(log_hazard + 30, 0)


def log_caught(total: TensorVariable) -> TensorVariable:
    """What a capture at competing traps adds, given the `total` rate of those open.

    The animal is caught with probability 1 - exp(-total), at a trap in proportion to its rate.
    """
    return log_exprel(total)
