"""The manual's edits recover simulated truth, mix well, and are followed by all after the fit."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels import parts
from support.editing import edited
from support.fits import Z, assert_recovers, assert_same_posterior, doubts, fit

TRAPS = scr.simulate.trap_grid(6, 6, 30)
HABITAT = scr.Habitat.rectangle(-65, 215, -65, 215)
SURVEY = scr.simulate.closed(TRAPS, HABITAT, N=70, sigma=18, lam0=0.3, random_seed=1).survey
SHORT = {"draws": 200, "tune": 100}
HAZARD = {"detection": "hazard_halfnormal"}
FLAGGED = 0.05
OWN_SIGMA = 'on_detection.parameter("sigma", prior)'


def counted(rates, seed, draw=None):
    """A count survey of 120 animals, from their `rates(offsets to the traps)`, made here alone."""
    rng = np.random.default_rng(seed)
    rate = rates(HABITAT.random_points(120, rng)[:, None] - TRAPS.xy, rng)[..., None].repeat(5, 2)
    y = rng.poisson(rate) if draw is None else draw(rate, rng)
    animal, trap, occasion = np.nonzero(y)
    captures = {
        "animal": animal,
        "occasion": occasion + 1,
        "trap": TRAPS.ids[trap],
        "count": y[y > 0],
    }
    return scr.Survey(TRAPS, pd.DataFrame(captures), detector="count", occasions=5)


def circular(offsets, sigma=18):
    return 0.4 * np.exp(-0.5 * (offsets**2).sum(axis=2) / sigma**2)


def assert_sound(idata, truth):
    """Shipped models of this size have an ESS of over half their draws, and each edit a quarter."""
    table = scr.summary(idata)
    assert_recovers(table, truth)
    assert table.loc[list(truth), "ess_bulk"].min() > idata.posterior["N"].size / 4
    for setting in ("mesh", "radius", "tabulated", "does not depend"):
        assert setting not in doubts(idata)
    return table


def p_value(model, idata, by):
    return scr.goodness_of_fit(model, idata, draws=100, random_seed=1)["p_value"][by]


def detections(studies):
    return np.array([study.survey.records.times.sum() for study in studies])


def ellipse(survey, **accuracy):
    near = parts.Neighbours(survey, HABITAT, **accuracy)
    with pm.Model() as model:
        D, lam0 = pm.LogNormal("D", 2.5, 1), pm.LogNormal("lam0", -1, 1)
        sigma = pm.LogNormal("sigma", 3, 0.5, shape=2)
        hazard = lam0 * pt.exp(-0.5 * ((near.dx / sigma[0]) ** 2 + (near.dy / sigma[1]) ** 2))
        parts.observe_marked(near, density=D, hazard=hazard)
    return model


def test_elliptical_home_ranges():
    survey = counted(lambda offsets, _: circular(offsets * (18 / 24, 18 / 13)), 1)
    model = ellipse(survey, spacing=8, radius=110)
    idata = fit(model, **SHORT)
    table = assert_sound(idata, {"N": 120, "sigma[0]": 24, "sigma[1]": 13, "lam0": 0.4})
    assert table.loc["sigma[0]", "lower"] > table.loc["sigma[1]", "upper"]

    (study,) = scr.simulate_from(model, idata, draws=1, random_seed=1)
    records = study.survey.records
    centres = study.truth["centre"].loc[study.survey.animals].to_numpy()
    squares = ((TRAPS.xy[records.trap] - centres[records.animal]) ** 2).mean(axis=0)
    assert squares[0] > 2 * squares[1]
    with pytest.raises(ValueError, match="depends on more than the distance"):
        scr.predict(idata, "detection", {"distance": 10})


@pytest.mark.parametrize(
    ("accuracy", "expected"),
    [({"spacing": 28}, "mesh is too coarse"), ({"spacing": 10, "radius": 52}, "radius")],
)
def test_a_hazard_by_pair_has_its_accuracy_checked(accuracy, expected):
    assert expected in doubts(fit(ellipse(SURVEY, **accuracy), draws=30, tune=50))


def test_negative_binomial_counts():
    survey = counted(
        lambda offsets, _: circular(offsets),
        2,
        lambda rate, rng: rng.poisson(rate * rng.gamma(0.3, 1 / 0.3, rate.shape)),
    )
    counts = (
        "parts.CountsFrom(lambda rate: pm.NegativeBinomial.dist(mu=rate, alpha=model['alpha']))"
    )
    build = edited(
        scr.closed_scr,
        ("        # What the", "        pm.LogNormal('alpha', 0, 1)\n        # What the"),
        ("parts.DETECTORS[near.detector]", counts),
    )
    model, poisson = build(survey, HABITAT), scr.closed_scr(survey, HABITAT)
    idata = fit(model, **SHORT)
    assert_sound(idata, {"N": 120, "alpha": 0.3, "sigma": 18, "lam0": 0.4})
    assert p_value(model, idata, "both") > FLAGGED / 3
    assert p_value(poisson, fit(poisson, **SHORT), "both") < FLAGGED


def test_a_random_effect_of_trap():
    effects = np.random.default_rng(0).normal(0, 0.8, len(TRAPS))
    survey = counted(lambda offsets, _: circular(offsets) * np.exp(effects), 3)
    idata = fit(scr.closed_scr(survey, HABITAT, baseline="~ (1|trap)"), draws=250, tune=200)
    table = assert_sound(idata, {"N": 120, "sigma": 18})
    assert_recovers(table, {"baseline_trap_sd": 0.8})
    found = table.loc[[f"baseline_trap_effect[{trap}]" for trap in TRAPS.ids]]
    assert np.corrcoef(found["mean"], effects)[0, 1] > 0.7
    assert found["r_hat"].notna().all()
    best, worst = TRAPS.ids[[found["mean"].argmax(), found["mean"].argmin()]]
    lam0 = scr.predict(idata, "lam0", {"trap": [best, worst]})
    assert lam0["lower"][0] > scr.predict(idata, "lam0")["median"][0] > lam0["median"][1]


def test_a_users_own_variable_by_trap_is_summarised_and_checked():
    with scr.closed_scr(SURVEY, HABITAT) as model:
        model.add_coord("trap", TRAPS.ids)
        pm.Normal("seen", pm.Normal("quality", dims="trap"), 1, observed=np.zeros(len(TRAPS)))
    idata = fit(model, draws=20, tune=30)
    assert "quality[T36]" in scr.summary(idata).index
    assert "for quality[T" in doubts(idata)


def test_a_sigma_for_each_animal():
    survey = counted(
        lambda offsets, rng: circular(offsets, 15 * rng.lognormal(0, 0.3, (120, 1))), 4
    )
    idata = fit(scr.closed_scr(survey, HABITAT, sigma="~ (1|animal)"), draws=150, tune=80)
    table = assert_sound(idata, {"N": 120, "sigma": 15, "sigma_animal_sd": 0.3})
    assert table.loc["sigma_animal_sd", "lower"] > 0.1


def test_a_users_distances():
    survey = counted(lambda offsets, _: circular(np.abs(offsets).sum(axis=2, keepdims=True), 26), 5)
    model = scr.closed_scr(
        survey, HABITAT, distance=lambda near: cdist(near.mesh.xy, TRAPS.xy, "cityblock"), spacing=8
    )
    idata = fit(model, **SHORT)
    table = assert_sound(idata, {"N": 120, "sigma": 26, "lam0": 0.4})
    assert table.loc["sigma", "lower"] > 26 / np.sqrt(2)
    assert scr.predict(idata, "sigma")["mean"][0] == pytest.approx(table.loc["sigma", "mean"])


def test_sigma_from_density_by_session():
    sizes = {"sparse": 40, "dense": 160}
    sigmas = {name: 55 / np.sqrt(n / HABITAT.area * 1e4) for name, n in sizes.items()}
    surveys = {
        name: scr.simulate.closed(
            TRAPS, HABITAT, N=n, sigma=sigmas[name], lam0=0.4, random_seed=n
        ).survey
        for name, n in sizes.items()
    }
    build = edited(scr.closed_scr, (OWN_SIGMA, 'pm.LogNormal("k", 4, 1) / pt.sqrt(D)'))
    idata = fit(build(scr.Sessions(surveys), HABITAT, density="~ session", **HAZARD), **SHORT)
    assert_sound(idata, {"k": 55, "N[sparse]": 40, "N[dense]": 160})
    curve = scr.predict(idata, "detection", {"session": list(sizes), "distance": 30})
    posterior = idata.posterior
    by_hand = -np.expm1(
        -posterior["lam0"] * np.exp(-0.5 * 30**2 * posterior["D"] / posterior["k"] ** 2)
    )
    assert curve["mean"].to_numpy() == pytest.approx(
        by_hand.mean(["chain", "draw"]).to_numpy(), rel=2e-3
    )


def test_a_variable_that_an_edit_leaves_over_is_reported_and_never_predicted():
    after = "parameters['sigma'] = pm.LogNormal('k', 4, 1) / pt.sqrt(D)\n\n        def hazard"
    idata = fit(edited(scr.closed_scr, ("def hazard", after))(SURVEY, HABITAT), draws=30, tune=50)
    assert "likelihood does not depend on sigma" in doubts(idata)
    with pytest.raises(ValueError, match="likelihood does not use it"):
        scr.predict(idata, "sigma")


def test_a_scaled_hazard_is_the_one_simulated_and_predicted():
    build = edited(scr.closed_scr, ("return curve.hazard", "return pt.exp(-5.0) * curve.hazard"))
    fixed = {"D": 9.0, "sigma": 18.0, "lam0": 3.0}
    plain, lower = (
        detections(
            scr.simulate_from(one(SURVEY, HABITAT, priors=fixed, **HAZARD), draws=40, random_seed=1)
        )
        for one in (scr.closed_scr, build)
    )
    rates = 3 * np.exp(-5) * np.exp(-0.5 * (cdist(HABITAT.mesh(4).xy, TRAPS.xy) / 18) ** 2)
    expected = 9 * 16e-4 * 5 * -np.expm1(-rates).sum()
    assert abs(lower.mean() - expected) < Z * lower.std() / np.sqrt(40)
    assert plain.mean() > 20 * expected

    # With its prior moved to match, it is the shipped model with lam0 in another unit.
    shipped, ours = (
        fit(one(SURVEY, HABITAT, priors={"lam0": pm.LogNormal.dist(mean, 1)}, **HAZARD), **SHORT)
        for one, mean in ((scr.closed_scr, -1), (build, 4))
    )
    assert_same_posterior(scr.summary(shipped), scr.summary(ours), ["N", "sigma"])
    height = scr.predict(ours, "detection", {"distance": 0})["mean"][0]
    assert height == pytest.approx(
        float(-np.expm1(-np.exp(-5) * ours.posterior["lam0"]).mean()), rel=1e-4
    )
    with pytest.raises(ValueError, match="hazard is not what its named parameters"):
        scr.predict(ours, "lam0")


def test_a_density_that_is_not_the_variable_d_is_reported_apart(tmp_path):
    near = parts.Neighbours(SURVEY, HABITAT)
    with pm.Model() as model:
        D, sigma = pm.LogNormal("D", 1, 1), pm.LogNormal("sigma", 3, 0.5)
        pm.Deterministic("N", D * 7)
        density = D * (1 + 2 * (near.mesh.xy[:, 0] > 75))
        parts.observe_marked(
            near, density=density, hazard=lambda d: 0.3 * pt.exp(-0.5 * (d / sigma) ** 2)
        )
    idata = fit(model, draws=30, tune=50)
    posterior = idata.posterior
    np.testing.assert_allclose(posterior["D_mean"], 2 * posterior["D"], rtol=0.05)
    np.testing.assert_allclose(posterior["N_in_model"], 7 * posterior["D"])
    assert (posterior["N"] >= SURVEY.n_animals).all()
    with pytest.raises(ValueError, match="density is not what"):
        scr.predict(idata, "D")
    scr.write_report(idata, tmp_path / "report.html")
    assert (
        f"Density is {posterior['D_mean'].median():.3g}" in (tmp_path / "report.html").read_text()
    )


def test_a_hazard_is_read_once_whatever_later_becomes_of_its_variables():
    near, models = parts.Neighbours(SURVEY, HABITAT), []
    for value in (10.0, 30.0):
        with pm.Model() as model:
            sigma = pm.Deterministic("sigma", pt.constant(value))
            parts.observe_marked(near, density=9, hazard=lambda d: pt.exp(-0.5 * (d / sigma) ** 2))  # noqa: B023
        models.append(model)
    narrow, wide = (detections(scr.simulate_from(m, draws=10, random_seed=1)) for m in models)
    assert wide.min() > 2 * narrow.max()
