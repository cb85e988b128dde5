import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels.compat import groups_of
from support.data import shared_file
from support.fields import recursive, tiny_survey
from support.fits import (
    Z,
    assert_matches_reference,
    assert_recovers,
    assert_recovers_n,
    assert_same_posterior,
    doubts,
    fit,
)
from support.report import Report

pytestmark = pytest.mark.usefixtures("uncompiled")

NAMES = ["N", "mu", "psi", "theta"]
REFERENCE = {"mu": (-3.50, 0.23), "theta": (0.334, 0.042), "psi": (0.116, 0.045), "N": (22.4, 7.8)}
SMALL = {"ranges": [40, 70, 120], "max_n": 30}


@pytest.fixture(scope="module")
def square():
    files = (shared_file(f"simulated/gcr_square_{part}.csv") for part in ("traps", "captures"))
    model = scr.geostatistical_cr(scr.read_survey(*files, detector="proximity", occasions=5))
    return fit(model), recursive(model, proposals=20_000)


@pytest.fixture(scope="module")
def small():
    traps = scr.simulate.trap_grid(3, 3, 50)
    survey = scr.simulate.geostatistical(traps, N=15, mu=-2, theta=70, random_seed=1).survey
    return survey, recursive(scr.geostatistical_cr(survey, **SMALL), proposals=20_000)


def test_both_samplers_match_the_reference_and_each_other(square):
    tables = [scr.summary(idata) for idata in square]
    for table, idata in zip(tables, square, strict=True):
        for name, (mean, sd) in REFERENCE.items():
            assert_matches_reference(table.loc[name], mean, sd)
        assert doubts(idata) == ""
    assert_same_posterior(*tables, NAMES)
    assert tables[0].loc["N", "ess_bulk"] > 1000


def test_both_samplers_give_the_same_kind_of_result_without_density(square, tmp_path):
    for idata in square:
        scr.save(idata, tmp_path / "fit.nc")
        loaded = scr.load(tmp_path / "fit.nc")
        assert set(loaded.posterior.data_vars) == {*NAMES, "variance"}
        assert "no density" in loaded.posterior["N"].attrs["description"]
        assert loaded.log_likelihood["detections"].sizes["animal"] == 13
        assert loaded.posterior.attrs["integration_error"] < 0.1
        assert scr.summary(loaded).equals(scr.summary(idata))


def test_the_report_gives_the_prior_of_theta_though_it_is_summed_out(small, tmp_path):
    assert "theta ~ discrete, over the ranges" in Report(small[1], tmp_path).text["methods"]


def test_latent_form_agrees_and_maps_the_same_space_use(small):
    survey, integrated = small
    latent = fit(scr.latent_geostatistical_cr(survey, **SMALL), draws=1000, tune=300)
    assert_same_posterior(scr.summary(latent), scr.summary(integrated), NAMES)
    assert "theta_index" not in latent.posterior
    draws, animal = 300, survey.animals[1]
    first, second = (
        scr.space_use(f, animal, spacing=30, draws=draws) for f in (latent, integrated)
    )
    error = np.hypot(first["sd"], second["sd"]) / np.sqrt(draws)
    assert (abs(first["mean"] - second["mean"]) < Z * error).all()


def test_plain_pymc_and_the_recursive_sampler_honour_an_edit(small):
    survey, unedited = small
    with scr.geostatistical_cr(survey, **SMALL) as model:
        pm.Potential("edit", -2 * (model["mu"] + 6 * model["psi"]))
    options = {"nuts_sampler": "pymc", "chains": 2, "cores": 1, "progressbar": False}
    plain = pm.sample(1000, tune=300, model=model, random_seed=1, **options)
    table = scr.summary(plain)
    assert_same_posterior(table, scr.summary(recursive(model, proposals=20_000)), ["mu", "psi"])

    mu, psi = (unedited.posterior[name].to_numpy().ravel() for name in ("mu", "psi"))
    weights = np.exp(-2 * (mu + 6 * psi))
    weights /= weights.sum()
    expected = weights @ psi
    error = np.hypot(np.linalg.norm(weights * (psi - expected)), table.loc["psi", "mcse_mean"])
    assert abs(table.loc["psi", "mean"] - expected) < Z * error < abs(psi.mean() - expected)


def test_one_seed_gives_the_same_draws_and_few_proposals_warn(small):
    survey, enough = small
    model = scr.geostatistical_cr(survey, **SMALL)
    with pytest.warns(scr.FitWarning) as caught:
        first = scr.sample_recursive(model, draws=200, proposals=200, random_seed=3)
    assert any("Raise proposals" in str(warning.message) for warning in caught)
    assert "proposals" not in doubts(enough)
    again = recursive(model, draws=200, proposals=200, random_seed=3)
    xr.testing.assert_equal(groups_of(first)["posterior"], groups_of(again)["posterior"])


def test_recovers_truth_with_logit_matern_effort_and_estimated_variance():
    traps, form = scr.simulate.trap_grid(4, 4, 50), {"link": "logit", "kernel": "matern32"}
    truth = {"N": 30, "mu": -4.0, "theta": 80, "variance": 4.0}
    effort = np.resize([0.5, 1, 2, 0, 1], 16)
    study = scr.simulate.geostatistical(traps, **truth, **form, effort=effort, random_seed=1)
    model = scr.geostatistical_cr(
        study.survey,
        **form,
        ranges=[45, 80, 140],
        priors={"variance": pm.InverseGamma.dist(3, 6)},
        integration_draws=512,
    )
    idata = recursive(model, proposals=10_000, draws=500)
    assert_recovers(scr.summary(idata), truth)
    assert "table" not in doubts(idata)


