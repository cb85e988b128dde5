import json
import sys

import numpy as np
import pytest
import shapely
from pyproj import Transformer

import scrmodels as scr
from scrmodels import limits
from support.data import public, public_file
from support.reading import fault, no_notices, notice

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
        geometry_type="Polygon",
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
