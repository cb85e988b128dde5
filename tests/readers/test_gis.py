import json
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod, Transformer

import scrmodels as scr
from scrmodels import limits
from support.data import public, public_file
from support.reading import fault, file, no_notices, notice, read

pytestmark = no_notices

UTM, X, Y = "EPSG:32633", 500_000, 6_650_000
XY = np.array([[X + 500, Y + 500], [X + 3500, Y + 500], [X + 500, Y + 3500]])
TRAPS = scr.Traps("ABC", XY, crs=UTM)
# 16 km² less a lake of 1, and an island of 1.
MAINLAND = shapely.box(X, Y, X + 4000, Y + 4000) - shapely.box(X + 1e3, Y + 1e3, X + 2e3, Y + 2e3)
ISLAND = shapely.box(X + 5000, Y, X + 6000, Y + 1000)


def moved(shape, crs):
    project = Transformer.from_crs(UTM, crs, always_xy=True).transform
    return shapely.transform(shape, project, interleaved=False)


def polygons(path, crs=UTM, shapes=(MAINLAND, ISLAND), declare=True, **options):
    shapes = [moved(shape, crs) for shape in shapes]
    cover = ["forest", "heath"][: len(shapes)]
    if path.suffix == ".geojson":
        features = [
            {"type": "Feature", "geometry": s.__geo_interface__, "properties": {"COVER": c}}
            for s, c in zip(shapes, cover, strict=True)
        ]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path
    pytest.importorskip("pyogrio").raw.write(
        str(path),
        shapely.to_wkb(shapes),
        [np.array(cover, object)],
        ["COVER"],
        geometry_type=shapes[0].geom_type,
        crs=crs,
        **options,
    )
    if not declare:
        path.with_suffix(".prj").unlink()
    return path


def raster(path, values, corner=(X, Y + 4000), step=(1000, 1000), crs=UTM):
    rasterio = pytest.importorskip("rasterio")
    values = np.array(values, "float32", ndmin=3)
    count, height, width = values.shape
    transform = rasterio.Affine(step[0], 0, corner[0], 0, -step[1], corner[1])
    options = {"crs": crs, "transform": transform, "dtype": "float32", "nodata": -9}
    with rasterio.open(path, "w", "GTiff", width, height, count, **options) as out:
        out.write(values)
    return path


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson"])
@pytest.mark.parametrize("crs", [UTM, "EPSG:4326"])
def test_polygons_with_holes_and_parts_arrive_in_the_traps_system(tmp_path, name, crs):
    path = polygons(tmp_path / name, crs)
    habitat = scr.read_habitat(path, TRAPS, covariates={"cover": path})
    assert (habitat.geometry ^ (MAINLAND | ISLAND)).area < 1e-3 * 16e6
    places = [[X + 100, Y + 100], [X + 5500, Y + 500], [X + 1500, Y + 1500]]
    assert habitat.covariates_at(places)["cover"].fillna("").tolist() == ["forest", "heath", ""]
    near = scr.read_habitat(path, TRAPS, buffer=400)
    assert near.area == pytest.approx(3 * np.pi * 400**2, rel=1e-3)


@pytest.mark.parametrize("crs", [UTM, None])
def test_kilometres(tmp_path, crs):
    traps = scr.Traps("ABC", XY / 1000, unit="km", crs=crs)
    heights = raster(tmp_path / "h.tif", np.arange(24).reshape(4, 6))
    habitat = scr.read_habitat(polygons(tmp_path / "a.gpkg"), traps, covariates={"h": heights})
    assert habitat.area == pytest.approx(16)
    assert habitat.covariates_at(traps.xy)["h"].tolist() == [18, 21, 0]


def test_a_raster_leaves_out_zero_and_no_data(tmp_path):
    cells = [[1, 1, 1, 0], [1, 1, 1, 1], [1, -9, 1, 1], [1, 1, np.nan, 1]]
    habitat = scr.read_habitat(raster(tmp_path / "a.tif", cells), TRAPS)
    assert habitat.area == 13e6
    assert not habitat.contains([[X + 1500, Y + 1500], [X + 3500, Y + 3500]]).any()


