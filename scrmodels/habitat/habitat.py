"""The habitat: a shape, with any covariates that vary over it."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.habitat.layers import (
    Layer,
    LayerSource,
    Patches,
    Raster,
    as_layer,
    cell_layers,
    decoded,
)
from scrmodels.habitat.mesh import Mesh, make_mesh, polygonal
from scrmodels.survey.arrays import pack_columns, unpack_columns
from scrmodels.survey.immutable import Immutable
from scrmodels.survey.projection import CrsLike, check_can_adopt, known_crs
from scrmodels.survey.traps import Traps

if TYPE_CHECKING:
    from scrmodels.habitat.region import Region


class Habitat(Immutable):
    """Where activity centres can lie, in the traps' coordinates. N counts the centres in it.

    Parameters
    ----------
    geometry
        Any shapely polygon, with holes or several parts.
    unit, crs
        Of the coordinates. If given, they are checked against the traps'.
    covariates
        By name, as in `with_covariates`.
    closed
        Whether no animal lives beyond its edges, as on an island. A fit then never asks for a wider
        buffer.

    Examples
    --------
    >>> import shapely
    >>> island = scr.Habitat(shapely.Point(75, 75).buffer(150), closed=True)
    """

    # Where animals could live, if that is known. Like the account, it plays no part in equality.
    _land: shapely.Geometry | None

    def __init__(
        self,
        geometry: shapely.Geometry,
        *,
        unit: str | None = None,
        crs: str | None = None,
        covariates: Mapping[str, LayerSource] | None = None,
        closed: bool = False,
    ) -> None:
        if not isinstance(geometry, shapely.Geometry):
            raise DataError(f"A habitat needs a shapely polygon, not {type(geometry).__name__}.")
        if not geometry.is_valid:
            raise DataError(
                f"The habitat polygon is not valid: {shapely.is_valid_reason(geometry)}. Mend it, "
                "for example with shapely.make_valid."
            )
        self.geometry = polygonal(shapely.force_2d(geometry))
        if not self.geometry.area > 0:
            raise DataError("The habitat has no area.")
        shapely.prepare(self.geometry)
        self._land = self.geometry if closed else None
        self.unit = unit
        self.crs = crs
        self._layers = {name: as_layer(source) for name, source in (covariates or {}).items()}

    @classmethod
    def around(
        cls,
        traps: Traps | pd.DataFrame | ArrayLike,
        buffer: float,
        *,
        within: "Habitat | shapely.Geometry | None" = None,
    ) -> "Habitat":
        """Everywhere near a trap.

        Parameters
        ----------
        traps, buffer
            The traps or their x and y, and how far from them the habitat reaches.
        within
            Land to stay inside, whose edges are real ones, such as a coast.

        Returns
        -------
        Habitat

        Examples
        --------
        >>> scr.Habitat.around(traps, buffer=100)
        """
        if not 0 < buffer < np.inf:
            raise DataError(f"buffer must be a positive distance, not {buffer}.")
        if isinstance(traps, pd.DataFrame):
            traps = traps[["x", "y"]].to_numpy()
        if not isinstance(traps, Traps):
            traps, unit = Traps(range(len(np.atleast_2d(traps))), np.atleast_2d(traps)), None
        else:
            unit = traps.unit
        # 32 segments a quarter lose 0.04% of a circle's area.
        sites = shapely.points(np.unique(traps.xy, axis=0))
        if traps.dimension:  # a GPS track's every wobble would be slow to follow
            sites = shapely.simplify(traps.geometry, buffer / 1000)
        shape = shapely.union_all(shapely.buffer(sites, buffer, quad_segs=32))
        if within is None:
            return cls(shape, unit=unit, crs=traps.crs)
        within = within if isinstance(within, Habitat) else cls(within)
        if unit is not None:
            within.check_frame(traps)
        shape = shape.intersection(within.geometry)
        if not shape.area > 0:
            raise DataError(within._misses(traps))
        crs = traps.crs or within.crs
        habitat = cls(shape, unit=unit or within.unit, crs=crs, covariates=within._layers)
        return habitat._with(account=within.account, _land=within.geometry)

    @classmethod
    def rectangle(cls, xmin: float, xmax: float, ymin: float, ymax: float) -> "Habitat":
        """A rectangular habitat.

        Parameters
        ----------
        xmin, xmax, ymin, ymax
            Its sides.

        Returns
        -------
        Habitat

        Examples
        --------
        >>> scr.Habitat.rectangle(-80, 230, -80, 230)
        """
        if not (-np.inf < xmin < xmax < np.inf and -np.inf < ymin < ymax < np.inf):
            raise DataError(
                f"A rectangle is given as xmin, xmax, ymin, ymax, each minimum below its maximum; "
                f"{xmin}, {xmax}, {ymin}, {ymax} is not."
            )
        return cls(shapely.box(xmin, ymin, xmax, ymax))

    @classmethod
    def grid(
        cls,
        cells: xr.DataArray | ArrayLike,
        cell_size: float | None = None,
        origin: tuple[float, float] = (0.0, 0.0),
    ) -> "Habitat":
        """The cells of a grid that are neither zero nor NaN.

        Parameters
        ----------
        cells
            A DataArray whose coordinates x and y are cell centres, or a matrix.
        cell_size, origin
            For a matrix: the side of a cell, and the lower left corner of row 0, column 0.

        Returns
        -------
        Habitat

        Examples
        --------
        >>> scr.Habitat.grid([[1, 1], [1, 0]], cell_size=150, origin=(-75, -75))
        """
        if isinstance(cells, xr.DataArray) and cell_size is None:
            return cls(Raster.from_array(cells).outline())
        values = np.asarray(decoded(cells) if isinstance(cells, xr.DataArray) else cells)
        if values.ndim != 2 or cell_size is None or not cell_size > 0:
            raise DataError("A habitat grid needs a two-dimensional matrix and its cell_size.")
        x = origin[0] + cell_size * np.arange(values.shape[1] + 1)
        y = origin[1] + cell_size * np.arange(values.shape[0] + 1)
        return cls(Raster(x, y, values).outline())

    @classmethod
    def from_points(
        cls,
        source: str | os.PathLike[str] | pd.DataFrame | np.ndarray,
        *,
        spacing: float | None = None,
        unit: str | None = None,
        crs: CrsLike | None = None,
        columns: Mapping[str, str | None] | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> "Habitat":
        """The square cells that have these centres, as in a secr mask.

        Parameters
        ----------
        source
            A table or file with the columns x and y, a secr mask, or a GIS file of points. Rows
            with 0 in a column `habitat` of 0s and 1s are left out. Other columns are covariates.
        spacing
            The side of a cell. By default it is the mask's own, or the step between the points.
        unit, crs
            Of the coordinates, if known. They are checked against the traps'.
        columns, decimal, encoding
            As in `read_survey`.

        Returns
        -------
        Habitat
            A Habitat with the cells' covariates, and holes where there are no cells.

        Examples
        --------
        >>> scr.Habitat.from_points(np.array([[0, 0], [50, 0], [0, 50]]), spacing=50)
        """
        # The only import from the readers, which do not need this module to read points.
        from scrmodels.readers.gis.points import read_points

        if spacing is not None and not 0 < spacing < np.inf:
            raise DataError(f"spacing must be a positive distance, not {spacing}.")
        points = read_points(source, unit, crs, columns, decimal, encoding)
        shape, layers = cell_layers(points.xy, points.covariates, spacing or points.spacing)
        habitat = cls(shape, unit=points.unit, crs=points.crs, covariates=layers)
        side = np.sqrt(habitat.area / len(points.xy))
        return habitat.with_account([*points.account, f"Habitat: cells of side {side:.6g}."])

    def with_covariates(self, **covariates: LayerSource) -> "Habitat":
        """Add covariates, for formulas.

        Parameters
        ----------
        **covariates
            By name: a (y, x) DataArray, or a list of (polygon, value) pairs.

        Returns
        -------
        Habitat
            A new Habitat.

        Examples
        --------
        >>> west, east = shapely.box(-99, -99, 75, 250), shapely.box(75, -99, 250, 250)
        >>> habitat.with_covariates(cover=[(west, "forest"), (east, "heath")])
        """
        layers = {**self._layers, **covariates}
        habitat = Habitat(self.geometry, unit=self.unit, crs=self.crs, covariates=layers)
        return habitat._with(account=self.account, _land=self._land)

    @property
    def area(self) -> float:
        """In squared coordinate units."""
        return float(self.geometry.area)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """xmin, xmax, ymin, ymax, in the order that `rectangle` takes."""
        xmin, ymin, xmax, ymax = self.geometry.bounds
        return xmin, xmax, ymin, ymax

    @property
    def layers(self) -> dict[str, Layer]:
        return dict(self._layers)

    @cached_property
    def region(self) -> "Region":
        """The shape as compiled code reads it."""
        from scrmodels.habitat.region import make_region

        return make_region(self.geometry)

    def __repr__(self) -> str:
        unit = f"{self.unit}²" if self.unit else "squared units"
        area = f"{self.area:,.0f}" if self.area >= 1000 else f"{self.area:.4g}"
        covariates = f", with {', '.join(self._layers)}" if self._layers else ""
        return f"<Habitat: {area} {unit}{covariates}>"

    def contains(self, xy: ArrayLike) -> np.ndarray:
        """Whether points lie in the habitat.

        Parameters
        ----------
        xy
            A row for each point.

        Returns
        -------
        ndarray
            True or False for each.

        Examples
        --------
        >>> habitat.contains(traps.xy)
        """
        points = np.asarray(xy, float)
        return shapely.intersects_xy(self.geometry, points[..., 0], points[..., 1])

    def could_hold(self, xy: np.ndarray) -> np.ndarray | None:
        """Whether animals could live at each point, or None if the real edges are not known."""
        return None if self._land is None else shapely.intersects_xy(self._land, *xy.T)

    def random_points(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Independent, uniform points.

        Parameters
        ----------
        n, rng
            How many, and the generator that draws them.

        Returns
        -------
        ndarray
            A row of x and y for each.

        Examples
        --------
        >>> habitat.random_points(10, np.random.default_rng(1))
        """
        tile = np.searchsorted(self.region.cumulative_share, rng.random(n))
        return np.einsum("nc,nca->na", rng.dirichlet(np.ones(3), n), self.region.triangles[tile])

    def mesh(self, spacing: float) -> Mesh:
        return make_mesh(self.geometry, spacing)

    def covariates_at(self, xy: ArrayLike, names: Iterable[str] | None = None) -> pd.DataFrame:
        """Read the covariates at points.

        Parameters
        ----------
        xy, names
            A row for each point, and which covariates: by default all.

        Returns
        -------
        DataFrame
            A table of x, y and the covariates.

        Examples
        --------
        >>> habitat.covariates_at(traps.xy)
        """
        points = np.asarray(xy, float).reshape(-1, 2)
        wanted = set(self._layers if names is None else names)
        values = {name: layer.at(points) for name, layer in self._layers.items() if name in wanted}
        return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], **values})

    def check_frame(self, traps: Traps) -> None:
        """Refuse traps that are known to be in another unit or coordinate system."""
        if self.unit not in (None, traps.unit):
            raise DataError(f"The habitat is in {self.unit}, but the traps are in {traps.unit}.")
        ours, theirs = known_crs(self.crs), known_crs(traps.crs)
        if ours and theirs and not ours.equals(theirs, ignore_axis_order=True):
            raise DataError(
                f"The habitat's coordinate system is {ours.name}, but the traps' is {theirs.name}. "
                "Read the habitat in the traps' system."
            )

    def check_fits(self, traps: Traps) -> None:
        """Refuse traps that cannot belong with this habitat. Some may lie outside it."""
        self.check_frame(traps)
        if traps.crs is None and (crs := known_crs(self.crs)):
            check_can_adopt(crs, traps.xy, traps.unit, "The habitat")
        reach = np.nan_to_num(traps.spacing)
        sites = traps.geometry if traps.dimension else shapely.multipoints(traps.xy)
        if not shapely.dwithin(self.geometry, sites, reach).any():
            raise DataError(self._misses(traps))

    def _misses(self, traps: Traps) -> str:
        span = "x {:.7g} to {:.7g} and y {:.7g} to {:.7g}"
        extent = np.column_stack([traps.vertices.min(axis=0), traps.vertices.max(axis=0)]).ravel()
        return (
            f"The habitat misses the traps. It spans {span.format(*self.bounds)}, and the traps "
            f"{span.format(*extent)}. Check the units, the coordinate system and the order of x "
            "and y."
        )

    def to_dataset(self) -> xr.Dataset:
        land = {} if self._land is None else {"land": _packed_shape(self._land, "land_byte")}
        return super().to_dataset().assign(land)

    def _contents(self) -> xr.Dataset:
        variables = {"geometry": _packed_shape(self.geometry, "geometry_byte")}
        for number, (name, layer) in enumerate(self._layers.items()):
            key = f"layer{number}"
            if isinstance(layer, Raster):
                dims: tuple[str, ...] = (f"{key}_row", f"{key}_column")
                variables[f"{key}_x"] = xr.Variable(f"{key}_x_edge", layer.x_edges)
                variables[f"{key}_y"] = xr.Variable(f"{key}_y_edge", layer.y_edges)
            else:
                dims = (f"{key}_patch",)
                shapes = shapely.GeometryCollection(list(layer.shapes))
                variables[f"{key}_shapes"] = _packed_shape(shapes, f"{key}_byte")
            variables |= pack_columns({name: layer.values}, key, dims)
        return xr.Dataset(variables, attrs={"unit": self.unit or "", "crs": self.crs or ""})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Habitat":
        """The habitat that a fit holds.

        Parameters
        ----------
        dataset
            The fit's group `habitat`, or what `to_dataset` returns.

        Returns
        -------
        Habitat

        Examples
        --------
        >>> scr.Habitat.from_dataset(idata["habitat"])
        """

        def shape(name: str) -> shapely.Geometry:
            return shapely.from_wkb(dataset[name].to_numpy().tobytes())

        layers: dict[str, Layer] = {}
        while columns := unpack_columns(dataset, key := f"layer{len(layers)}"):
            ((name, values),) = columns.items()
            if f"{key}_x" in dataset:
                x, y = (dataset[f"{key}_{axis}"].to_numpy() for axis in "xy")
                layers[name] = Raster(x, y, values)
            else:
                layers[name] = Patches(shapely.get_parts(shape(f"{key}_shapes")), values)
        unit, crs = dataset.attrs["unit"] or None, dataset.attrs["crs"] or None
        habitat = cls(shape("geometry"), unit=unit, crs=crs, covariates=layers)
        land = shape("land") if "land" in dataset else None
        return habitat._with(_land=land)._with_account_in(dataset)


def _packed_shape(shape: shapely.Geometry, dim: str) -> xr.Variable:
    return xr.Variable(dim, np.frombuffer(shapely.to_wkb(shape), np.uint8), {"format": "WKB"})
