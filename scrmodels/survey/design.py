"""Where and when a survey looked: what marked and unmarked surveys have in common."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.survey.arrays import (
    Covariates,
    covariate_table,
    effort_matrix,
    occasion_index,
    pack_columns,
    trap_occasion_matrices,
    unpack_columns,
)
from scrmodels.survey.describe import as_text, covariate_lines, summarised
from scrmodels.survey.immutable import Immutable
from scrmodels.survey.traps import Traps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from scrmodels.habitat.habitat import Habitat


class Design(TypedDict):
    """The arguments that `Survey` and `Counts` share."""

    traps: Traps
    effort: np.ndarray | None
    occasion_covariates: dict[str, np.ndarray]
    trap_occasion_covariates: dict[str, np.ndarray]


class SurveyDesign(Immutable):
    """Traps, occasions 1 to `n_occasions`, and `effort` by trap and occasion (0 is closed)."""

    def __init__(
        self,
        traps: Traps,
        occasions: int,
        effort: ArrayLike | None,
        occasion_covariates: Covariates,
        trap_occasion_covariates: Mapping[str, ArrayLike] | None,
    ) -> None:
        index = occasion_index(occasions, len(traps))
        self.traps = traps
        self.n_occasions = len(index)
        self.effort = effort_matrix(effort, traps.ids, self.n_occasions)
        self._occasion_covariates = covariate_table(occasion_covariates, index)
        self._trap_occasion = trap_occasion_matrices(trap_occasion_covariates, self.effort.shape)

    @property
    def unit(self) -> str:
        """Of the coordinates: "m" or "km"."""
        return self.traps.unit

    @property
    def occasion_covariates(self) -> pd.DataFrame:
        """A copy of the table of covariates, by occasion."""
        return self._occasion_covariates.copy()

    @property
    def trap_occasion_covariates(self) -> dict[str, np.ndarray]:
        """A (trap, occasion) matrix for each name."""
        return dict(self._trap_occasion)

    def effort_by_place(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Where the survey looked, and how hard.

        Parameters
        ----------
        step
            The width of the pieces that searched shapes are cut into. Points are not cut.

        Returns
        -------
        tuple of ndarray
            The x and y of the traps that were used, or of the `spots` of shapes, and the effort at
            each over all occasions.

        Examples
        --------
        >>> xy, effort = survey.effort_by_place(10)
        """
        xy, trap, size = self.traps.spots(step)
        effort = self.effort.sum(axis=1)[trap] * size
        return xy[effort > 0], effort[effort > 0]

    def summary(self) -> pd.Series:
        """The size of the survey and of its catch.

        Returns
        -------
        Series
            Numbers of occasions, detectors and detections, the spacing and the effort. For marked
            animals, also recaptures, a rough sigma and a suggested buffer. It prints with the
            account of how the data were read.

        Examples
        --------
        >>> survey.summary()
        """
        return summarised(self._figures(), self.account)

    def plot(self, habitat: "Habitat | None" = None, *, ax: "Axes | None" = None) -> "Axes":
        """Map the detectors, their detections and any recaptures.

        Parameters
        ----------
        habitat
            Drawn underneath, if it is given.
        ax
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            A circle's area is the detections there, and lines join the places of one animal.

        Examples
        --------
        >>> survey.plot(habitat)
        """
        from scrmodels.survey.plot import plot_surveys

        return plot_surveys([self._on_map()], habitat, ax)

    def _detections_by_trap(self) -> np.ndarray:
        raise NotImplementedError

    def _figures(self) -> dict[str, float]:
        detections, traps = self._detections_by_trap(), self.traps
        extent = {f"spacing ({self.unit})": traps.spacing}
        if traps.dimension:
            extent = {f"searched ({traps.size_name})": float(traps.size.sum())}
        return {
            "occasions": self.n_occasions,
            "detectors": len(self.traps),
            "detectors with detections": int(np.count_nonzero(detections)),
            **extent,
            "effort": float(self.effort.sum()),
            "closed detector-occasions": int((self.effort == 0).sum()),
            "detections": int(detections.sum()),
        }

    def _covariates_by_level(self) -> dict[str, Iterable[str]]:
        return {
            "trap": self.traps.covariates,
            "occasion": self._occasion_covariates,
            "trap-by-occasion": self._trap_occasion,
        }

    def _on_map(self) -> tuple[Traps, np.ndarray, np.ndarray, np.ndarray]:
        return self.traps, self.traps.xy, self._detections_by_trap(), np.zeros((0, 2, 2))

    def _described(self, title: str) -> str:
        return as_text(title, self.summary(), covariate_lines([self._covariates_by_level()]))

    def _contents(self) -> xr.Dataset:
        both = ("trap", "occasion")
        return (
            self.traps.to_dataset()
            .assign(
                {
                    "effort": (both, self.effort),
                    **pack_columns(self._occasion_covariates, "occasion_covariate", ("occasion",)),
                    **pack_columns(self._trap_occasion, "trap_occasion_covariate", both),
                }
            )
            .assign_coords(occasion=np.arange(1, self.n_occasions + 1))
            .assign_attrs(kind=type(self).__name__)
        )

    @staticmethod
    def _design_arguments(dataset: xr.Dataset) -> Design:
        return {
            "traps": Traps.from_dataset(dataset),
            "effort": dataset["effort"].to_numpy(),
            "occasion_covariates": unpack_columns(dataset, "occasion_covariate"),
            "trap_occasion_covariates": unpack_columns(dataset, "trap_occasion_covariate"),
        }
