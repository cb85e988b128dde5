"""Each warning fires on a fit that deserves it, and bad arguments get clear errors."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
import xarray as xr

import scrmodels as scr
from scrmodels.engine.numpy_mode import INTERPRETED
from support.fits import doubts, fit

TRAPS = scr.simulate.trap_grid(6, 6, 30)
HABITAT = scr.Habitat.around(TRAPS, 80)
SURVEY = scr.simulate.closed(TRAPS, HABITAT, N=60, sigma=20, p0=0.25, random_seed=1).survey
BRIEF = {"draws": 60, "tune": 100}


@pytest.mark.parametrize(
    ("options", "expected", "absent"),
    [
        ({"spacing": 60}, "mesh is too coarse.*spacing=30", "bound"),
        ({"radius": 50}, "radius is too short.*radius=100", "tabulated"),
        ({"nodes": 5}, "tabulated too coarsely.*nodes=15", "buffer"),
        ({"max_n": SURVEY.n_animals + 10}, "N is near its bound.*Raise max_n", "mesh"),
        ({"habitat": scr.Habitat.around(TRAPS, 20)}, "buffer is too small", "mesh"),
        ({"habitat": scr.Habitat.rectangle(-80, 230, -10, 160)}, "buffer is too small", "mesh"),
        ({}, "effective sample size.*Raise draws", "spatial recaptures"),
    ],
)
def test_warnings_name_the_argument_to_change(options, expected, absent):
    model = scr.closed_scr(SURVEY, **{"habitat": HABITAT, **options})
    with pytest.warns(scr.FitWarning) as caught:
        idata = scr.sample(model, random_seed=1, cores=1, progressbar=False, **BRIEF)
    assert re.search(expected, doubts(idata)), doubts(idata)
    assert absent not in doubts(idata)
    assert [str(w.message) for w in caught if w.category is scr.FitWarning] == doubts(idata).split(
        "\n"
    )


def test_a_real_edge_is_not_taken_for_a_short_buffer():
    coast = scr.Habitat.around(TRAPS, 80, within=shapely.box(-5, -999, 999, 999))
    survey = scr.simulate.closed(TRAPS, coast, N=50, sigma=20, p0=0.25, random_seed=1).survey
    assert "buffer" not in doubts(fit(scr.closed_scr(survey, coast), **BRIEF))


@pytest.mark.parametrize(
    ("movers", "expected"), [(0, "no spatial"), (3, "few spatial recaptures (3)")]
)
def test_scarce_spatial_recaptures(movers, expected):
    rows = [(f"A{i}", 1, f"T{i + 1}") for i in range(20)]
    rows += [(f"A{i}", 2, f"T{i + 1 + (i < movers)}") for i in range(8)]
    captures = pd.DataFrame(rows, columns=["animal", "occasion", "trap"])
    survey = scr.Survey(TRAPS, captures, detector="proximity", occasions=3)
    assert expected in doubts(fit(scr.closed_scr(survey, HABITAT), **BRIEF))


def test_divergences_and_disagreeing_chains_are_reported():
    model = scr.closed_scr(SURVEY, HABITAT)
    with model:
        width = pm.Normal("width", 0, 6)
        pm.Normal("funnel", 0, pm.math.exp(width), shape=3)
    found = doubts(fit(model, target_accept=0.4, **BRIEF))
    assert "divergences" in found
    assert "R-hat" in found


def with_covariates(**trap_covariates):
    traps = scr.Traps(TRAPS.ids, TRAPS.xy, covariates=trap_covariates)
    animals = {"sex": ["F"] * SURVEY.n_animals, "mass": np.arange(SURVEY.n_animals)}
    return scr.Survey(
        traps, SURVEY.captures, detector="proximity", occasions=5, animal_covariates=animals
    )


COVER = np.arange(36.0)
HOLED = xr.DataArray([[1.0, 2], [np.nan, 3]], {"y": [-50, 200], "x": [-50, 200]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "~ covr"}, "'covr'.*Did you mean 'cover'"),
        ({"density": "~ cover"}, "density=.*'cover', which is not known"),
        ({"baseline": "~ gappy"}, "gappy, which is missing at trap T8"),
        ({"density": "~ height"}, "height, which is missing at x = "),
        ({"sigma": "~ cover + twice"}, "cover, twice cannot be told apart"),
        ({"baseline": "~ t + T"}, "cannot be told apart"),
        ({"baseline": "~ same"}, "same is always 1"),
        ({"baseline": "~ sex"}, "only values known are"),
        ({"sigma": "~ mass"}, "classes of animals"),
        ({"baseline": "~ log(cover)"}, r"log\(cover\) is not finite at trap T1"),
        ({"baseline": "~ b"}, "two meanings"),
        ({"baseline": "~ 0 + cover"}, "keep its intercept"),
        ({"baseline": "~ cover +"}, "cannot be read"),
        ({"baseline": "~ print(cover)"}, "cannot use print"),
        ({"density": "~ (1|session)"}, "two or more sessions"),
        ({"priors": {"sgima": 1}}, "no prior named 'sgima'.*Did you mean 'sigma'"),
        ({"priors": {"lam0": 1}}, "no prior named 'lam0'"),
        ({"detection": "gaussian"}, "one of"),
        ({"detection": lambda d, scale: d}, "takes the distance, then sigma"),
        ({"detection": lambda d, sigma, p0, z: d}, "takes 'z': give it a prior"),
        ({"max_n": 5}, "above the .* animals detected"),
        ({"spacing": 0.01}, "past the limit"),
        ({"habitat": scr.Habitat.around(TRAPS, 80_000)}, "buffer is in the traps' unit"),
        ({"habitat": scr.Habitat.rectangle(5000, 6000, 0, 100)}, "misses the traps"),
    ],
)
def test_errors_name_the_cause(options, message):
    gappy = np.where(COVER == 7, np.nan, COVER)
    survey = with_covariates(cover=COVER, gappy=gappy, twice=2 * COVER, same=COVER**0, b=COVER)
    with pytest.raises(ValueError, match=message):
        scr.closed_scr(survey, **{"habitat": HABITAT.with_covariates(height=HOLED), **options})


def test_a_sampler_that_never_moves_is_reported():
    with scr.closed_scr(SURVEY, HABITAT) as model:
        step = pm.Metropolis(scaling=1e6, tune=False, compile_kwargs={"mode": INTERPRETED})
    assert "never moved" in doubts(fit(model, step=step, draws=10, tune=0, chains=1))
