"""Fixes of collared animals."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.limits import MAX_FIXES
from scrmodels.survey.arrays import (
    Covariates,
    covariate_table,
    frozen,
    pack_columns,
    text_index,
    unpack_columns,
)
from scrmodels.survey.describe import as_text, covariate_lines, summarised
from scrmodels.survey.immutable import Immutable
from scrmodels.survey.notices import counted
from scrmodels.survey.projection import known_crs, scale, transform
from scrmodels.survey.traps import DENSITY_AREAS, Traps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from scrmodels.habitat.habitat import Habitat


class Telemetry(Immutable):
    """Where collared animals were. `read_telemetry` makes one from a file.

    Parameters
    ----------
    animal, xy
        For each fix, the animal's id and its x and y. An animal's fixes are in order of time.
    unit, crs
        As in `Traps`, but the system must be a projection.
    animal_covariates
        A table by animal, for classes such as sex that a survey has too.

    Examples
    --------
    >>> scr.Telemetry(["A", "A", "B"], [(0, 0), (40, 10), (300, 250)])
    """

    def __init__(
        self,
        animal: Iterable[object],
        xy: ArrayLike,
        *,
        unit: str = "m",
        crs: str | None = None,
        animal_covariates: Covariates = None,
    ) -> None:
        ids, xy = text_index(animal, "animal"), np.asarray(xy, float)
        if unit not in DENSITY_AREAS:
            raise DataError(f"unit must be 'm' or 'km', not {unit!r}.")
        if not 0 < len(ids) <= MAX_FIXES:
            raise DataError(f"Telemetry needs from 1 to {MAX_FIXES:,} fixes, not {len(ids):,}.")
        if xy.shape != (len(ids), 2) or not np.isfinite(xy).all():
            raise DataError(f"Each of the {len(ids):,} fixes needs an x and a y.")
        if (system := known_crs(crs)) and system.is_geographic:
            raise DataError("For longitude and latitude, use read_telemetry, which projects them.")
        codes, names = pd.factorize(ids, sort=True)
        order = np.argsort(codes, kind="stable")
        self.animals, self.unit, self.crs = text_index(names, "animal"), unit, crs
        self.animal, self.xy = frozen(codes[order], np.int64), frozen(xy[order])
        self._animal_covariates = covariate_table(animal_covariates, self.animals)

    def __len__(self) -> int:
        return len(self.animal)

    def __repr__(self) -> str:
        return f"<Telemetry: {len(self):,} fixes of {counted(len(self.animals), 'animal')}>"

    def __str__(self) -> str:
        notes = covariate_lines([{"animal": self._animal_covariates}])
        return as_text("Fixes of collared animals", self.summary(), notes)

    def summary(self) -> pd.Series:
        """How many fixes there are, and how far they spread.

        Returns
        -------
        Series
            Numbers of animals and fixes, their pooled SD about each animal's mean, and their
            autocorrelation. It prints with the account of how the data were read.

        Examples
        --------
        >>> fixes = scr.Telemetry(["A", "A", "A", "B", "B"], traps.xy[:5], unit=traps.unit)
        >>> fixes.summary()
        """
        freedom = 2 * (len(self) - len(self.animals))
        spread = float(np.sqrt((self.offsets**2).sum() / freedom)) if freedom else np.nan
        figures = {
            "animals": len(self.animals),
            "fixes": len(self),
            "fewest fixes of an animal": int(self.totals.min()),
            "most fixes of an animal": int(self.totals.max()),
            f"rough sigma ({self.unit})": spread,
            "correlation of successive fixes": self.autocorrelation() if freedom else np.nan,
        }
        return summarised(figures, self.account)

    def plot(self, habitat: "Habitat | None" = None, *, ax: "Axes | None" = None) -> "Axes":
        """Map the fixes.

        Parameters
        ----------
        habitat
            Drawn underneath, if it is given.
        ax
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The fixes, in six colours that go round the animals, and the mean of each animal's.

        Examples
        --------
        >>> fixes = scr.Telemetry(["A", "A", "A", "B", "B"], traps.xy[:5], unit=traps.unit)
        >>> fixes.plot(habitat)
        """
        from scrmodels.survey.plot import plot_fixes

        middles = Traps(self.animals, self.middles, unit=self.unit).in_system(self.crs)
        return plot_fixes(middles, self.animal, self.xy, habitat, ax)

    @property
    def animal_covariates(self) -> pd.DataFrame:
        """A copy of the table of covariates, by animal."""
        return self._animal_covariates.copy()

    @property
    def totals(self) -> np.ndarray:
        """Each animal's number of fixes."""
        return np.bincount(self.animal)

    @property
    def middles(self) -> np.ndarray:
        """The mean of each animal's fixes."""
        return np.transpose([np.bincount(self.animal, axis) / self.totals for axis in self.xy.T])

    @property
    def offsets(self) -> np.ndarray:
        """Each fix less its animal's mean."""
        return self.xy - self.middles[self.animal]

    def autocorrelation(self, lag: int = 1) -> float:
        """How alike an animal's successive fixes are.

        Parameters
        ----------
        lag
            How many fixes apart the pairs are.

        Returns
        -------
        float
            The correlation of their offsets from the animal's mean, pooled over animals and axes.

        Examples
        --------
        >>> fixes = scr.Telemetry(["A", "A", "A", "B", "B"], traps.xy[:5], unit=traps.unit)
        >>> fixes.autocorrelation()
        """
        same, offsets = self.animal[lag:] == self.animal[:-lag], self.offsets
        first, second = offsets[:-lag][same], offsets[lag:][same]
        size = np.sqrt((first**2).sum() * (second**2).sum())
        return float((first * second).sum() / size) if size else 0.0

    def thinned(self, every: int) -> "Telemetry":
        """Keep fewer fixes, so that they are nearer to independent.

        Parameters
        ----------
        every
            Each animal keeps its first fix, and one in this many after it.

        Returns
        -------
        Telemetry
            A copy, whose account notes the thinning.

        Examples
        --------
        >>> fixes = scr.Telemetry(["A", "A", "A", "B", "B"], traps.xy[:5], unit=traps.unit)
        >>> fixes.thinned(2)
        """
        if every != int(every) or every < 1:
            raise ValueError(f"every must be a whole number, 1 or more, not {every}.")
        kept = (np.arange(len(self)) - np.searchsorted(self.animal, self.animal)) % every == 0
        thin = self._with(animal=frozen(self.animal[kept]), xy=frozen(self.xy[kept]))
        return thin.with_account([*self.account, f"Thinned to one fix in {every}."])

    def beside(self, traps: Traps) -> "Telemetry":
        """Put the fixes in the traps' coordinates.

        Parameters
        ----------
        traps
            Where their system or that of the fixes is unknown, the two are taken to be one.

        Returns
        -------
        Telemetry
            In the traps' system and unit.

        Examples
        --------
        >>> fixes = scr.Telemetry(["A", "A", "A", "B", "B"], traps.xy[:5], unit=traps.unit)
        >>> fixes.beside(traps)
        """
        ours, theirs = known_crs(self.crs), known_crs(traps.crs)
        if ours and theirs:
            xy = transform(self.xy / scale(ours, self.unit), ours, theirs)
            return self._with(xy=xy * scale(theirs, traps.unit), unit=traps.unit, crs=traps.crs)
        if self.unit != traps.unit:
            raise DataError(
                f"The fixes are in {self.unit}, but the traps are in {traps.unit}. Read both in "
                "one unit."
            )
        return self

    def to_frame(self) -> pd.DataFrame:
        """The fixes as a table.

        Returns
        -------
        DataFrame
            Columns animal, x and y.

        Examples
        --------
        >>> fixes = scr.Telemetry(["A", "A", "A", "B", "B"], traps.xy[:5], unit=traps.unit)
        >>> fixes.to_frame()
        """
        x, y = self.xy.T
        return pd.DataFrame({"animal": self.animals[self.animal], "x": x, "y": y})

    def _contents(self) -> xr.Dataset:
        covariates = pack_columns(self._animal_covariates, "animal_covariate", ("animal",))
        return xr.Dataset(
            {
                "fix_animal": ("fix", self.animal),
                "fix_xy": (("fix", "axis"), self.xy),
                **covariates,
            },
            {"animal": self.animals.to_numpy(str), "axis": ["x", "y"]},
            {"kind": "Telemetry", "unit": self.unit, "crs": self.crs or ""},
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Telemetry":
        """The inverse of `to_dataset`.

        Parameters
        ----------
        dataset
            What `to_dataset` gave, or the group of a fit that holds it.

        Returns
        -------
        Telemetry
            Equal to the one that was stored.

        Examples
        --------
        >>> fixes = scr.Telemetry(["A", "A", "A", "B", "B"], traps.xy[:5], unit=traps.unit)
        >>> scr.Telemetry.from_dataset(fixes.to_dataset())
        """
        return cls(
            dataset["animal"].to_numpy()[dataset["fix_animal"].to_numpy()],
            dataset["fix_xy"].to_numpy(),
            unit=dataset.attrs["unit"],
            crs=dataset.attrs["crs"] or None,
            animal_covariates=unpack_columns(dataset, "animal_covariate"),
        )._with_account_in(dataset)
