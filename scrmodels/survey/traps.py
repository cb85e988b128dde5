"""Detector locations."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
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
from scrmodels.survey.projection import METRES, known_crs, scale, to_plane
from scrmodels.survey.shapes import Spots, cut, shape_faults

# For each unit of length: the area that density is reported per, and its size in squared units.
DENSITY_AREAS = {"m": ("ha", 1e4), "km": ("km²", 1.0)}


class Traps(Immutable):
    """Detectors of any kind, with text ids and projected coordinates in metres or kilometres.

    Parameters
    ----------
    ids, xy
        An id, and an x and a y, for each detector. For searches, `xy` is a shapely polygon or line
        for each. They are kept as `geometry`, and their centroids as `xy`.
    unit
        Of `xy`: "m" or "km".
    covariates
        A table with a row for each detector.
    crs
        The coordinate system, such as "EPSG:32633". Longitude and latitude, and a projection that
        distorts distances by over 2%, are replaced by a local projection, with a warning.

    Examples
    --------
    >>> scr.Traps(["A1", "A2"], [(0, 0), (100, 0)], covariates={"lure": [1, 0]})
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
        shapes = None
        if (given := np.asarray(xy)).dtype == object and shapely.is_geometry(given).any():
            shapes = shapely.force_2d(given.ravel())
            if len(shapes) == len(self.ids) and (
                faults := shape_faults(np.array(self.ids), shapes)
            ):
                raise DataError(faults)
            xy = shapely.get_coordinates(shapely.centroid(shapes))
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
            xy = xy if shapes is None else shapely.get_coordinates(shapes)
            plane, target = to_plane(xy / scale(system, unit), system, system, unit, notify)
            if system.is_geographic:
                notify(f"The traps' longitudes and latitudes were projected to {target.name}.")
            if target is not system:
                xy, crs = plane, target.to_string()
            if shapes is not None:
                shapes = shapely.set_coordinates(shapes, xy)
                xy = shapely.get_coordinates(shapely.centroid(shapes))
        self.xy = frozen(xy)
        self._shapes = None if shapes is None else frozen(shapes)
        # 0 for points, 1 for transects and 2 for polygons.
        self.dimension = 0 if shapes is None else int(shapely.get_dimensions(shapes[0]))
        self._spots: dict[float, Spots] = {}
        self.crs = crs
        self._covariates = covariate_table(covariates, self.ids)

    def in_system(self, crs: str | None) -> "Traps":
        """Name the coordinate system, without projecting or checking anything.

        Parameters
        ----------
        crs
            The system that the coordinates are known to be in, or None.

        Returns
        -------
        Traps
            A copy with the same coordinates.

        Examples
        --------
        >>> traps.in_system("EPSG:32633")
        """
        return self._with(crs=crs)

    def require_points(self) -> None:
        """Raise a `DataError` if the detectors are polygons or transects.

        Returns
        -------
        None
            If they are points.

        Examples
        --------
        >>> traps.require_points()
        """
        if self.dimension:
            raise DataError("Counts are made at points, and these traps are polygons or transects.")

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        if self.dimension:
            return f"<Traps: {len(self):,}, covering {self.size.sum():.4g} {self.size_name}>"
        return f"<Traps: {len(self):,}, spaced {self.spacing:.4g} {self.unit}>"

    @property
    def covariates(self) -> pd.DataFrame:
        """A copy of the table of covariates, by trap."""
        return self._covariates.copy()

    @property
    def geometry(self) -> np.ndarray:
        """A shapely point, line or polygon for each."""
        return np.asarray(shapely.points(self.xy)) if self._shapes is None else self._shapes

    @property
    def places(self) -> np.ndarray:
        """What `Traps` takes as `xy` to make the same detectors."""
        return self.xy if self._shapes is None else self._shapes

    @property
    def vertices(self) -> np.ndarray:
        """The x and y of every point, or of every corner of the shapes."""
        return self.xy if self._shapes is None else shapely.get_coordinates(self._shapes)

    @property
    def size_name(self) -> str:
        """The unit of `size`, which a search's rate of finds is per."""
        return ("trap", "km", DENSITY_AREAS[self.unit][0])[self.dimension]

    @property
    def size_unit(self) -> float:
        """That unit, in those of the coordinates."""
        return (1.0, 1000 / METRES[self.unit], DENSITY_AREAS[self.unit][1])[self.dimension]

    @property
    def size(self) -> np.ndarray:
        """Each polygon's area or transect's length, and 1 for a point."""
        if self._shapes is None:
            return np.ones(len(self))
        measure = shapely.area if self.dimension == 2 else shapely.length
        return measure(self._shapes) / self.size_unit

    def spots(self, step: float) -> Spots:
        """Points that stand for the detectors in sums over space.

        Parameters
        ----------
        step
            The width of the pieces that a shape is cut into.

        Returns
        -------
        Spots
            The traps themselves, or four points for each piece: their x and y, the detector that
            each belongs to, and its size.

        Examples
        --------
        >>> xy, trap, size = traps.spots(10)
        """
        if self._shapes is None:
            return Spots(self.xy, np.arange(len(self)), self.size)
        if step not in self._spots:
            pieces = [cut(shape, step) for shape in self._shapes]
            self._spots[step] = Spots(
                np.concatenate([one.spread() for one in pieces]),
                np.repeat(np.arange(len(self)), [4 * len(one.size) for one in pieces]),
                np.concatenate([one.size for one in pieces]).repeat(4) / (4 * self.size_unit),
            )
        return self._spots[step]

    @cached_property
    def spacing(self) -> float:
        """The median distance from a trap site to the nearest other site; NaN if there is one."""
        from scipy.spatial import KDTree

        sites = np.unique(self.xy, axis=0)
        if len(sites) < 2:
            return float("nan")
        return float(np.median(KDTree(sites).query(sites, k=2)[0][:, 1]))

    def to_frame(self) -> pd.DataFrame:
        """The detectors as a table.

        Returns
        -------
        DataFrame
            Columns trap, x and y (or for searches, geometry) and the covariates.

        Examples
        --------
        >>> traps.to_frame()
        """
        names = ["geometry"] if self.dimension else ["x", "y"]
        places = pd.DataFrame(self.places.copy(), self.ids, names)
        return places.join(self._covariates).reset_index()

    def _contents(self) -> xr.Dataset:
        shapes = {}
        if self._shapes is not None:
            packed = np.frombuffer(shapely.geometrycollections(self._shapes.copy()).wkb, np.uint8)
            shapes["trap_shapes"] = xr.Variable("trap_byte", packed, {"format": "WKB"})
        return xr.Dataset(
            {
                **shapes,
                "trap_xy": (("trap", "axis"), self.xy),
                **pack_columns(self._covariates, "trap_covariate", ("trap",)),
            },
            {"trap": self.ids.to_numpy(), "axis": ["x", "y"]},
            {"unit": self.unit, "crs": self.crs or ""},
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Traps":
        """The inverse of `to_dataset`.

        Parameters
        ----------
        dataset
            What `to_dataset` gave, or the group of a fit that holds it.

        Returns
        -------
        Traps
            Equal to the one that was stored.

        Examples
        --------
        >>> scr.Traps.from_dataset(traps.to_dataset())
        """
        places = dataset["trap_xy"].to_numpy()
        if "trap_shapes" in dataset:
            places = shapely.get_parts(
                shapely.from_wkb(dataset["trap_shapes"].to_numpy().tobytes())
            )
        return cls(
            dataset["trap"].to_numpy(),
            places,
            unit=dataset.attrs["unit"],
            covariates=unpack_columns(dataset, "trap_covariate"),
        ).in_system(dataset.attrs["crs"] or None)