def test_rasters_in_degrees_are_reprojected(tmp_path):
    values = np.arange(1, 401).reshape(20, 20)
    path = raster(tmp_path / "a.tif", values, (14.9, 60.1), (0.02, 0.01), "EPSG:4326")
    habitat = scr.read_habitat(path, TRAPS, buffer=2000, covariates={"v": path})
    assert habitat.area == pytest.approx(scr.Habitat.around(TRAPS, 2000).area)
    lon, lat = np.array([15.01, 15.03, 15.07]), np.array([59.995, 60.015, 59.985])
    xy = np.column_stack(Transformer.from_crs(4326, UTM, always_xy=True).transform(lon, lat))
    truth = values[((60.1 - lat) / 0.01).astype(int), ((lon - 14.9) / 0.02).astype(int)]
    assert habitat.covariates_at(xy)["v"].tolist() == truth.tolist()


def test_gaps_in_a_covariate_are_measured(tmp_path):
    square = scr.Habitat.rectangle(X, X + 4000, Y, Y + 4000)
    path = raster(tmp_path / "a.tif", [[1, 2], [-9, 3]], step=(2000, 2000))
    with notice("no value in about 25%"):
        scr.read_habitat(square, TRAPS, covariates={"v": path})
    with fault("misses the traps"):
        scr.read_habitat(square, TRAPS, covariates={"v": raster(path, [[1]], corner=(0, 0))})


def test_coordinate_systems_that_are_not_known(tmp_path):
    with fault("traps' coordinate system is not known"):
        scr.read_habitat(polygons(tmp_path / "a.geojson", "EPSG:4326"), scr.Traps("ABC", XY))
    bare = polygons(tmp_path / "a.shp", "EPSG:4326", declare=False)
    with fault(r"a\.shp: The habitat misses the traps.*pass crs="):
        scr.read_habitat(bare, TRAPS)
    assert scr.read_habitat(bare, TRAPS, crs=4326).area == pytest.approx(16e6, rel=1e-4)


def test_choices_that_must_be_made(tmp_path):
    path = polygons(tmp_path / "a.gpkg", layer="land")
    polygons(path, shapes=[MAINLAND], layer="park")
    with fault("layers land, park"):
        scr.read_habitat(path, TRAPS)
    assert scr.read_habitat(f"{path}#park", TRAPS).area == 15e6
    with fault("no field 'soil', only COVER"):
        scr.read_habitat(f"{path}#park", TRAPS, covariates={"soil": f"{path}#land"})
    bands = raster(tmp_path / "a.tif", [np.zeros((4, 4)), np.ones((4, 4))])
    with fault("2 bands"):
        scr.read_habitat(bands, TRAPS)
    assert scr.read_habitat(f"{bands}#2", TRAPS).area == 16e6


def test_a_crossed_outline_is_mended_aloud(tmp_path):
    bow = shapely.Polygon(np.array([[0, 0], [4, 4], [4, 0], [0, 4]]) * 1000 + (X, Y))
    with notice("mended 1 invalid polygon"):
        assert scr.read_habitat(polygons(tmp_path / "a.geojson", shapes=[bow]), TRAPS).area == 8e6


def test_refusals(tmp_path, monkeypatch):
    (tmp_path / "a.txt").write_text("x y")
    with fault("is not a shapefile"):
        scr.read_habitat(tmp_path / "a.txt", TRAPS)
    with fault("no polygons"):
        scr.read_habitat(polygons(tmp_path / "a.geojson", shapes=[ISLAND.exterior]), TRAPS)
    path = raster(tmp_path / "a.tif", np.ones((400, 400)))
    monkeypatch.setattr(limits, "MAX_GRID_CELLS", 1000)
    with fault("160,000 cells"):
        scr.read_habitat(path, TRAPS)
    assert scr.read_habitat(path, TRAPS, buffer=100).area > 0
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ImportError, match=r"scrmodels\[gis\]"):
        scr.read_habitat(path, TRAPS)


def test_the_park_boundary_gives_the_black_bears_habitat():
    pytest.importorskip("pyogrio")
    study = public("blackbear")
    habitat = scr.read_habitat(public_file("GSMboundary.shp"), study.survey.traps, buffer=6000)
    assert (habitat.geometry ^ study.habitat.geometry).area < 1


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson"])
def test_traps_from_a_layer_of_points(tmp_path, name):
    crs = "EPSG:4326" if name == "a.geojson" else UTM
    path = polygons(tmp_path / name, crs, shapely.points(XY[:2]))
    survey = read(path, "animal,occasion,trap\na,1,heath")
    assert (survey.traps.crs, list(survey.traps.ids)) == (UTM, ["forest", "heath"])
    np.testing.assert_allclose(survey.traps.xy, XY[:2], atol=1e-3)
    with fault("not one point"):
        read(polygons(tmp_path / f"b{path.suffix}"))


