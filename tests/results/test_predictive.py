"""Predictive simulation for every model, goodness of fit, and comparison by left-out animals."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy.special import logsumexp

import scrmodels as scr
from scrmodels.compat import groups_of
from scrmodels.engine.numpy_mode import SIMPLIFIED
from scrmodels.studies import calibration
from support.fits import fit
from support.slow_scr import log_history, rectangle_points

TRAPS = scr.simulate.trap_grid(6, 6, 30)
HABITAT = scr.Habitat.rectangle(-65, 215, -65, 215)
SHORT = {"draws": 150, "tune": 100}
# The level at which the manual tells users to see a misfit.
FLAGGED = 0.05


def simulated(seed=1, **options):
    options = {"N": 90, "sigma": 18, "p0": 0.25, "occasions": 6} | options
    return scr.simulate.closed(TRAPS, HABITAT, random_seed=seed, **options).survey


@pytest.mark.parametrize(
    "name", ["augmented_scr", "strauss_scr", "spatial_count", "distance_count"]
)
def test_centres_that_start_on_a_trap_have_a_gradient(name):
    scenario = calibration.scenarios()[name]
    study = scenario.simulate(0)
    model = scenario.build(study)
    with pytensor.config.change_flags(mode=SIMPLIFIED):
        point, gradient = model.initial_point(), model.compile_dlogp([model["s"]])
    point["s"][0] = study.survey.traps.xy[0]
    assert np.isfinite(gradient(point)).all()


@pytest.fixture(scope="module")
def shy():
    """Bears that come back to a trap that has had them, fitted without and with that response."""
    survey = simulated(p0=0.12, bk=2.5)
    models = {name: scr.closed_scr(survey, HABITAT, baseline=name) for name in ("~ 1", "~ bk")}
    return models, {name: fit(model, **SHORT) for name, model in models.items()}


def p_values(model, idata):
    return scr.goodness_of_fit(model, idata, draws=150, random_seed=1)["p_value"]


def test_a_missing_response_is_flagged_and_the_true_model_passes(shy):
    models, fits = shy
    assert p_values(models["~ 1"], fits["~ 1"])["both"] < FLAGGED
    assert p_values(models["~ bk"], fits["~ bk"]).min() > FLAGGED / 3


@pytest.mark.parametrize(
    ("by", "p0"),
    [
        ("animal", np.resize([0.04, 0.04, 0.85], 120)[:, None, None]),
        ("trap", np.resize([0.01, 0.01, 0.7, 0.01, 0.7], 36)[:, None]),
    ],
)
def test_unmodelled_differences_are_flagged(by, p0):
    model = scr.closed_scr(simulated(N=120, p0=p0, sigma=22), HABITAT)
    assert p_values(model, fit(model, **SHORT))[by] < FLAGGED


def test_simulation_refuses_what_it_cannot_honour(shy):
    models, fits = shy
    with pytest.raises(ValueError, match="not of this model"):
        scr.simulate_from(models["~ 1"], fits["~ bk"])
    model = scr.augmented_scr(simulated(N=20), HABITAT)
    with model:
        pm.Potential("on_sigma", -model["sigma"])
    with pytest.raises(ValueError, match="'on_sigma' changes the prior"):
        scr.simulate_from(model)
    model = scr.augmented_scr(simulated(N=20), HABITAT)
    with model:
        pm.Potential("on_centres", model["s"].sum())
    with pytest.raises(ValueError, match="'on_centres' involves the latent animals"):
        scr.simulate_from(model)


def test_an_animals_likelihood_is_conditional_on_its_being_detected(shy):
    models, fits = shy
    survey, draw = (
        scr.parts.family_of(models["~ 1"]).about.survey,
        fits["~ 1"].posterior.isel(chain=0, draw=0),
    )
    points, _ = rectangle_points(HABITAT)

    def hazard(d, *_):
        return -np.log1p(-float(draw["p0"]) * np.exp(-(d**2) / (2 * float(draw["sigma"]) ** 2)))

    y = np.zeros((survey.n_animals, 6, 36), int)
    y[survey.records[:3]] = 1
    seen = -np.expm1(log_history(survey, 0 * y[0], 6, points, hazard)).sum()
    slow = [logsumexp(log_history(survey, h, 6, points, hazard)) - np.log(seen) for h in y[:6]]
    ours = groups_of(fits["~ 1"])["log_likelihood"]["detections"][0, 0, :6]
    np.testing.assert_allclose(ours, slow, atol=0.02)


def test_loo_prefers_the_true_model(shy):
    _, fits = shy
    assert list(scr.compare(fits).index) == list(az.compare(fits).index) == ["~ bk", "~ 1"]
    assert np.asarray(az.loo(fits["~ bk"], pointwise=True).pareto_k).max() < 0.7


def test_comparisons_that_mean_nothing_are_refused(shy):
    brief = {"draws": 15, "tune": 30}
    sexed = simulated(N=30, animal_covariates={"sex": ["F", "M"] * 15})
    plain = fit(scr.closed_scr(sexed, HABITAT), **brief)
    for other, message in (
        (shy[1]["~ 1"], "different detections"),
        (fit(scr.closed_scr(sexed, HABITAT, sigma="~ sex"), **brief), "classes='sex'"),
        (fit(scr.augmented_scr(sexed, HABITAT), **brief), "no likelihood by animal"),
    ):
        with pytest.raises(ValueError, match=message):
            scr.compare({"plain": plain, "other": other})
