"""Counts of animals that cannot be told apart."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.survey.arrays import Covariates, effort_matrix, frozen
from scrmodels.survey.design import SurveyDesign
from scrmodels.survey.notices import counted
from scrmodels.survey.traps import Traps


class Counts(SurveyDesign):
    """Counts of unmarked animals. `read_counts` makes one from files.

    Parameters
    ----------
    traps
        The detectors, which are points.
    counts
        A (trap, occasion) matrix. NaN is a count that was not made, and is kept as 0 with an effort
        of 0.
    effort
        A number, or one for each trap or each trap and occasion. 0 is closed, and the default is 1.
    occasion_covariates
        A table with a row for each occasion.
    trap_occasion_covariates
        A (trap, occasion) matrix for each name.

    Examples
    --------
    >>> scr.Counts(traps, np.random.default_rng(1).poisson(1, (len(traps), 4)))
    """

    def __init__(
        self,
        traps: Traps,
        counts: ArrayLike,
        *,
        effort: ArrayLike | None = None,
        occasion_covariates: Covariates = None,
        trap_occasion_covariates: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        values = np.array(counts, float)
        values = values[:, None] if values.ndim == 1 else values
        traps.require_points()
        if values.ndim != 2 or len(values) != len(traps):
            raise DataError(
                f"The counts have shape {values.shape}. Give a row for each of the {len(traps)} "
                "traps and a column for each occasion."
            )
        missing = np.isnan(values)
        effort = np.where(missing, 0.0, effort_matrix(effort, traps.ids, values.shape[1]))
        values[missing] = 0
        problems = {
            "is not a whole number, 0 or more": (values < 0)
            | np.isinf(values)
            | (values != np.round(values)),
            "was made at a closed trap (effort 0)": (values > 0) & (effort == 0),
        }
        faults = [
            f"The count {values[j, k]:g} at trap {traps.ids[j]} on occasion {k + 1} {problem}."
            for problem, cells in problems.items()
            for j, k in np.argwhere(cells)
        ]
        if faults:
            raise DataError(faults)
        if not values.any():
            raise DataError("Every count is zero or missing, so there is nothing to estimate from.")
        super().__init__(
            traps, values.shape[1], effort, occasion_covariates, trap_occasion_covariates
        )
        self.counts = frozen(values, np.int64)

    def __repr__(self) -> str:
        return (
            f"<Counts: {self.counts.sum():,} detections, {len(self.traps):,} detectors, "
            f"{counted(self.n_occasions, 'occasion')}>"
        )

    def __str__(self) -> str:
        return self._described("Counts of unmarked animals")

    def _detections_by_trap(self) -> np.ndarray:
        return self.counts.sum(axis=1)

    def _contents(self) -> xr.Dataset:
        return super()._contents().assign(counts=(("trap", "occasion"), self.counts))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Counts":
        """The inverse of `to_dataset`.

        Parameters
        ----------
        dataset
            What `to_dataset` gave, or the group of a fit that holds it.

        Returns
        -------
        Counts
            Equal to the one that was stored.

        Examples
        --------
        >>> counts = scr.Counts(traps, np.ones((len(traps), 4)))
        >>> scr.Counts.from_dataset(counts.to_dataset())
        """
        counts = cls(counts=dataset["counts"].to_numpy(), **cls._design_arguments(dataset))
        return counts._with_account_in(dataset)
