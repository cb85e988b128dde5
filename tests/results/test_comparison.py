"""`compare` scores the animals' histories, in one table under either version of ArviZ."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import logsumexp

import scrmodels as scr
from scrmodels.compat import PYMC6, groups_of, make_fit
from support.fits import fit

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")
TRAPS = scr.simulate.trap_grid(4, 4, 20)
HABITAT = scr.Habitat.around(TRAPS, 45)


@pytest.fixture(scope="module")
def fits():
    sexes = {"sex": ["F", "M"] * 15}
    survey = scr.simulate.closed(
        TRAPS, HABITAT, N=30, sigma=12, p0=0.3, animal_covariates=sexes, random_seed=4
    ).survey
    models = {
        "free": scr.closed_scr(survey, HABITAT, classes="sex"),
        "wide": scr.closed_scr(survey, HABITAT, classes="sex", priors={"sigma": 17}),
    }
    return {name: fit(model, draws=100, tune=60) for name, model in models.items()}


def edited(idata, group, change):
    groups = groups_of(idata)
    return make_fit(groups | {group: change(groups[group])})


def test_the_table_is_unrounded_and_has_the_same_columns_everywhere(fits):
    table = scr.compare(fits)
    assert list(table) == [
        *("rank", "elpd_diff", "dse", "p_worse", "diag_diff", "diag_elpd", "p", "elpd", "se"),
        *("weight", "warning", "elpd_loo", "p_loo", "scale"),
    ]
    assert list(table.index) == ["free", "wide"]
    for name, idata in fits.items():
        values = idata.log_likelihood["detections"].to_numpy().reshape(200, -1)
        unsmoothed = (np.log(200) - logsumexp(-values, axis=0)).sum()
        assert table.loc[name, "elpd"] == pytest.approx(unsmoothed, abs=0.3)
    assert table.loc["wide", "elpd_diff"] == pytest.approx(np.diff(table["elpd"])[0])
    if PYMC6:
        theirs = az.compare(fits, round_to="none")
        pd.testing.assert_frame_equal(table[list(theirs)], theirs, check_dtype=False)


def test_added_data_are_not_what_is_compared(fits):
    collars = xr.DataArray(np.full((2, 100, 3), -50.0), dims=("chain", "draw", "collar"))
    both = edited(fits["free"], "log_likelihood", lambda group: group.assign(collars=collars))
    pd.testing.assert_frame_equal(scr.compare(fits | {"free": both}), scr.compare(fits))
    replaced = edited(both, "log_likelihood", lambda group: group[["collars"]])
    with pytest.raises(ValueError, match=r"'free' has no likelihood by animal, only .* collars"):
        scr.compare(fits | {"free": replaced})


@pytest.mark.parametrize("cut", [{"draw": slice(1, None, 2)}, {"chain": 0}, {"chain": [0]}])
def test_thinned_and_sliced_fits_are_compared(fits, cut):
    table = scr.compare(fits | {"free": fits["free"].isel(**cut)})
    np.testing.assert_allclose(table["elpd"], scr.compare(fits)["elpd"], atol=1.5)


@pytest.mark.parametrize(
    ("group", "change", "message"),
    [
        ("log_likelihood", lambda g: g.isel(animal=slice(1, None)), "different detections"),
        ("survey", lambda g: g.assign(effort=g["effort"] * 2), "different detections or effort"),
        ("survey", lambda g: g.assign_attrs(detector="count"), "and one count"),
        (
            "survey",
            lambda g: g.assign(animal_covariate_0=g["animal_covariate_0"].roll(animal=1)),
            "a different sex",
        ),
    ],
)
def test_likelihoods_of_other_events_are_refused(fits, group, change, message):
    with pytest.raises(ValueError, match=message):
        scr.compare(fits | {"wide": edited(fits["wide"], group, change)})
