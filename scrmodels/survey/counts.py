"""Counts of animals that cannot be told apart."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.survey.arrays import Covariates, effort_matrix, frozen
from scrmodels.survey.design import SurveyDesign
from scrmodels.survey.traps import Traps


class Counts(SurveyDesign):
    """A (trap, occasion) matrix of counts. `read_counts` makes one from files.

    NaN is a count that was not made. It is kept as `counts` 0 with `effort` 0.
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
            f"{self.n_occasions} occasions>"
        )

    def __str__(self) -> str:
        return self._described("Counts of unmarked animals")

    def _detections_by_trap(self) -> np.ndarray:
        return self.counts.sum(axis=1)

    def _contents(self) -> xr.Dataset:
        return super()._contents().assign(counts=(("trap", "occasion"), self.counts))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Counts":
        counts = cls(counts=dataset["counts"].to_numpy(), **cls._design_arguments(dataset))
        return counts._with_account_in(dataset)
