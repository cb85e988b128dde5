"""What follows a fit answers from the model's graph, as the user left it."""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg, special
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels.compat import groups_of, make_fit
from support.fields import (
    EFFORT,
    TRIANGLE,
    edited,
    field_grid,
    fit_at,
    history_probability,
    log_likelihood,
    quadrature,
    recursive,
    tiny_survey,
)
from support.fits import Z, doubts, fit

pytestmark = pytest.mark.usefixtures("uncompiled")

SURVEY = tiny_survey(effort=EFFORT)
MAX_N, REPLICATES = 400, 12
POINT = {"mu": -1.2, "psi": 0.6, "variance": 1.0}
WHITE = np.random.default_rng(1).normal(size=(MAX_N, 3))
INTEGRATED, LATENT = scr.geostatistical_cr, scr.latent_geostatistical_cr
HAZARD = "study.link.hazard(field + offset)"
FIELD = "field = mu + "


def built(builder, *edit, survey=SURVEY, **options):
    if edit:
        builder = edited(inspect.getsource(inspect.getmodule(builder)), builder.__name__, *edit)
    return builder(survey, **{"ranges": [50], "max_n": MAX_N} | options)


def fitted(model, **values):
    if "white_noise" in model.named_vars:
        values["white_noise"] = WHITE
    return fit_at(model, 40, **POINT | values)


def assert_detects(studies, mu, *, variance=1.0, theta=50, scale=1.0, psi=0.6):
    """The number of animals detected, against quadrature. `scale` multiplies the hazard."""
    fields, weights = field_grid(TRIANGLE, mu, variance, theta)
    chance = psi * (1 - weights @ history_probability(SURVEY, None, fields) ** scale)
    slots = MAX_N * len(studies)
    share = sum(study.survey.n_animals for study in studies) / slots
    assert abs(share - chance) < Z * np.sqrt(chance * (1 - chance) / slots)


def replicates(model, idata):
    return scr.simulate_from(model, idata, draws=REPLICATES, random_seed=1)


@pytest.mark.parametrize("builder", [INTEGRATED, LATENT])
def test_replicates_use_the_users_kernel(builder):
    def far_reaching(distance, theta):
        return np.exp(-((distance / (10 * theta)) ** 2))

    fixed = {"mu": -1.2, "psi": 0.6}
    model = built(builder, kernel=far_reaching, priors={"variance": pm.Uniform.dist(0.99, 1.01)})
    assert_detects(replicates(model, fitted(model)), -1.2, theta=500)
    assert_detects(replicates(pm.do(model, fixed), None), -1.2, theta=500)


def test_replicates_use_each_draws_theta():
    for model, values in [
        (built(LATENT, ranges=[5, 500]), {"theta_index": 1}),
        (built(INTEGRATED, ranges=[5, 500]), {}),
    ]:
        idata = fitted(model, **values)
        posterior = groups_of(idata)["posterior"]
        posterior = posterior.assign(theta=0 * posterior["theta"] + 500)
        studies = replicates(model, make_fit(groups_of(idata) | {"posterior": posterior}))
        assert_detects(studies, -1.2, theta=500)
        assert len(studies[0].truth["field"]) == studies[0].truth["N"]


def test_a_poisson_number_detected_has_a_poisson_population():
    model = built(INTEGRATED, n_distribution="poisson", max_n=20)
    studies = scr.simulate_from(model, fitted(model, psi=0.99), draws=20, random_seed=1)
    assert max(study.truth["N"] for study in studies) > 20


def test_an_edited_hazard_changes_abundance_and_replicates_and_is_not_mapped():
    model = built(LATENT, HAZARD, f"{HAZARD} * pt.exp(-2)")
    idata = fitted(model)
    assert_detects(replicates(model, idata), -1.2, scale=np.exp(-2))
    fields = -1.2 + WHITE[4:] @ linalg.sqrtm(np.exp(-((cdist(TRIANGLE, TRIANGLE) / 50) ** 2)))
    missed = 0.6 * history_probability(SURVEY, None, fields) ** np.exp(-2)
    membership, unseen = missed / (missed + 0.4), idata.posterior["N"].to_numpy() - 4
    error = np.sqrt(membership @ (1 - membership) / unseen.size)
    assert abs(unseen.mean() - membership.sum()) < Z * error
    with pytest.raises(ValueError, match="cannot be mapped"):
        scr.space_use(idata)


