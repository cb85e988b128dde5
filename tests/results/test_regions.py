"""Abundance beyond the fitted habitat, and maps and regions of a fit that was cut."""

import numpy as np
import pytest
import shapely
import xarray as xr

import scrmodels as scr
from scrmodels.compat import groups_of, make_fit
from support.fits import Z, fit

TRAPS = scr.simulate.trap_grid(6, 6, 30)
BOX = shapely.box(-70, -70, 220, 220)
PARK = shapely.box(-20_000, -20_000, 20_000, 20_000)


def land(shape):
    west, east = shapely.box(-1e5, -1e5, 75, 1e5), shapely.box(75, -1e5, 1e5, 1e5)
    return scr.Habitat(shape, covariates={"land": [(west, "heath"), (east, "wood")]})


@pytest.fixture(scope="module")
def idata():
    survey = scr.simulate.closed(TRAPS, land(BOX), N=70, sigma=18, p0=0.25, random_seed=1).survey
    return fit(scr.closed_scr(survey, land(BOX), density="~ land"), draws=150, tune=80)


def test_a_park_has_the_density_of_its_own_covariates(idata):
    heath, wood = scr.predict(idata, "D", {"land": ["heath", "wood"]})["mean"]
    table = scr.abundance(idata, land(PARK), extrapolate=True)["mean"]
    assert table["N_expected"] == pytest.approx((heath * 20_075 + wood * 19_925) * 4, rel=5e-3)
    assert table["N"] == pytest.approx(table["N_extrapolated"] + idata.posterior["N"].mean())
    assert table["N"] == pytest.approx(table["N_expected"], rel=1e-3)
    assert table["density"] == pytest.approx(table["N"] / 160_000)
    assert table["share_extrapolated"] == pytest.approx(1 - BOX.area / PARK.area, abs=1e-5)
    all_wood = scr.Habitat(PARK, covariates={"land": [(PARK.buffer(9), "wood")]})
    assert scr.abundance(idata, all_wood, extrapolate=True).loc["density", "mean"] == pytest.approx(
        wood, rel=1e-3
    )


def test_realised_n_beyond_the_habitat_varies_as_a_poisson_count(idata):
    table = scr.abundance(idata, land(shapely.box(1000, 0, 1100, 100)), extrapolate=True)
    excess = table.loc["N", "sd"] ** 2 - table.loc["N_expected", "sd"] ** 2
    assert abs(excess - table.loc["N_expected", "mean"]) < Z * table.loc["N", "sd"] ** 2 * np.sqrt(
        2 / 300
    )


def test_within_the_habitat_nothing_is_extrapolated(idata):
    part = shapely.box(0, 0, 100, 100)
    table = scr.abundance(idata, part, extrapolate=True)
    assert table.loc[["N", "density"]].equals(scr.abundance(idata, part))
    assert table.loc["share_extrapolated", "upper"] == 0


def test_covariates_that_the_fit_cannot_speak_for_are_named(idata):
    for cover, message in (
        ((PARK, "bog"), "no level 'bog'"),
        ((BOX, "wood"), "land, which is missing at x"),
    ):
        with pytest.raises(scr.DataError, match=message):
            scr.abundance(
                idata,
                scr.Habitat(PARK, covariates={"land": [cover]}),
                extrapolate=True,
            )
    survey = scr.Survey.from_dataset(groups_of(idata)["survey"])
    sloping = fit(scr.closed_scr(survey, land(BOX), density="~ x"), draws=10, tune=30)
    with pytest.warns(scr.DataWarning, match="x lies outside the range that was fitted"):
        scr.abundance(sloping, shapely.box(0, 0, 900, 100), extrapolate=True)


@pytest.mark.parametrize(
    "cut", [{"draw": slice(3, None, 7)}, {"chain": [1]}, {"chain": 1, "draw": [90, 4, 17]}]
)
def test_a_cut_fit_answers_from_its_own_draws(idata, cut):
    part = idata.sel(**cut)
    posterior = groups_of(part)["posterior"]
    found = scr.abundance(part, BOX).loc["N"]
    assert [found["mean"], found["sd"]] == pytest.approx(
        [float(posterior["N"].mean()), float(posterior["N"].std(ddof=1))]
    )
    surface = scr.density_map(part)
    totals = (surface * surface["area"]).sum()
    assert float(totals["realised_mean"]) == pytest.approx(float(posterior["N"].mean()))
    assert float(totals["expected_mean"]) == pytest.approx(
        float(posterior["D"].mean()) * BOX.area / 1e4, rel=0.02
    )


def test_renumbered_draws_are_refused(idata):
    groups = groups_of(idata)
    thinned = groups["posterior"].isel(draw=slice(1, None, 2))
    renumbered = thinned.assign_coords(draw=xr.Variable("draw", np.arange(75)))
    with pytest.raises(ValueError, match="no longer match"):
        scr.abundance(make_fit(groups | {"posterior": renumbered}), BOX)
