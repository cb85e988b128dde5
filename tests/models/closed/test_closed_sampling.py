"""Sampling closed_scr: recovery, users' edits, seeds, units, and the draws made afterwards."""

import os
import sys
import threading

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
import xarray as xr
from pytensor.raise_op import CheckAndRaise

import scrmodels as scr
from scrmodels.compat import groups_of
from scrmodels.survey.movement import rough_sigma
from support.fits import Z, assert_recovers, assert_recovers_n, assert_same_posterior, doubts, fit
from support.slow_scr import log_history, rectangle_points

TRAPS = scr.simulate.trap_grid(6, 6, 30)
HABITAT = scr.Habitat.rectangle(-80, 230, -80, 230)
STUDY = scr.simulate.closed(TRAPS, HABITAT, N=60, sigma=20, p0=0.25, random_seed=1)
SHORT = {"draws": 400, "tune": 80}


def build(**options):
    return scr.closed_scr(STUDY.survey, HABITAT, **options)


@pytest.fixture(scope="module")
def idata():
    return fit(build(), draws=800)


def test_the_truth_is_recovered_without_doubts(idata):
    assert_recovers(scr.summary(idata), {k: STUDY.truth[k] for k in ("N", "D", "sigma", "p0")})
    assert doubts(idata) == ""
    assert idata.posterior["D"].attrs["units"] == "animals per ha"


def test_plain_pymc_samples_the_same_posterior(idata):
    plain = pm.sample(
        400, model=build(), tune=400, chains=2, cores=1, random_seed=2, progressbar=False
    )
    assert_same_posterior(scr.summary(plain), scr.summary(idata), ["D", "sigma", "p0"])


def test_an_added_potential_reweights_the_posterior_and_n_with_it(idata):
    model = build()
    with model:
        pm.Potential("tilt", -0.5 * ((model["D"] - 4) / 2) ** 2)
    edited = scr.summary(fit(model, **SHORT))
    weights = np.exp(-0.5 * ((idata.posterior["D"].to_numpy().ravel() - 4) / 2) ** 2)
    worth = weights.sum() ** 2 / (weights**2).sum()
    for name in ("N", "D", "sigma"):
        expected = np.average(idata.posterior[name].to_numpy().ravel(), weights=weights)
        error = np.hypot(edited.loc[name, "mcse_mean"], edited.loc[name, "sd"] / np.sqrt(worth))
        assert abs(edited.loc[name, "mean"] - expected) < Z * error
    assert (
        edited.loc["N", "mean"]
        < scr.summary(idata).loc["N", "mean"] - Z * edited.loc["N", "mcse_mean"]
    )


def test_a_users_detection_function_is_the_one_used(idata):
    def twice_as_wide(distance, sigma, p0):
        return p0 * pt.exp(-0.5 * (distance / (2 * sigma)) ** 2)

    # Half of sigma, under the same prior, is the same model.
    centre = np.log(rough_sigma(STUDY.survey) / 2)
    priors = {"sigma": lambda name: pm.LogNormal(name, centre, 1)}
    table = scr.summary(fit(build(detection=twice_as_wide, priors=priors), **SHORT))
    table.loc["sigma", ["mean", "mcse_mean"]] *= 2
    assert_same_posterior(table, scr.summary(idata), ["N", "sigma", "p0"])


@pytest.mark.parametrize(
    "options", [{"cores": 2}, *({"cores": cores, "target_accept": 0.8} for cores in (1, 2))]
)
def test_an_error_in_a_users_term_reaches_the_user(options):
    caller = os.getpid(), threading.get_ident()

    class Failing(CheckAndRaise):
        def perform(self, node, inputs, outputs):
            if (os.getpid(), threading.get_ident()) != caller:
                raise ValueError("my own term")
            super().perform(node, inputs, outputs)

    with build() as model:
        pm.Potential("edit", Failing(ValueError)(-model["p0"], model["sigma"] > 0))
    with pytest.raises(ValueError, match="my own term"):
        fit(model, draws=10, tune=10, **options)


@pytest.mark.skipif(sys.platform != "linux", reason="Workers are forked on Linux alone")
def test_two_chains_on_two_cores_do_not_share_a_process(tmp_path):
    class Signing(CheckAndRaise):
        def perform(self, node, inputs, outputs):
            (tmp_path / str(os.getpid())).touch()
            super().perform(node, inputs, outputs)

    with build() as model:
        pm.Potential("edit", Signing(ValueError)(-model["p0"], model["sigma"] > 0))
    fit(model, draws=10, tune=10, cores=2)
    assert len({int(path.name) for path in tmp_path.iterdir()} - {os.getpid()}) == 2


def test_do_and_observe_give_the_posterior_of_a_fixed_parameter():
    known = scr.summary(fit(build(priors={"sigma": 25.0}), **SHORT))
    for transform in (pm.do, pm.observe):
        model = transform(build().copy(), {"sigma": np.float64(25)})
        idata = fit(model, **SHORT)
        assert_same_posterior(scr.summary(idata), known, ["N", "D", "p0"])
        assert scr.predict(idata, "detection", {"distance": 25})["mean"][0] == pytest.approx(
            float(idata.posterior["p0"].mean()) * np.exp(-0.5), rel=1e-3
        )


