"""Habitats and their meshes, on random shapes."""

import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels.habitat.mesh import make_mesh
from scrmodels.habitat.region import inside
from support.fits import Z


@st.composite
def habitats(draw):
    """Discs about random points less a hole, sometimes at the large coordinates of UTM."""
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    xy = rng.uniform(0, 100, (draw(st.integers(1, 6)), 2)) + draw(st.sampled_from([0, 4e6]))
    discs = scr.Habitat.around(xy, draw(st.floats(8, 40)))
    return scr.Habitat(discs.geometry.difference(shapely.Point(xy[0]).buffer(5)))


@given(habitats(), st.floats(1.5, 60))
def test_a_mesh_has_the_habitats_area_and_centroid_and_no_cell_twice(habitat, spacing):
    mesh = habitat.mesh(spacing)
    assert mesh.area.sum() == pytest.approx(habitat.area, rel=1e-7)
    centroid = shapely.get_coordinates(habitat.geometry.centroid)[0]
    assert np.average(mesh.xy, 0, mesh.area) == pytest.approx(centroid, abs=1e-4)
    assert len(set(zip(mesh.column, mesh.row, strict=True))) == len(mesh)
    assert (mesh.cell_at(mesh.xy) == np.arange(len(mesh))).all()


@given(habitats(), st.sampled_from([1.5, 2.0, 5.0, 7.3, 500.0]), st.sampled_from([0, 0.37, 5e6]))
def test_each_cell_of_a_mesh_is_what_clipping_leaves_of_it(habitat, spacing, shift):
    # Squared-off and holed, so that edges also run along the lines between cells.
    x, y = np.round(habitat.geometry.centroid.coords[0])
    shape = habitat.geometry.union(shapely.box(x - 10, y - 10, x + 10, y + 10))
    shape = shape.difference(shapely.box(x - 4, y - 6, x + 4, y + 2))
    shape = shapely.transform(shape, lambda xy: xy + shift)
    mesh = make_mesh(shape, spacing, (x + shift, y + shift))
    pieces = shapely.intersection(mesh.boxes(), shape)
    assert mesh.area == pytest.approx(shapely.area(pieces), abs=1e-7 * spacing**2)
    assert mesh.area.sum() == pytest.approx(shape.area, rel=1e-6)
    solid = mesh.area > 1e-4 * spacing**2
    centroids = shapely.get_coordinates(shapely.centroid(pieces[solid]))
    assert mesh.xy[solid] == pytest.approx(centroids, abs=1e-5 * spacing)


@given(habitats())
def test_compiled_membership_agrees_with_shapely(habitat):
    xmin, xmax, ymin, ymax = habitat.bounds
    points = np.random.default_rng(0).uniform((xmin - 5, ymin - 5), (xmax + 5, ymax + 5), (300, 2))
    assert [inside(habitat.region, x, y) for x, y in points] == list(habitat.contains(points))


@given(habitats())
def test_random_points_are_uniform(habitat):
    points = habitat.random_points(4000, np.random.default_rng(0))
    assert habitat.contains(points).all()
    centroid = shapely.get_coordinates(habitat.geometry.centroid)[0]
    assert (abs(points.mean(axis=0) - centroid) < Z * points.std(axis=0) / np.sqrt(4000)).all()


@given(st.integers(0, 10_000))
def test_a_grid_holds_exactly_its_cells_whichever_way_up_it_is_given(seed):
    cells = np.random.default_rng(seed).random((5, 7)) < 0.6
    x, y = 10 + 2 * (np.arange(7) + 0.5), -3 + 2 * (np.arange(5) + 0.5)
    centres = np.stack(np.meshgrid(x, y), axis=-1)
    north_up = xr.DataArray(np.where(cells, 1, np.nan)[::-1], {"y": y[::-1], "x": x})
    for habitat in scr.Habitat.grid(cells, 2, (10, -3)), scr.Habitat.grid(north_up):
        assert (habitat.contains(centres) == cells).all()
        assert habitat.area == pytest.approx(4 * cells.sum())


def test_covariates_come_from_rasters_and_polygons_and_survive_storage():
    raster = xr.DataArray([[1.0, 2], [3, 4]], {"y": [5, 15], "x": [5, 15]})
    habitat = scr.Habitat.rectangle(0, 30, 0, 20).with_covariates(
        height=raster,
        land=[(shapely.box(0, 0, 10, 20), "wood"), (shapely.box(0, 0, 20, 20), "bog")],
    )
    values = scr.Habitat.from_dataset(habitat.to_dataset()).covariates_at(
        [[1, 11], [11, 1], [25, 1]]
    )
    assert values["height"][:2].tolist() == [3, 2]
    assert values["land"][:2].tolist() == ["wood", "bog"]
    assert values.iloc[2][["height", "land"]].isna().all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: scr.Habitat.rectangle(0, 0, 100, 100), "xmin, xmax, ymin, ymax"),
        (lambda: scr.Habitat.around([[0, 0]], -1), "positive distance"),
        (lambda: scr.Habitat(shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])), "not valid"),
        (lambda: scr.Habitat.grid(np.zeros((3, 3)), 1), "no area"),
        (lambda: scr.Habitat.around([[0, 0]], 1, within=shapely.box(5, 5, 6, 6)), "misses"),
    ],
)
def test_impossible_habitats_are_refused(make, message):
    with pytest.raises(scr.DataError, match=message):
        make()