def test_an_effect_of_each_individual_is_drawn_afresh_and_left_out_of_the_summary():
    own = 'pm.Normal("boldness", 0, 1, dims="individual")[:, None]'
    model = built(LATENT, FIELD, f"{FIELD}{own} + ", ranges=[1e6])
    idata = fitted(model, boldness=np.full(MAX_N, 5.0))
    assert_detects(replicates(model, idata), -1.2, variance=2, theta=1e6)
    assert set(scr.summary(idata).index) == {"N", "mu", "psi", "variance", "theta"}


@pytest.mark.parametrize(
    "edit",
    [
        (FIELD, f"{FIELD}[0.0, 1.0, 0.0] * pt.ones(3) + "),
        ('pm.Normal("white_noise",', 'pm.StudentT("white_noise", nu=3,'),
    ],
)
def test_a_field_that_kriging_does_not_describe_is_not_mapped(edit):
    with pytest.raises(ValueError, match="cannot be mapped"):
        scr.space_use(fitted(built(LATENT, *edit)))


def test_the_integrated_form_follows_an_edited_mean():
    model = built(INTEGRATED, "tabulate(study, mu,", "tabulate(study, mu - 1,")
    idata = fitted(model)
    assert_detects(replicates(model, idata), -2.2)
    with pytest.raises(ValueError, match="cannot be mapped"):
        scr.space_use(idata)


def test_an_edit_after_integration_changes_abundance_and_is_not_simulated():
    edit = "(table.log_hazard)", "(table.log_hazard - 5)"
    model = built(INTEGRATED, *edit)
    idata = fitted(model)
    missed = 0.6 * quadrature(SURVEY, -1.2, 1, 50)[1] ** np.exp(-5)
    chance, unseen = missed / (missed + 0.4), idata.posterior["N"].to_numpy() - 4
    assert abs(unseen.mean() / 396 - chance) < Z * 0.5 / np.sqrt(396 * unseen.size)
    with pytest.raises(ValueError, match="after the fields were integrated out"):
        replicates(model, idata)
    with pytest.raises(ValueError, match="cannot be mapped"):
        scr.space_use(idata)
    with pytest.raises(AssertionError, match="abundance='paper' needs fields"):
        fitted(built(INTEGRATED, *edit, abundance="paper"))


@pytest.mark.parametrize("builder", [INTEGRATED, LATENT])
@pytest.mark.parametrize("transform", [pm.do, pm.observe])
def test_transformed_models_are_fitted_and_a_slice_of_the_fit_is_used(builder, transform):
    model = transform(built(builder, max_n=10).copy(), {"mu": -3.0})
    with model:
        pm.Normal("extra", model["psi"], 1, observed=0.5)
    idata = fit(model, draws=30, tune=30, chains=1)
    assert (idata.posterior["mu"] == -3).all()
    sliced = idata.isel(draw=slice(5, None, 3))
    assert scr.space_use(sliced, "a", spacing=40)["mean"].mean() < 0.5
    assert {study.truth["mu"] for study in replicates(model, sliced)} == {-3}
    assert len(scr.goodness_of_fit(model, sliced, draws=10, random_seed=1)) == 3
    options = {"model": model, "extend_inferencedata": False, "progressbar": False}
    psi = idata.posterior["psi"].to_numpy()
    np.testing.assert_allclose(
        pm.compute_log_likelihood(idata, **options)["extra"],
        -0.5 * (psi - 0.5) ** 2 - 0.5 * np.log(2 * np.pi),
    )


def test_the_recursive_sampler_takes_a_model_from_do():
    idata = recursive(pm.do(built(INTEGRATED), {"psi": 0.0125}), proposals=500, draws=100)
    assert "failure" not in idata.posterior.attrs
    assert idata.posterior["N"].mean() < 4 + 0.0125 * MAX_N + 1


def test_do_fixes_theta_by_its_index_alone():
    model = built(LATENT, ranges=[30, 80])
    idata = fitted(pm.do(model, {"theta_index": 1}))
    assert (idata.posterior["theta"] == 80).all()
    assert "Extend ranges" not in doubts(idata)
    assert "Extend ranges" in doubts(fitted(model, theta_index=1))
    with pytest.raises(ValueError, match=r"Fixing theta changes nothing.*theta_index"):
        fit(pm.do(model, {"theta": 80.0}))


def test_a_table_for_one_variance_refuses_another():
    with pytest.raises(ValueError, match="table is for one variance"):
        fit(pm.do(built(INTEGRATED), {"variance": 2.0}))


