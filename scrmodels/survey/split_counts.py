"""Counts of unmarked animals that are split by distance band or by removal pass."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.limits import MAX_SEGMENTS, MAX_SPLIT_COUNTS
from scrmodels.survey.arrays import frozen, occasion_index
from scrmodels.survey.describe import as_text, summarised
from scrmodels.survey.immutable import Immutable
from scrmodels.survey.notices import counted
from scrmodels.survey.traps import Traps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from scrmodels.habitat.habitat import Habitat

# Far above any real count, and far below what an integer or a float holds exactly.
MAX_COUNT = 10**9


class SplitCounts(Immutable):
    """`counts` by trap, occasion and part, and which were `made`. The rest are kept as 0."""

    PLACE: str
    PART: str
    RECORDS: str

    def __init__(self, traps: Traps, counts: ArrayLike) -> None:
        if not isinstance(traps, Traps):
            raise DataError(f"The {self.PLACE}s must be a Traps, not {type(traps).__name__}.")
        try:
            values = np.ma.asarray(counts, float).filled(np.nan)
        except (TypeError, ValueError) as error:
            raise DataError(f"The counts are not an array of numbers: {error}") from error
        if values.ndim != 3 or len(values) != len(traps) or not values.size:
            raise DataError(
                f"The counts have shape {values.shape}. Give an array of the {len(traps)} "
                f"{self.PLACE}s by occasion by {self.PART}."
            )
        traps.require_points()
        self.traps = traps
        self.n_occasions = len(occasion_index(values.shape[1], len(traps)))
        check_size(values.shape, self.PLACE, self.PART)
        self.made = frozen(~np.isnan(values))
        values = np.where(self.made, values, 0)
        problems = {
            "is not a whole number, 0 or more": (values < 0) | (values != np.round(values)),
            "is too large to be a count": values > MAX_COUNT,
            **self._gaps(),
        }
        faults = [
            f"The count {f'{values[j, k, part]:g} ' if self.made[j, k, part] else ''}at "
            f"{self.PLACE} {traps.ids[j]} on occasion {k + 1}, {self.PART} {part + 1}, {problem}."
            for problem, cells in problems.items()
            for j, k, part in np.argwhere(cells)
        ]
        if faults:
            raise DataError(faults)
        if not values.any():
            raise DataError("Every count is zero or missing, so there is nothing to estimate from.")
        self.counts = frozen(values, np.int64)

    def _gaps(self) -> Mapping[str, np.ndarray]:
        """The counts that cannot be missing, given those that were made."""
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(f"Counts of unmarked animals, by {self.PART}", self.summary(), [])

    def summary(self) -> pd.Series:
        """The size of the survey and of its counts.

        Returns
        -------
        Series
            Numbers of occasions, places and animals counted, in all and by band or pass. It prints
            with the account of how the data were read.

        Examples
        --------
        >>> catches = scr.RemovalCounts(traps, np.tile([5, 2, 1], (len(traps), 2, 1)))
        >>> catches.summary()
        """
        totals = zip(self._part_names(), self.counts.sum(axis=(0, 1)).tolist(), strict=True)
        figures = {
            "occasions": self.n_occasions,
            f"{self.PLACE}s": len(self.traps),
            f"{self.PLACE}s with {self.RECORDS}": int(self.counts.any(axis=(1, 2)).sum()),
            f"spacing ({self.unit})": self.traps.spacing,
            f"{self.PLACE}-occasions missed": int((~self.made.any(axis=2)).sum()),
            self.RECORDS: int(self.counts.sum()),
            **{f"{self.RECORDS} {name}": total for name, total in totals},
        }
        return summarised(figures, self.account)

    def plot(self, habitat: "Habitat | None" = None, *, ax: "Axes | None" = None) -> "Axes":
        """Map the points or segments, and their counts.

        Parameters
        ----------
        habitat
            Drawn underneath, if it is given.
        ax
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            A circle's area is the total count there.

        Examples
        --------
        >>> catches = scr.RemovalCounts(traps, np.tile([5, 2, 1], (len(traps), 2, 1)))
        >>> catches.plot()
        """
        from scrmodels.survey.plot import plot_surveys

        on_map = self.traps, self.traps.xy, self.counts.sum(axis=(1, 2)), np.zeros((0, 2, 2))
        return plot_surveys([on_map], habitat, ax, (self.PLACE, self.RECORDS))

    def _part_names(self) -> list[str]:
        return [f"in {self.PART} {n + 1}" for n in range(self.counts.shape[2])]

    @property
    def unit(self) -> str:
        """Of the coordinates: "m" or "km"."""
        return self.traps.unit

    def _contents(self) -> xr.Dataset:
        values = np.where(self.made, self.counts, np.nan)
        numbers = {
            "occasion": np.arange(1, self.n_occasions + 1),
            self.PART: np.arange(1, values.shape[2] + 1),
        }
        return (
            self.traps.to_dataset()
            .assign(counts=(("trap", "occasion", self.PART), values))
            .assign_coords(numbers)
            .assign_attrs(kind=type(self).__name__)
        )


class DistanceCounts(SplitCounts):
    """Point counts in distance bands. `read_distance_counts` makes one from files.

    Parameters
    ----------
    traps
        The points.
    counts
        A (point, occasion, band) array. NaN in every band is a count that was not made.
    breaks
        The edges of the bands in the points' unit: [0, 50, 100] makes two.

    Examples
    --------
    >>> scr.DistanceCounts(traps, np.ones((len(traps), 3, 2)), breaks=[0, 5, 10])
    """

    PLACE, PART, RECORDS = "point", "band", "detections"

    def __init__(self, traps: Traps, counts: ArrayLike, *, breaks: ArrayLike) -> None:
        self.breaks = band_edges(breaks)
        super().__init__(traps, counts)
        if self.counts.shape[2] != len(self.breaks) - 1:
            raise DataError(
                f"The counts have {self.counts.shape[2]} bands, which need "
                f"{self.counts.shape[2] + 1} breaks, not {len(self.breaks)}. Give the inner edge "
                "of the first band (usually 0), then the outer edge of each."
            )

    def _gaps(self) -> Mapping[str, np.ndarray]:
        problem = "is missing, though other bands were counted. Write 0 if nothing was detected"
        return {problem: ~self.made & self.made.any(axis=2, keepdims=True)}

    def _part_names(self) -> list[str]:
        return [f"at {near:g} to {far:g} {self.unit}" for near, far in pairwise(self.breaks)]

    def __repr__(self) -> str:
        return (
            f"<DistanceCounts: {self.counts.sum():,} detections, {len(self.traps):,} points, "
            f"{counted(self.n_occasions, 'occasion')}, {len(self.breaks) - 1} bands to "
            f"{self.breaks[-1]:g} {self.unit}>"
        )

    def _contents(self) -> xr.Dataset:
        return super()._contents().assign(breaks=("band_edge", self.breaks))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "DistanceCounts":
        """The inverse of `to_dataset`.

        Parameters
        ----------
        dataset
            What `to_dataset` gave, or the group of a fit that holds it.

        Returns
        -------
        DistanceCounts
            Equal to the one that was stored.

        Examples
        --------
        >>> bands = scr.DistanceCounts(traps, np.ones((len(traps), 3, 2)), breaks=[0, 5, 10])
        >>> scr.DistanceCounts.from_dataset(bands.to_dataset())
        """
        counts, breaks = dataset["counts"].to_numpy(), dataset["breaks"].to_numpy()
        return cls(Traps.from_dataset(dataset), counts, breaks=breaks)._with_account_in(dataset)


class RemovalCounts(SplitCounts):
    """Catches in removal passes. `read_removal_counts` makes one from files.

    Parameters
    ----------
    traps
        The segments. One that was never searched is still a place where animals live, and N
        includes them.
    counts
        A (segment, occasion, pass) array. NaN is a pass that was not made.

    Examples
    --------
    >>> scr.RemovalCounts(traps, np.tile([5, 2, 1], (len(traps), 2, 1)))
    """

    PLACE, PART, RECORDS = "segment", "pass", "captures"

    def __init__(self, traps: Traps, counts: ArrayLike) -> None:
        super().__init__(traps, counts)
        check_segments(len(traps))

    def _gaps(self) -> Mapping[str, np.ndarray]:
        later = np.logical_or.accumulate(self.made[..., ::-1], axis=2)[..., ::-1]
        problem = (
            "is missing, though a later pass was made. Write 0 if nothing was caught, or number "
            "the passes that were made from 1"
        )
        return {problem: ~self.made & later}

    def __repr__(self) -> str:
        return (
            f"<RemovalCounts: {self.counts.sum():,} captures, {len(self.traps):,} segments, "
            f"{counted(self.n_occasions, 'occasion')}, up to {self.made.sum(axis=2).max()} passes>"
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "RemovalCounts":
        """The inverse of `to_dataset`.

        Parameters
        ----------
        dataset
            What `to_dataset` gave, or the group of a fit that holds it.

        Returns
        -------
        RemovalCounts
            Equal to the one that was stored.

        Examples
        --------
        >>> catches = scr.RemovalCounts(traps, np.tile([5, 2, 1], (len(traps), 2, 1)))
        >>> scr.RemovalCounts.from_dataset(catches.to_dataset())
        """
        counts = dataset["counts"].to_numpy()
        return cls(Traps.from_dataset(dataset), counts)._with_account_in(dataset)


def band_edges(breaks: ArrayLike) -> np.ndarray:
    try:
        edges = frozen(breaks, float)
    except (TypeError, ValueError):
        edges = np.array([])
    if edges.ndim != 1 or len(edges) < 2 or not (edges[0] >= 0 and (edges[1:] > edges[:-1]).all()):
        raise DataError(
            f"breaks must be the rising edges of the bands, such as [0, 50, 100], not {breaks!r}."
        )
    if np.isinf(edges[-1]):
        raise DataError(
            "The last band has no outer edge. End breaks at the greatest distance at which an "
            "animal could be detected, or leave that band out."
        )
    return edges


def check_size(shape: tuple[int, ...], place: str, part: str) -> None:
    if np.prod(shape, dtype=float) > MAX_SPLIT_COUNTS:
        raise DataError(
            f"{shape[0]:,} {place}s by {shape[1]:,} occasions by {shape[2]:,} values of {part} is "
            f"past the limit of {MAX_SPLIT_COUNTS:,} counts. Number each 1, 2, 3, ..."
        )


def check_segments(n_segments: int) -> None:
    if n_segments > MAX_SEGMENTS:
        raise DataError(
            f"{n_segments:,} segments is past the limit of {MAX_SEGMENTS:,}. Fit each stream by "
            "itself, or merge neighbouring segments."
        )
