"""Covariates on cells: rasters are read exactly, whatever the mesh."""

import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels.engine.patches import Patches


def speckled(habitat, side, rng):
    """Forest in random pixels, whose edges are not the habitat's."""
    left, bottom, right, top = habitat.geometry.bounds
    x, y = (
        np.arange(a - rng.uniform(1, 2) * side, b + side, side)
        for a, b in ((left, right), (bottom, top))
    )
    forest = 1.0 * (rng.random((len(y), len(x))) < 0.5)
    return habitat.with_covariates(forest=xr.DataArray(forest, {"y": y, "x": x}, ("y", "x")))


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(4, 60), st.sampled_from([5, 8, 20, 50]))
def test_each_whole_cell_of_any_mesh_has_its_exact_share_of_forest(seed, side, spacing):
    habitat = speckled(scr.Habitat.rectangle(0, 200, 0, 200), side, np.random.default_rng(seed))
    patches, mesh = Patches.over(habitat, ["forest"], None), habitat.mesh(spacing)
    cell, patch, share = patches.overlap(0, mesh)
    ours = np.bincount(cell, share * patches.frame["forest"].to_numpy()[patch])
    forest = habitat.layers["forest"].outline()
    exact = shapely.area(shapely.intersection(mesh.boxes(), forest)) / mesh.area
    # The habitat's edge cuts some of the patches' cells, whose shares are then approximate.
    inner = (np.abs(mesh.xy - 100) < 100 - spacing / 2 - patches.meshes[0].spacing).all(axis=1)
    np.testing.assert_allclose(ours[inner], exact[inner], atol=1e-5)
    assert patches.area @ patches.frame["forest"] == pytest.approx(exact @ mesh.area)


def test_fine_land_cover_over_a_wide_habitat_is_read_pixel_by_pixel():
    rng = np.random.default_rng(1)
    habitat = speckled(scr.Habitat.rectangle(0, 12_000, 0, 12_000), 30, rng)
    patches, points = Patches.over(habitat, ["forest"], None), habitat.random_points(500, rng)
    ours = patches.frame["forest"].to_numpy()[patches.at(points)]
    np.testing.assert_array_equal(ours, habitat.covariates_at(points)["forest"])


def test_summed_centres_expect_the_exact_number_of_animals_in_forest():
    traps = scr.simulate.trap_grid(5, 5, 40)
    habitat = speckled(scr.Habitat.around(traps, 90), 13, np.random.default_rng(1))
    survey = scr.simulate.closed(traps, habitat, D=10, sigma=22, p0=0.3, random_seed=1).survey
    patches = scr.parts.DensityFormula(scr.parts.Neighbours(survey, habitat), "~ forest").patches
    exact = habitat.geometry.intersection(habitat.layers["forest"].outline()).area
    assert patches.area @ patches.frame["forest"] == pytest.approx(exact)


def test_a_spacing_of_0_is_refused_with_a_raster_too():
    habitat = speckled(scr.Habitat.rectangle(0, 200, 0, 200), 20, np.random.default_rng(1))
    with pytest.raises(ValueError, match="spacing must be a positive number"):
        Patches.over(habitat, ["forest"], 0)