@pytest.fixture(scope="module")
def informative():
    """A quarter of 300 animals are missed, so the number detected is no answer."""
    traps = scr.simulate.trap_grid(3, 2, 50)
    return scr.simulate.geostatistical(traps, N=300, mu=-1.95, theta=40, occasions=6, random_seed=1)


@pytest.mark.parametrize("builder", [scr.geostatistical_cr, scr.latent_geostatistical_cr])
@pytest.mark.recovery("geostatistical_cr", "latent_geostatistical_cr")
def test_recovers_abundance_and_fits_its_own_data(informative, builder):
    model = builder(informative.survey, ranges=[40], max_n=400)
    idata = fit(model, draws=200, tune=100, chains=1)
    table = scr.summary(idata)
    assert_recovers_n(table.loc["N"], 300)
    assert informative.survey.n_animals < 300 - Z * table.loc["N", "sd"]
    assert_recovers(table, {"mu": -1.95})
    assert (scr.goodness_of_fit(model, idata, draws=100, random_seed=1)["p_value"] > 0.02).all()


def test_goodness_of_fit_flags_a_missing_trap_covariate():
    grid, lure = scr.simulate.trap_grid(3, 2, 50), np.array([1.0, 0, 0, 1, 0, 1])
    traps = scr.Traps(grid.ids, grid.xy, covariates={"lure": lure})
    rng = np.random.default_rng(1)
    covariance = np.exp(-((cdist(grid.xy, grid.xy) / 40) ** 2))
    fields = rng.multivariate_normal(-2.4 + 1.5 * lure, covariance, 60)
    animal, trap, occasion = np.nonzero(fields[..., None] > rng.normal(size=(60, 6, 5)))
    captures = pd.DataFrame({"animal": animal, "occasion": occasion + 1, "trap": grid.ids[trap]})
    survey = scr.Survey(traps, captures, detector="proximity", occasions=5)
    options = {"ranges": [40], "max_n": 90}

    def judged(model):
        idata = fit(model, draws=60, tune=80, chains=1)
        return scr.goodness_of_fit(model, idata, draws=100, random_seed=1), idata

    for builder in (scr.geostatistical_cr, scr.latent_geostatistical_cr):
        wrong = judged(builder(survey, **options))[0]
        assert wrong.loc["trap", "p_value"] < 0.02
    right, idata = judged(scr.latent_geostatistical_cr(survey, baseline="~ lure", **options))
    assert (right.loc[["animal", "both"], "p_value"] > 0.02).all()
    # These traps' totals are more uneven than 99% of those that the true values give, so their
    # p-value is rightly small. The lure still explains most of the discrepancy.
    assert right.loc["trap", "observed"] < wrong.loc["trap", "observed"] / 2
    assert_recovers(scr.summary(idata), {"baseline_coef[lure]": 1.5, "baseline_intercept": -2.4})


def test_recursive_sampler_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="a model from geostatistical_cr"):
        scr.sample_recursive(scr.latent_geostatistical_cr(tiny_survey()))
    model = scr.geostatistical_cr(tiny_survey(), ranges=[50])
    with pytest.raises(ValueError, match="proposals at least draws"):
        scr.sample_recursive(model, proposals=10)
    with model:
        pm.Bernoulli("switch", 0.5)
    with pytest.raises(ValueError, match="all continuous"):
        scr.sample_recursive(model)


def test_the_default_grid_of_theta_is_refined_for_a_large_study_and_a_users_is_not():
    """A distant trap makes the default steps 29 m, as a wide array does."""
    near = scr.simulate.trap_grid(4, 4, 50).xy
    traps = scr.Traps(range(17), np.vstack([near, [1200, 0]]))
    truth = {"N": 150, "mu": -1.5, "theta": 100, "occasions": 8, "random_seed": 1}
    survey = scr.simulate.geostatistical(traps, **truth).survey
    options = {"max_n": 300, "table_nodes": 6, "integration_draws": 256}
    idata = fit(scr.geostatistical_cr(survey, **options), draws=500)
    theta, settings = idata.posterior["theta"], json.loads(idata.posterior.attrs["settings"])
    assert "theta" not in doubts(idata)
    assert np.unique(theta, return_counts=True)[1].max() < 0.7 * theta.size
    assert_recovers(scr.summary(idata), {"theta": 100})
    # The prior is still flat.
    ranges, prior = np.array(settings["ranges"]), np.array(settings["range_prior"])
    assert len(ranges) > 20
    np.testing.assert_allclose(prior / np.gradient(ranges), prior[-1] / np.diff(ranges)[-1])
    coarse = fit(scr.geostatistical_cr(survey, ranges=[60, 100, 140], **options), draws=500)
    assert "grid of theta is too coarse" in doubts(coarse)


def test_the_default_grid_of_theta_reaches_down_to_a_short_range():
    near = scr.simulate.trap_grid(4, 4, 50).xy
    traps = scr.Traps(range(17), np.vstack([near, [2400, 0]]))
    truth = {"N": 60, "mu": -1.5, "theta": 70, "occasions": 8, "random_seed": 1}
    survey = scr.simulate.geostatistical(traps, **truth).survey
    idata = fit(scr.geostatistical_cr(survey, table_nodes=6, integration_draws=256), draws=500)
    assert "theta" not in doubts(idata)
    assert_recovers(scr.summary(idata), {"theta": 70})