@pytest.mark.parametrize("formula", ["~ x", "~ x + T"])
def test_baseline_shifts_the_mean_by_trap_and_occasion(formula):
    slopes = np.array([0.02, -0.4])[: formula.count("+") + 1]
    priors = {"baseline_coef": pm.Normal.dist(0, 1)}
    model = built(LATENT, baseline=formula, max_n=7, priors=priors)
    covariates = np.stack(np.broadcast_arrays(np.array(TRIANGLE)[:, :1], np.arange(4)), axis=-1)
    offset = covariates[..., : len(slopes)] @ slopes
    offset -= np.average(offset, weights=EFFORT)
    fields = -1.2 + WHITE[:7] @ linalg.sqrtm(np.exp(-((cdist(TRIANGLE, TRIANGLE) / 50) ** 2)))
    missed = special.ndtr(-fields[..., None] - offset) ** EFFORT
    missed[3, :, 2:] = 1  # Animal d had died.
    animal, occasion, trap, _ = SURVEY.records
    missed[animal, trap, occasion] = 1 - missed[animal, trap, occasion]
    histories = 0.6 * missed.prod(axis=(1, 2))
    expected = np.log(histories[:4]).sum() + np.log(histories[4:] + 0.4).sum()
    values = POINT | {"white_noise": WHITE[:7], "baseline_coef": slopes}
    assert log_likelihood(model, **values) == pytest.approx(expected)
    idata = fit_at(model, **values)
    assert json.loads(idata.posterior.attrs["settings"])["baseline"] == formula
    assert scr.space_use(idata, "a", spacing=40)["utilisation"].sum() == pytest.approx(1)


def test_a_random_effect_of_trap_is_summarised_and_simulated():
    model = built(LATENT, baseline="~ (1|trap)")
    idata = fitted(model, baseline_trap_sd=2.0, baseline_trap_scaled=np.array([0.0, -9, 1]))
    assert scr.summary(idata).loc["baseline_trap_effect[C]", "mean"] == 2
    captures = pd.concat(study.survey.captures for study in replicates(model, idata))
    assert set(captures["trap"]) == {"A", "C"}


def test_baseline_refuses_what_it_cannot_hold():
    with pytest.raises(scr.DataError, match="'bk', which is not known"):
        built(LATENT, baseline="~ bk")
    long = scr.Survey(SURVEY.traps, SURVEY.captures, detector="proximity", occasions=2000)
    with pytest.raises(scr.DataError, match="2,400,000 hazards"):
        built(LATENT, survey=long, baseline="~ T")


def released(*edit):
    source = (Path(__file__).parents[2] / "released" / "geostatistical_latent.txt").read_text()
    return edited(source, "latent_geostatistical_cr", *edit)(SURVEY, ranges=[5, 50], max_n=MAX_N)


def test_a_released_copy_is_todays_model():
    old, new = released(), built(LATENT, ranges=[5, 50])
    values = POINT | {"white_noise": WHITE, "theta_index": 1}
    assert log_likelihood(old, **values) == pytest.approx(log_likelihood(new, **values))
    fits = [fitted(model, theta_index=1) for model in (old, new)]
    # The report describes only our own builder's model.
    assert fits[0].posterior.attrs | {"description": ""} == fits[1].posterior.attrs | {
        "description": ""
    }
    assert fits[0].posterior["N"].equals(fits[1].posterior["N"])
    assert_detects(replicates(old, fits[0]), -1.2)
    assert "mean" in scr.space_use(fit(old, draws=5, tune=5, chains=1), "a", spacing=40)


def test_an_edit_to_a_released_copy_is_followed_or_refused():
    shifted = released(FIELD, "field = mu - 1 + ")
    assert_detects(replicates(shifted, fitted(shifted, theta_index=1)), -2.2)
    assert len(replicates(shifted, None)) == REPLICATES
    for hazard in ("study.link.hazard(field) * np.exp(-5)", "pt.exp(field - 5)"):
        model = released("study.link.hazard(field)", hazard)
        idata = fitted(model, theta_index=1)
        assert idata.posterior["N"].mean() > 0.55 * MAX_N
        with pytest.raises(ValueError, match="simulation cannot follow"):
            replicates(model, idata)
        with pytest.raises(ValueError, match="cannot be mapped"):
            scr.space_use(idata)


@pytest.mark.parametrize("detector", ["multi", "count"])
def test_other_detectors_are_simulated_as_they_were_fitted(detector):
    captures = SURVEY.captures.drop_duplicates(["animal", "occasion"])
    captures["count"] = 3 if detector == "count" else 1
    survey = scr.Survey(SURVEY.traps, captures, detector=detector, occasions=4, effort=EFFORT)
    with pytest.warns(scr.DataWarning):
        model = built(INTEGRATED, survey=survey)
    studies = replicates(model, fitted(model))
    assert {study.survey.detector for study in studies} == {"proximity"}
    assert_detects(studies, -1.2)
