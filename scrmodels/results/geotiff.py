"""Maps as GeoTIFF files."""

import os

import numpy as np
import xarray as xr
from pyproj import CRS

from scrmodels.files import atomic_path
from scrmodels.limits import MAX_GRID_CELLS
from scrmodels.results.units import in_unit

# Where a GIS keeps statistics, overviews and masks, and GDAL a system that GeoTIFF cannot hold.
SIDE_FILES = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr")


def write_geotiff(
    surface: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], *, per: str | None = None
) -> None:
    """Write a map as a GeoTIFF, with a band for each layer.

    Parameters
    ----------
    surface
        A map on (y, x), such as `density_map` gives, or any of its layers. Rows and columns that
        were dropped are written as no data. The coordinate system is the attribute `crs`.
    path
        The file. The overviews and statistics that a GIS kept beside an earlier one are removed.
        GDAL puts a few coordinate systems in a second file, ending in .aux.xml: keep them together.
    per
        The area that densities are per: "ha", "km2" or "100km2". By default, the map's own. Each
        band states its unit.

    Returns
    -------
    None
        The map is in the file.

    Examples
    --------
    >>> scr.write_geotiff(scr.density_map(idata), "density.tif", per="km2")
    """
    try:
        import rasterio
    except ImportError:
        raise ImportError("GeoTIFF needs rasterio: install scrmodels with its gis extra.") from None
    if isinstance(surface, xr.DataArray):
        surface = surface.to_dataset(name=surface.name or "value")
    surface = in_unit(surface, per)
    if other := set(surface.dims) - {"x", "y"}:
        raise ValueError(f"A GeoTIFF has the dims x and y alone. Select one {other.pop()} first.")
    if not {"x", "y"} <= set(surface.indexes) or not surface or 0 in surface.sizes.values():
        raise ValueError("A GeoTIFF needs a map with at least one cell, on coordinates x and y.")
    holders = [surface, *surface.values(), surface["x"]]
    systems = [CRS(holder.attrs["crs"]) for holder in holders if holder.attrs.get("crs")]
    if any(system != systems[0] for system in systems):
        raise ValueError("The map's layers have different coordinate systems. Write each alone.")
    factor = 1.0
    if systems and not systems[0].is_geographic:
        # Coordinates held in kilometres go back to the system's own unit.
        metres = 1000.0 if surface["x"].attrs.get("units") == "km" else 1.0
        factor = metres / systems[0].axis_info[0].unit_conversion_factor

    spacing = next((h.attrs["spacing"] for h in holders if "spacing" in h.attrs), np.nan)
    x, y = surface["x"].to_numpy().astype(float), surface["y"].to_numpy().astype(float)
    (column, width), (row, height) = _on_grid(x, spacing, "x"), _on_grid(-y, spacing, "y")
    n_rows, n_columns = int(row.max()) + 1, int(column.max()) + 1
    if n_rows * n_columns > max(MAX_GRID_CELLS, x.size * y.size):
        raise ValueError(f"With its gaps filled, the map would be {n_rows:,} by {n_columns:,}.")
    west, north = factor * (x.min() - width / 2), factor * (y.max() + height / 2)
    profile = {
        "crs": systems[0].to_wkt() if systems else None,
        "transform": rasterio.Affine(factor * width, 0, west, 0, -factor * height, north),
        "dtype": "float32",
        "nodata": np.nan,
        "compress": "deflate",
    }
    with (
        atomic_path(path, SIDE_FILES) as temporary,
        rasterio.open(temporary, "w", "GTiff", n_columns, n_rows, len(surface), **profile) as file,
    ):
        for band, (name, layer) in enumerate(surface.items(), 1):
            grid = np.full((n_rows, n_columns), np.nan, "float32")
            grid[np.ix_(row, column)] = layer.transpose("y", "x").to_numpy()
            file.write(grid, band)
            file.set_band_description(band, str(name))
            file.set_band_unit(band, layer.attrs.get("units", ""))


def _on_grid(centres: np.ndarray, spacing: float, axis: str) -> tuple[np.ndarray, float]:
    """Each centre's place on a regular grid, and the size of its cells."""
    steps, offsets = np.diff(np.sort(centres)), centres - centres.min()
    # Even steps come first, since a map that was coarsened still has its old `spacing`.
    even = [steps.mean()] if len(steps) and np.ptp(steps) < 0.01 * steps.min() else []
    for size in (*even, spacing, steps.min(initial=np.inf)):
        if 0 < size < np.inf:
            places = np.rint(offsets / size)
            if len(set(places)) == len(places) and np.abs(offsets / size - places).max() < 0.01:
                return places.astype(int), float(size)
    raise ValueError(
        f"The values of {axis} are not the centres of cells of one size, as a GeoTIFF needs. A map "
        "that is one cell wide needs the attribute 'spacing'."
    )
