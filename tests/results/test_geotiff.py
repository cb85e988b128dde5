"""A GeoTIFF shows each value in its place and coordinate system, and nothing of an earlier file."""

import numpy as np
import pytest
import xarray as xr
from pyproj import CRS

import scrmodels as scr

rasterio = pytest.importorskip("rasterio")


def make_map(crs="EPSG:25832"):
    notes = {"crs": crs, "spacing": 25.0}
    coords = {"y": 5_000_012.5 + 25 * np.arange(8), "x": 400_012.5 + 25 * np.arange(12)}
    layer = xr.DataArray(np.arange(96.0).reshape(8, 12), coords, attrs=notes)
    return xr.Dataset({"voles": layer}, attrs=notes)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.tif"


def test_the_overviews_and_statistics_of_the_earlier_file_go(path):
    scr.write_geotiff(make_map(), path)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    with rasterio.open(path) as file:
        file.stats()
    assert len(list(path.parent.iterdir())) == 3
    scr.write_geotiff(xr.full_like(make_map(), 7), path)
    assert list(path.parent.iterdir()) == [path]
    with rasterio.open(path) as file:
        assert (file.read(1, out_shape=(4, 6)) == 7).all()


@pytest.mark.parametrize(
    "kept", [{"x": [0, 1, 2, 9, 11]}, {"x": [11, 0, 2, 5], "y": [7, 1, 3]}, {"y": [4]}]
)
def test_dropped_rows_and_columns_leave_gaps(path, kept):
    part = make_map().isel(kept)
    scr.write_geotiff(part, path)
    cells = part["voles"].to_series()
    with rasterio.open(path) as file:
        assert file.res == (25, 25)
        assert [value for (value,) in file.sample((x, y) for y, x in cells.index)] == list(cells)
        assert np.isfinite(file.read(1)).sum() == len(cells)


def test_a_coarsened_map_has_larger_cells(path):
    scr.write_geotiff(make_map().coarsen(x=3, y=2).mean(keep_attrs=True), path)
    with rasterio.open(path) as file:
        assert (file.res, file.bounds) == ((75, 50), (400_000, 5_000_000, 400_300, 5_000_200))


@pytest.mark.parametrize("x", [[0, 25, 61], [0, 25, 25]])
def test_cells_that_are_on_no_grid_are_refused(path, x):
    with pytest.raises(ValueError, match="values of x"):
        scr.write_geotiff(make_map().isel(x=[0, 1, 2]).assign_coords(x=x), path)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("crs", ["EPSG:25832", "+proj=eqearth +lon_0=11 +datum=WGS84"])
def test_a_layer_keeps_its_coordinate_system(path, crs):
    scr.write_geotiff(make_map("+proj=eqearth +datum=WGS84"), path)
    scr.write_geotiff(xr.Dataset({"mean": make_map(crs)["voles"]}), path)
    with rasterio.open(path) as file:
        assert CRS(file.crs.to_wkt()).equals(crs)
    assert all(other.name.startswith("map.tif") for other in path.parent.iterdir())


def test_layers_in_different_systems_are_refused(path):
    with pytest.raises(ValueError, match="different coordinate systems"):
        scr.write_geotiff(make_map().assign(other=make_map("EPSG:32633")["voles"]), path)
