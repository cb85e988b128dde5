"""The probability of each slot's detection history, given its hazards."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import Tensor, held, log_of
from scrmodels.engine.kernels.histories import check_patterns, make_histories
from scrmodels.errors import DataError
from scrmodels.parts.detectors import Detector, log_caught
from scrmodels.parts.slot_traps import SlotTraps
from scrmodels.survey.marked import Survey


class Periods(NamedTuple):
    """Primary periods.

    Parameters
    ----------
    of_occasion, names
        Each occasion's period as a position from 0, and the periods' names.

    Examples
    --------
    >>> periods = scr.parts.Periods(np.array([0, 0, 0, 1, 1]), ["May", "June"])
    """

    of_occasion: np.ndarray
    names: list[str]

    @classmethod
    def of(cls, survey: Survey, covariate: str | None) -> "Periods":
        """A survey's periods.

        Parameters
        ----------
        survey, covariate
            An occasion covariate holds them. There is one for None, or if "period" is absent.

        Returns
        -------
        Periods

        Examples
        --------
        >>> scr.parts.Periods.of(survey, "period")
        """
        known = survey.occasion_covariates
        if covariate is None or (covariate == "period" and covariate not in known):
            return cls(np.zeros(survey.n_occasions, int), ["1"])
        if not isinstance(covariate, str) or covariate not in known:
            raise DataError(
                f"periods must name an occasion covariate, and the survey has no {covariate!r}. It "
                f"has {list(known)}."
            )
        period, names = pd.factorize(known[covariate])
        if (period < 0).any():
            raise DataError(f"Occasion {period.argmin() + 1} has no {covariate}. Fill it in.")
        if (np.diff(period) < 0).any():
            raise DataError(
                "A primary period is a run of occasions, but occasion "
                f"{np.diff(period).argmin() + 2} returns to an earlier {covariate}."
            )
        return cls(period, [name if isinstance(name, str) else f"{name:.15g}" for name in names])


class SlotHistories:
    """`as_member` is the log probability of each slot's history, were it a member.

    It starts from a history in which every occasion was a miss, and corrects each record.
    `present` is then the chance that it was there, by slot and period. The arguments are those of
    `observe_slots`.
    """

    def __init__(
        self,
        near: SlotTraps,
        hazard: TensorVariable,
        detector: Detector,
        periods: Periods | None = None,
        presence: Tensor | None = None,
        *,
        odds: bool = False,
    ) -> None:
        if (detector.competing and not detector.additive) or (odds and not detector.competing):
            raise ValueError("Odds are for competing traps, and those must be additive.")
        if hazard.ndim != 2:
            raise ValueError("hazard must have a row a slot and a column a trap, as near.distance.")
        self.near, self.hazard, self.log_hazard = near, hazard, log_of(hazard)
        self.detector, self.odds, self.presence = detector, odds, presence
        self.periods = periods or Periods.of(near.survey, None)
        pooled = detector.additive and not detector.competing
        self.data = data = make_histories(
            near.survey, near.sites, self.periods.of_occasion, near.max_n, pooled=pooled
        )

        total = self._totals()
        log_miss = -pt.log1p(total) if odds else -total
        by_period = there = (held(data.at_risk[data.fate]) * log_miss[:, None, :]).sum(axis=2)
        if presence is not None:
            there = pt.log(presence) + by_period
            by_period = pt.switch(held(data.seen), there, pt.logaddexp(pt.log1p(-presence), there))
        self.present = held(data.alive[data.fate]) * pt.exp(there - by_period)

        slot = np.repeat(np.arange(near.max_n), np.diff(data.start))
        log_hazard = near.at_records(self.log_hazard, slot, data.site)
        log_hit = detector.log_hit(held(data.detections), log_hazard + held(np.log(data.effort)))
        if detector.competing and not odds:
            log_hit += log_caught(total[held(slot), held(data.pattern)])
        self.as_member = by_period.sum(axis=1)[held(slot)].inc(held(data.repeats) * log_hit)

    def _totals(self) -> TensorVariable:
        """By slot and pattern of effort: the total rate, or minus the log chance of no record."""
        near, patterns = self.near, self.data.patterns
        if self.detector.additive and np.isinf(near.radius):
            return self.hazard @ held(patterns.T)
        effort = held(patterns)[:, near.site]
        if self.detector.additive:
            return (near.counted(self.hazard) * effort).sum(axis=2).T
        if np.isinf(near.radius):
            check_patterns(near.max_n * patterns.shape[1], len(near.survey.traps), len(patterns))
        log_rate = self.log_hazard + log_of(effort)
        flat = log_rate.ravel()
        log_miss = self.detector.log_probability(pt.zeros_like(flat), flat).reshape(log_rate.shape)
        return -near.counted(log_miss * (effort > 0)).sum(axis=2).T
