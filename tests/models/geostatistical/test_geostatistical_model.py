from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg, special, stats
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels.parts import family_of
from support.fields import (
    EFFORT,
    TRIANGLE,
    field_grid,
    fit_at,
    history_probability,
    log_likelihood,
    quadrature,
    tiny_survey,
)
from support.fits import Z, doubts

RANGES = [30.0, 80.0]
POINT = {"mu": -1.7, "psi": 0.4, "variance": 1.0}
# The tiny table's integration error is below 0.01, which test_table_reports_its_errors checks.
TOLERANCE = Z * 0.01


def tiny_model(survey=None, **options):
    defaults = {"ranges": RANGES, "max_n": 20, "integration_draws": 1024}
    return scr.geostatistical_cr(survey or tiny_survey(), **defaults | options)


def coefficients(model):
    return family_of(model).table.coefficients


@pytest.mark.parametrize(
    ("link", "n_distribution", "variance"),
    [("probit", "binomial", 1.0), ("logit", "poisson", 2.0), ("probit", "binomial", 0.7)],
)
def test_likelihood_is_equation_5(link, n_distribution, variance):
    survey, theta_prior = tiny_survey(effort=EFFORT), stats.expon(scale=40)
    priors = {"theta": pm.Exponential.dist(1 / 40)}
    priors["variance"] = pm.InverseGamma.dist(6, 4) if variance == 0.7 else variance
    model = tiny_model(survey, link=link, n_distribution=n_distribution, priors=priors)
    expected = 0
    for theta in RANGES:
        seen, missed = quadrature(survey, -1.7, variance, theta, link)
        chance = 0.4 * (1 - missed)
        n = stats.binom(20, chance) if n_distribution == "binomial" else stats.poisson(20 * chance)
        weight = theta_prior.pdf(theta) / theta_prior.pdf(RANGES).sum()
        expected += weight * np.prod(seen / (1 - missed)) * n.pmf(4)
    found = log_likelihood(model, **POINT | {"variance": variance})
    assert found == pytest.approx(np.log(expected), abs=TOLERANCE)


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_latent_likelihood_is_equation_4_with_membership_summed_out(link):
    survey, white = tiny_survey(effort=EFFORT), np.random.default_rng(1).normal(size=(7, 3))
    model = scr.latent_geostatistical_cr(
        survey, link=link, ranges=RANGES, max_n=7, priors={"variance": pm.InverseGamma.dist(3, 2)}
    )
    fields = -1.7 + white @ linalg.sqrtm(1.5 * np.exp(-((cdist(TRIANGLE, TRIANGLE) / 80) ** 2)))
    seen = [history_probability(survey, a, fields, link)[i] for i, a in enumerate("abcd")]
    unseen = 0.6 + 0.4 * history_probability(survey, None, fields[4:], link)
    found = log_likelihood(model, **POINT | {"variance": 1.5}, theta_index=1, white_noise=white)
    assert found == pytest.approx(np.log(0.4**4 * np.prod(seen) * np.prod(unseen)))


@pytest.mark.parametrize("rule", ["binomial", "poisson", "paper"])
def test_abundance_theta_and_log_likelihood_have_their_exact_conditionals(rule):
    survey, size, psi = tiny_survey(), 20_000, 0.7
    model = tiny_model(**{"abundance" if rule == "paper" else "n_distribution": rule})
    fit = fit_at(model, size, **POINT | {"psi": psi})
    theta, unseen = fit.posterior["theta"].to_numpy(), fit.posterior["N"].to_numpy() - 4
    log_posterior = []
    for value in RANGES:
        seen, q = quadrature(survey, -1.7, 1, value)
        fields, weights = field_grid(TRIANGLE, -1.7, 1, value)
        own = psi * history_probability(survey, None, fields)
        expected = {
            "binomial": stats.binom(16, psi * q / (psi * q + 1 - psi)),
            "poisson": stats.poisson(20 * psi * q),
            "paper": stats.poisson(16 * weights @ (own / (own + 1 - psi))),
        }[rule]
        draws = unseen[theta == value]
        assert abs(draws.mean() - expected.mean()) < Z * expected.std() / np.sqrt(len(draws))
        assert abs(draws.std() / expected.std() - 1) < Z / np.sqrt(len(draws))
        stored = fit.log_likelihood["detections"].to_numpy()[theta == value][0]
        np.testing.assert_allclose(stored, np.log(seen / (1 - q)), atol=TOLERANCE)
        rest = -20 * psi * (1 - q) if rule == "poisson" else 16 * np.log1p(-psi * (1 - q))
        log_posterior.append(np.log(seen).sum() + rest)
    share = special.softmax(log_posterior)[0]
    assert abs(np.mean(theta == RANGES[0]) - share) < Z * 0.5 / np.sqrt(size) + TOLERANCE / 4


def test_table_reports_its_errors():
    fit = fit_at(tiny_model(), **POINT)
    assert 0 < fit.posterior.attrs["integration_error"] < 0.01
    assert 0 < fit.posterior.attrs["interpolation_error"] < 0.005
    assert "table" not in doubts(fit)
    coarse = fit_at(tiny_model(table_nodes=4, table_width=3), **POINT)
    assert "Raise table_nodes" in doubts(coarse)
    assert "Raise table_width" in doubts(fit_at(tiny_model(), **POINT | {"mu": -7}))
    assert "table" not in doubts(
        fit_at(tiny_model(table_width=2, table_nodes=20), **POINT | {"mu": -7})
    )


