"""Fixes of collared animals."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.limits import MAX_FIXES
from scrmodels.survey.arrays import Covariates, covariate_table, frozen, pack_columns, text_index
from scrmodels.survey.immutable import Immutable
from scrmodels.survey.notices import counted
from scrmodels.survey.projection import known_crs, scale, transform
from scrmodels.survey.traps import DENSITY_AREAS, Traps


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
        return "\n".join([repr(self), *(f"- {line}" for line in self.account)])

    @property
    def animal_covariates(self) -> pd.DataFrame:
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
        """Between an animal's fixes that are `lag` apart, pooled over animals and axes."""
        same, offsets = self.animal[lag:] == self.animal[:-lag], self.offsets
        first, second = offsets[:-lag][same], offsets[lag:][same]
        size = np.sqrt((first**2).sum() * (second**2).sum())
        return float((first * second).sum() / size) if size else 0.0

    def thinned(self, every: int) -> "Telemetry":
        """Each animal's first fix, and one in `every` after it."""
        if every != int(every) or every < 1:
            raise ValueError(f"every must be a whole number, 1 or more, not {every}.")
        kept = (np.arange(len(self)) - np.searchsorted(self.animal, self.animal)) % every == 0
        thin = self._with(animal=frozen(self.animal[kept]), xy=frozen(self.xy[kept]))
        return thin.with_account([*self.account, f"Thinned to one fix in {every}."])

    def beside(self, traps: Traps) -> "Telemetry":
        """In the traps' coordinates. Where either system is unknown, they are taken to be one."""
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
        """Columns animal, x and y."""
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
