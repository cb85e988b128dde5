"""The sampler against importance sampling of a tiny study, and the checks of a fit."""

import numpy as np
import pymc as pm
import pytest
from scipy.special import expit

import scrmodels as scr
from scrmodels.compat import groups_of
from support.fits import Z, doubts, fit
from support.strauss_oracle import (
    HABITAT,
    MAX_N,
    RANGES,
    UNCOMPILED,
    WET_SHARE,
    close_pairs,
    halfnormal,
    history_chance,
    tiny_survey,
)

SURVEY = tiny_survey()
WEIGHTS = [0.2, 0.3, 0.5]
PRIORS = {
    "sigma": pm.Uniform.dist(3, 9),
    "lam0": pm.Gamma.dist(3, 4),
    "psi": pm.Beta.dist(3, 2),
    "b": pm.Categorical.dist(WEIGHTS),
}
NAMES = ["N", "sigma", "lam0", "presence", "psi", "a", "b"]


def build(priors=(), **options):
    settings = {"ranges": RANGES, "max_n": MAX_N, "progressbar": False}
    return scr.strauss_scr(SURVEY, HABITAT, priors=PRIORS | dict(priors), **settings | options)


def weighted_prior_draws(thinned=False, rule="odds", size=120_000):
    rng = np.random.default_rng(5)
    draws = {
        "sigma": rng.uniform(3, 9, size),
        "lam0": rng.gamma(3, 1 / 4, size),
        "psi": rng.beta(3, 2, size),
        "presence": rng.random(size),
        "a": rng.uniform(0, 3, size),
        "b": rng.choice(RANGES, size, p=WEIGHTS),
        "density_intercept": rng.normal(0, 1.5, size),
        "density_coef[wet]": rng.normal(0, 1.5 / np.sqrt(WET_SHARE * (1 - WET_SHARE)), size),
    }
    s = HABITAT.random_points(size * MAX_N, rng).reshape(size, MAX_N, 2)
    potential = rng.random((size, MAX_N)) < draws["psi"][:, None]
    wet = (s[..., 0] < 12) - WET_SHARE
    kept = expit(draws["density_intercept"][:, None] + draws["density_coef[wet]"][:, None] * wet)
    kept = kept if thinned else np.ones_like(kept)
    z = potential & (rng.random((size, MAX_N)) < kept)
    # The two detected animals are members, which has this prior probability.
    z[:, :2] = potential[:, :2] = True
    weight = draws["psi"] ** 2 * kept[:, 0] * kept[:, 1]
    table = scr.strauss_table(HABITAT, ranges=RANGES, max_n=MAX_N, progressbar=False)
    constant = table.log_constant(potential.sum(axis=1), draws["a"], draws["b"])
    weight *= np.exp(-draws["a"] * close_pairs(s, draws["b"], potential) - constant)
    for i in range(MAX_N):
        curve = halfnormal(SURVEY, s[:, i], draws["sigma"], draws["lam0"])
        weight *= np.where(z[:, i], history_chance(SURVEY, i, rule, curve, draws["presence"]), 1)
    return draws | {"N": z.sum(axis=1), "N_potential": potential.sum(axis=1)}, weight


def assert_agrees(idata, draws, weight, names):
    table = scr.summary(idata)
    weight = weight / weight.sum()
    for name in names:
        mean = weight @ draws[name]
        error = np.hypot(np.linalg.norm(weight * (draws[name] - mean)), table["mcse_mean"][name])
        assert abs(table["mean"][name] - mean) < Z * error, name
        assert error < 0.1 * table["sd"][name], name


@pytest.fixture(scope="module")
def reference():
    return weighted_prior_draws()


def test_plain_pymc_samples_the_posterior(reference):
    options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
    idata = pm.sample(800, tune=50, model=build(), random_seed=1, **options, **UNCOMPILED)
    assert groups_of(idata)["sample_stats"]["kernel_accepted"].mean() > 0.99
    assert_agrees(idata, *reference, NAMES)


def test_an_added_potential_changes_the_posterior_as_it_should(reference):
    with build() as model:
        pm.Potential("belief", -0.12 * model["N"] * model["b"] * model["a"] / 3)
        pm.Potential("more", 0.5 * model["N"])
    draws, weight = reference
    edited = weight * np.exp(-0.12 * draws["N"] * draws["b"] * draws["a"] / 3 + 0.5 * draws["N"])
    idata = fit(model, draws=1200, tune=100, chains=1, **UNCOMPILED)
    assert_agrees(idata, draws, edited, NAMES)
    with pytest.raises(AssertionError):
        assert_agrees(idata, draws, weight, ["a"])


def test_the_thinned_posterior():
    idata = fit(build(density="~ wet", spacing=3), draws=600, tune=50, chains=1, **UNCOMPILED)
    names = [*NAMES, "N_potential", "density_intercept", "density_coef[wet]"]
    assert_agrees(idata, *weighted_prior_draws(thinned=True), names)
    assert "Lower spacing" not in doubts(idata)


def test_a_users_curve_is_sampled_beside_the_kernel():
    def curve(distance, sigma, lam0):
        return lam0 * pm.math.exp(-0.5 * (distance / sigma) ** 2)

    idata = fit(build(detection=curve), draws=1200, tune=150, chains=1, **UNCOMPILED)
    assert_agrees(idata, *weighted_prior_draws(rule="multi"), NAMES)


def quick(model, **options):
    return fit(model, **{"draws": 30, "tune": 10, "chains": 1, **UNCOMPILED, **options})


def test_one_seed_gives_the_same_draws_and_they_can_be_saved(tmp_path):
    model = build()
    first, second = quick(model), quick(model)
    assert groups_of(first)["posterior"].equals(groups_of(second)["posterior"])
    scr.save(first, tmp_path / "fit.nc")
    assert scr.summary(scr.load(tmp_path / "fit.nc")).equals(scr.summary(first))
    assert "Raise max_n" in doubts(first)
    present = first.posterior["N_present"]
    assert present.sel(period="1").min() >= 2
    assert (present.sel(period="2") < first.posterior["N"]).all(), "One animal is dead by then."


def test_changed_models_and_sliced_fits_work():
    model = build(density="~ wet", spacing=3, baseline="~ T")
    for changed in (model.copy(), pm.do(model, {"a": 1.0}), pm.observe(model, {"presence": 0.7})):
        idata = quick(changed, draws=10, tune=5)
        assert idata.sample_stats["kernel_accepted"].mean() > 0.98
        (study,) = scr.simulate_from(changed, idata.isel(draw=slice(0, None, 3)), draws=1)
        assert study.survey.n_animals <= study.truth["N"] <= MAX_N
    odds = scr.predict(idata, "lam0", {"T": 1})["mean"][0]
    assert 0 < scr.predict(idata, "detection", {"T": 1, "distance": 0})["mean"][0] < odds
    with pytest.raises(ValueError, match="not log-linear"):
        scr.predict(idata, "D", {"wet": 1})


def test_a_short_radius_and_coarse_cells_are_noticed():
    priors = {"a": 0, "density_coef": 6.0}
    found = doubts(quick(build(priors, radius=8, density="~ wet", spacing=8)))
    assert "Raise radius" in found
    assert "Lower spacing" in found