def test_few_integration_draws_warn():
    traps = scr.simulate.trap_grid(5, 5, 50)
    survey = scr.simulate.geostatistical(
        traps, N=60, mu=-3, theta=80, occasions=20, random_seed=1
    ).survey
    model = scr.geostatistical_cr(survey, ranges=[80], integration_draws=16)
    assert "Raise integration_draws" in doubts(fit_at(model, **POINT | {"mu": -3}))


def test_doubts_about_the_bound_the_grid_and_the_data():
    model = tiny_model()
    assert "Raise max_n" in doubts(fit_at(model, **POINT | {"psi": 0.99}))
    assert "max_n" not in doubts(fit_at(model, **POINT))
    assert "few spatial recaptures (3)" in doubts(fit_at(model, **POINT))
    traps = scr.simulate.trap_grid(4, 4, 50)
    survey = scr.simulate.geostatistical(traps, N=20, mu=-1.7, theta=150, random_seed=1).survey
    short = doubts(fit_at(scr.geostatistical_cr(survey, ranges=[20, 40]), **POINT))
    assert "theta is at the largest value allowed, 40" in short
    coarse = doubts(fit_at(scr.geostatistical_cr(survey, ranges=[20, 150, 3000]), **POINT))
    assert "Give finer ranges" in coarse
    assert "Extend ranges" not in coarse


@pytest.mark.parametrize("fixed", [True, False])
def test_table_widens_to_reach_a_prior_far_from_the_data(fixed):
    model = tiny_model(priors={"mu": -7.0 if fixed else pm.Normal.dist(-7, 0.1)})
    assert "table" not in doubts(fit_at(model, **POINT | {"mu": -7}))


def test_flat_priors_are_accepted():
    priors = {"mu": pm.Flat.dist(), "variance": pm.HalfFlat.dist()}
    model = tiny_model(priors=priors, integration_draws=64, table_nodes=5)
    assert np.isfinite(log_likelihood(model, **POINT))


def test_every_executor_gives_the_same_table():
    expected = coefficients(tiny_model())
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(1)):
        with executor:
            np.testing.assert_array_equal(coefficients(tiny_model(executor=executor)), expected)


def test_metres_and_kilometres_agree():
    in_km = tiny_survey(np.array(TRIANGLE) / 1000, unit="km")
    metres, km = (scr.geostatistical_cr(s, integration_draws=64) for s in (tiny_survey(), in_km))
    assert log_likelihood(km, **POINT) == pytest.approx(log_likelihood(metres, **POINT), abs=1e-4)
    theta = [fit_at(model, **POINT).posterior["theta"] for model in (metres, km)]
    np.testing.assert_allclose(theta[0], 1000 * theta[1])
    assert [one.attrs["units"] for one in theta] == ["m", "km"]


def test_own_kernel_is_used():
    own = tiny_model(kernel=lambda distance, theta: np.exp(-distance / theta))
    np.testing.assert_array_equal(coefficients(own), coefficients(tiny_model(kernel="matern12")))
    assert not np.allclose(coefficients(own), coefficients(tiny_model()))


@pytest.mark.parametrize("detector", ["multi", "count"])
def test_other_detectors_are_fitted_as_proximity_with_a_warning(detector):
    captures = tiny_survey().captures.drop_duplicates(["animal", "occasion"])
    traps, options = tiny_survey().traps, {"detector": "proximity", "occasions": 4}
    expected = coefficients(tiny_model(scr.Survey(traps, captures, **options)))
    captures["count"] = 3 if detector == "count" else 1
    with pytest.warns(scr.DataWarning, match=detector):
        model = tiny_model(scr.Survey(traps, captures, **options | {"detector": detector}))
    np.testing.assert_array_equal(coefficients(model), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "cubic"}, "kernel must be"),
        ({"kernel": lambda d, theta: 2 * np.exp(-d / theta)}, "1 at distance 0"),
        ({"kernel": lambda d, theta: 1.0}, "each element"),
        ({"kernel": lambda d, theta: np.where(d > 0, -0.9, 1)}, "negative eigenvalue"),
        ({"link": "log"}, "link must be"),
        ({"ranges": [0, 10]}, "positive distances"),
        ({"ranges": np.arange(1, 200)}, "1 to 100"),
        ({"max_n": 3}, "4 animals"),
        ({"n_distribution": "normal"}, "n_distribution"),
        ({"abundance": "rough"}, "abundance"),
        ({"priors": {"sigma": 1}}, "no prior named"),
        ({"priors": {"variance": 0}}, "must be positive"),
        ({"priors": {"theta": 30}}, "not both"),
        ({"priors": {"theta": pm.Uniform.dist(100, 200)}}, "excludes all"),
        ({"priors": {"theta": lambda name: pm.Gamma(name, 2, 1)}}, "values in ranges"),
        ({"table_nodes": 1000}, "table_nodes"),
        ({"executor": 4}, "executor"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tiny_model(**options)


def test_unsuitable_surveys_are_refused():
    def survey(n_traps, n_animals):
        captures = pd.DataFrame({"animal": range(n_animals), "occasion": 1, "trap": "T1"})
        traps = scr.simulate.trap_grid(n_traps, 1, 10)
        return scr.Survey(traps, captures, detector="proximity", occasions=2)

    for sizes, message in [
        ((20_000, 5), "limit of 400"),
        ((5, 501), "limit of 500"),
        ((5, 0), "No animal"),
        ((1, 5), "one spot"),
    ]:
        with pytest.raises(scr.DataError, match=message):
            scr.geostatistical_cr(survey(*sizes))
    with pytest.raises(scr.DataError, match="limit of 50,000"):
        scr.latent_geostatistical_cr(survey(10, 5), max_n=10**9)
    with pytest.raises(TypeError, match="one session"):
        scr.geostatistical_cr(scr.Sessions({"a": tiny_survey()}))
