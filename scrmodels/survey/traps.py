"""Detector locations."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.survey.arrays import (
    Covariates,
    covariate_table,
    frozen,
    pack_columns,
    text_index,
    unpack_columns,
)
from scrmodels.survey.immutable import Immutable
from scrmodels.survey.notices import notify
from scrmodels.survey.projection import known_crs, scale, to_plane

# For each unit of length: the area that density is reported per, and its size in squared units.
DENSITY_AREAS = {"m": ("ha", 1e4), "km": ("km²", 1.0)}


class Traps(Immutable):
    """Detectors of any kind, with text ids and projected coordinates in metres or kilometres.

    Parameters
    ----------
    ids, xy
        An id, and an x and a y, for each detector.
    unit
        Of `xy`: "m" or "km".
    covariates
        A table with a row for each detector.
    crs
        The coordinate system, such as "EPSG:32633". Longitude and latitude, and a projection that
        distorts distances by over 2%, are replaced by a local projection, with a warning.
    """

    def __init__(
        self,
        ids: Iterable[object],
        xy: ArrayLike,
        *,
        unit: str = "m",
        covariates: Covariates = None,
        crs: str | None = None,
    ) -> None:
        if unit not in DENSITY_AREAS:
            raise DataError(f"unit must be 'm' or 'km', not {unit!r}.")
        self.ids = text_index(ids, "trap")
        self.unit = unit
        xy = np.asarray(xy, float)
        if not len(self.ids) or xy.shape != (len(self.ids), 2):
            raise DataError(
                f"Traps need an x and a y each: there are {len(self.ids)} ids and coordinates of "
                f"shape {xy.shape}."
            )
        faults = [
            f"Trap {trap} is listed twice. Give each place its own id."
            for trap in self.ids[self.ids.duplicated()]
        ] + [
            f"Trap {trap} has a missing coordinate. Fill it in, or remove the trap."
            for trap in self.ids[~np.isfinite(xy).all(axis=1)]
        ]
        if faults:
            raise DataError(faults)
        if crs and (system := known_crs(crs)):
            plane, target = to_plane(xy / scale(system, unit), system, system, unit, notify)
            if system.is_geographic:
                notify(f"The traps' longitudes and latitudes were projected to {target.name}.")
            if target is not system:
                xy, crs = plane, target.to_string()
        self.xy = frozen(xy)
        self.crs = crs
        self._covariates = covariate_table(covariates, self.ids)

    def in_system(self, crs: str | None) -> "Traps":
        """The same coordinates, known to be in `crs`, which has been checked already."""
        return self._with(crs=crs)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Traps: {len(self):,}, spaced {self.spacing:.4g} {self.unit}>"

    @property
    def covariates(self) -> pd.DataFrame:
        return self._covariates.copy()

    @cached_property
    def spacing(self) -> float:
        """The median distance from a trap site to the nearest other site; NaN if there is one."""
        from scipy.spatial import KDTree

        sites = np.unique(self.xy, axis=0)
        if len(sites) < 2:
            return float("nan")
        return float(np.median(KDTree(sites).query(sites, k=2)[0][:, 1]))

    def to_frame(self) -> pd.DataFrame:
        """Columns trap, x, y and the covariates."""
        places = pd.DataFrame(self.xy.copy(), self.ids, ["x", "y"])
        return places.join(self._covariates).reset_index()

    def _contents(self) -> xr.Dataset:
        return xr.Dataset(
            {
                "trap_xy": (("trap", "axis"), self.xy),
                **pack_columns(self._covariates, "trap_covariate", ("trap",)),
            },
            {"trap": self.ids.to_numpy(), "axis": ["x", "y"]},
            {"unit": self.unit, "crs": self.crs or ""},
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Traps":
        return cls(
            dataset["trap"].to_numpy(),
            dataset["trap_xy"].to_numpy(),
            unit=dataset.attrs["unit"],
            covariates=unpack_columns(dataset, "trap_covariate"),
        ).in_system(dataset.attrs["crs"] or None)