@pytest.mark.parametrize("latitude", [11, 60])
def test_web_mercator_is_caught_wherever_it_is_declared(tmp_path, latitude):
    lonlat = np.array([[15, latitude], [15, latitude + 0.01]])
    xy = np.column_stack(Transformer.from_crs(4326, 3857, always_xy=True).transform(*lonlat.T))
    true = Geod(ellps="WGS84").inv(*lonlat.ravel())[2]
    with notice("distorts distances"):
        traps = scr.Traps("AB", xy, crs="EPSG:3857")
    assert traps.spacing == pytest.approx(true, rel=1e-3)
    with notice("projected to"):
        assert scr.Traps("AB", lonlat, crs="EPSG:4326").spacing == pytest.approx(traps.spacing)
    around = shapely.multipoints(xy).buffer(5000)
    with fault("distorts distances at the traps.*Pass crs="):
        scr.Habitat(around, crs="EPSG:3857").check_fits(scr.Traps("AB", xy))
    path = raster(tmp_path / "a.tif", np.ones((4, 4)), xy[1] + [-2000, 1000], crs="EPSG:3857")
    with fault("a.tif is in .*distorts distances"):
        scr.read_habitat(path, scr.Traps("AB", xy))


def test_a_projection_from_another_meridian_is_true_to_scale():
    xy = [[0, 5_230_000], [900, 5_230_000]]
    assert scr.Traps("AB", xy, crs="EPSG:31281").xy.tolist() == xy


def test_stored_traps_are_not_moved():
    stored = scr.Traps("AB", [[0, 8e6], [900, 8e6]]).to_dataset().assign_attrs(crs="EPSG:3857")
    assert scr.Traps.from_dataset(stored).to_dataset().identical(stored)


def test_crs_is_for_the_files_that_declare_none(tmp_path):
    path = polygons(tmp_path / "a.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        for table in "gpkg_contents", "gpkg_geometry_columns":
            database.execute(f"UPDATE {table} SET srs_id = 0")
    assert scr.read_habitat(path, TRAPS, crs=UTM).area == 16e6
    standard = polygons(tmp_path / "a.geojson", "EPSG:4326")
    assert scr.read_habitat(standard, TRAPS, crs=UTM).area == pytest.approx(16e6, rel=1e-4)


def test_a_raw_raster_is_masked_and_scaled():
    attributes = {"_FillValue": -9999, "scale_factor": 0.1, "add_offset": 2}
    raw = xr.DataArray([[10, -9999], [30, 40]], {"y": [0, 1], "x": [0, 1]}, attrs=attributes)
    values = scr.Habitat.grid(raw).with_covariates(h=raw).covariates_at([[0, 0], [1, 0]])["h"]
    np.testing.assert_allclose(values, [3, np.nan])
    assert scr.Habitat.grid(raw).area == 3


@given(st.integers(0, 10**6), st.sampled_from([0.25, 33.333, 500]))
def test_cell_centres_make_their_cells(seed, side):
    rng = np.random.default_rng(seed)
    column, row = np.divmod(rng.permutation(30), 5)
    cells = pd.DataFrame({"X_COORD": column * side + X, "Y_COORD": row * side + Y}).round(3)
    cells = cells.assign(HABITAT=(rng.random(30) < 0.7) | (column + row < 2), height=rng.random(30))
    habitat = scr.Habitat.from_points(file(cells.to_csv(index=False), "cells.csv"))
    assert habitat.area == pytest.approx(cells["HABITAT"].sum() * side**2, rel=1e-4)
    near = cells.values[:, :2].astype(float) + 0.4 * side
    assert habitat.contains(near).tolist() == cells["HABITAT"].tolist()
    heights = habitat.covariates_at(near)["height"]
    np.testing.assert_allclose(heights, cells["height"].where(cells["HABITAT"]))
    assert scr.Habitat.from_dataset(habitat.to_dataset()).account == habitat.account != ()


def test_points_that_are_no_grid():
    scattered = np.array([[0, 0], [10, 0], [107, 33]])
    with fault("not the centres of a square grid"):
        scr.Habitat.from_points(scattered)
    assert scr.Habitat.from_points(scattered, spacing=10).area == 300
    with fault("row 3: this cell is listed twice"):
        scr.Habitat.from_points(file("0 0\n10 0\n0 0", "mask.txt"))
    with fault("longitude and latitude"):
        scr.Habitat.from_points(pd.DataFrame({"lon": [15, 15.1], "lat": 60}))
    with fault("past the limit"):
        scr.Habitat.from_points(np.array([[0, 0], [1, 1], [5e4, 5e4]]))