@pytest.mark.recovery("closed_scr")
def test_a_large_study_is_recovered_so_closely_that_a_quarter_would_show():
    traps = scr.simulate.trap_grid(10, 10, 30)
    habitat = scr.Habitat.around(traps, 60)
    study = scr.simulate.closed(traps, habitat, N=400, sigma=16, p0=0.35, random_seed=1)
    table = scr.summary(fit(scr.closed_scr(study.survey, habitat), draws=150, tune=80))
    assert_recovers_n(table.loc["N"], 400)


def test_one_seed_gives_the_same_draws_on_any_number_of_cores():
    # The classes' shares bring operations with inner graphs, which keep working values.
    sexes = {"sex": ["F", "M"] * 30}
    study = scr.simulate.closed(
        TRAPS, HABITAT, N=60, sigma=20, p0=0.25, animal_covariates=sexes, random_seed=1
    )
    model, brief = scr.closed_scr(study.survey, HABITAT, sigma="~ sex"), {"draws": 60, "tune": 50}
    first, again, other = (
        groups_of(fit(model, seed, cores=cores, **brief))
        for seed, cores in ((5, 1), (5, 2), (6, 1))
    )
    for group in ("posterior", "undetected", "density"):
        xr.testing.assert_equal(first[group], again[group])
    assert not first["posterior"]["N"].equals(other["posterior"]["N"])


def test_kilometres_give_the_same_answer(idata):
    traps = scr.Traps(TRAPS.ids, TRAPS.xy / 1000, unit="km")
    survey = scr.Survey(traps, STUDY.survey.captures, detector="proximity", occasions=5)
    habitat = scr.Habitat.rectangle(*np.array(HABITAT.bounds) / 1000)
    table = scr.summary(fit(scr.closed_scr(survey, habitat), **SHORT))
    table.loc["sigma", ["mean", "mcse_mean"]] *= 1000
    table.loc["D", ["mean", "mcse_mean"]] /= 100
    assert_same_posterior(table, scr.summary(idata), ["N", "D", "sigma", "p0"])


@pytest.mark.parametrize("max_n", [None, 90])
def test_n_and_centres_follow_their_exact_conditionals(max_n):
    fixed = {"sigma": 20.0, "p0": 0.25}
    idata = fit(build(priors=fixed, max_n=max_n), draws=1000, tune=100)
    points, hectares = rectangle_points(HABITAT, 150)
    survey, n = STUDY.survey, STUDY.survey.n_animals

    def chance(history):
        def hazard(d, *_):
            return -np.log1p(-0.25 * np.exp(-(d**2) / 800))

        return np.exp(log_history(survey, history, 5, points, hazard))

    missed = chance(np.zeros((5, 36), int))
    if max_n is None:
        mean = variance = idata.posterior["D"].to_numpy() * hectares * missed.sum()
    else:
        psi = idata.posterior["psi"].to_numpy()
        member = psi * missed.mean() / (psi * missed.mean() + 1 - psi)
        mean, variance = (max_n - n) * member, (max_n - n) * member * (1 - member)
    score = (idata.posterior["N"].to_numpy() - n - mean) / np.sqrt(variance)
    assert abs(score.mean()) < Z / np.sqrt(score.size)
    assert abs(score.std() - 1) < Z / np.sqrt(2 * score.size)

    y = np.zeros((n, 5, 36), int)
    y[survey.records[:3]] = 1
    totals = y.sum(axis=(1, 2))
    for animal in (totals.argmin(), totals.argmax()):
        weights = chance(y[animal])
        centre = np.average(points, 0, weights)
        spread = np.sqrt(np.average((points - centre) ** 2, 0, weights))
        draws = (
            idata.posterior["centre"].sel(animal=survey.animals[animal]).to_numpy().reshape(-1, 2)
        )
        assert (abs(draws.mean(axis=0) - centre) < Z * spread / np.sqrt(len(draws))).all()
        assert (abs(draws.std(axis=0) / spread - 1) < Z / np.sqrt(2 * len(draws))).all()

    strip = shapely.box(-80, -80, -40, 230)
    unseen = groups_of(idata)["undetected"]["position"].to_numpy()
    share = missed[points[:, 0] < -80 + 19 * 310 / 150].sum() / missed.sum()
    observed = (unseen[:, 0] < -80 + 19 * 310 / 150).mean()
    assert abs(observed - share) < Z * np.sqrt(share * (1 - share) / len(unseen))
    assert scr.abundance(idata, strip).loc["N", "mean"] < idata.posterior["N"].mean()


def test_maps_and_regions_add_up_to_n(idata):
    table, surface = scr.summary(idata), scr.density_map(idata)
    totals = (surface * surface["area"]).sum()
    assert float(totals["realised_mean"]) == pytest.approx(
        table.loc["N", "mean"], abs=Z * table.loc["N", "mcse_mean"]
    )
    assert float(totals["expected_mean"]) == pytest.approx(
        table.loc["D", "mean"] * HABITAT.area / 1e4
    )
    halves = [shapely.box(-80, -80, 60, 230), shapely.box(60, -80, 230, 230)]
    west, east = (scr.abundance(idata, half).loc["N", "mean"] for half in halves)
    assert west + east == pytest.approx(table.loc["N", "mean"])
    with pytest.warns(scr.DataWarning, match="outside the fitted habitat"):
        scr.abundance(idata, shapely.box(0, 0, 1000, 1000))
    with pytest.raises(scr.DataError, match="outside the habitat"):
        scr.abundance(idata, shapely.box(900, 900, 1000, 1000))
