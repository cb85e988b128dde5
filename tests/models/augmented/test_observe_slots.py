"""Models of a user's own on `observe_slots`, and copies of the released `augmented_scr`."""

from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import scrmodels as scr
from scrmodels import parts
from support import fits

pytestmark = pytest.mark.usefixtures("uncompiled")

TRAPS = scr.simulate.trap_grid(5, 5, 20)
HABITAT = scr.Habitat.around(TRAPS, 45)
EFFORT = np.tile(np.random.default_rng(0).choice([0, 1, 2], (25, 2)), 2)
SURVEY = scr.simulate.closed(
    TRAPS, HABITAT, N=30, sigma=12, lam0=0.5, detector="count", effort=EFFORT, occasions=4,
    random_seed=1,
).survey  # fmt: skip
SLOTS = 70
RELEASED = (Path(__file__).parents[2] / "released" / "augmented.txt").read_text()
QUICK = {"draws": 30, "tune": 30, "chains": 1}


def bell(near, sigma, lam0):
    return lam0 * pt.exp(-0.5 * (near.distance / sigma) ** 2)


def build(hazard=bell, detector=lambda: None, radius=np.inf, **options):
    with pm.Model() as model:
        psi, start = pm.Beta("psi", 2, 2), parts.starting_centres(SURVEY, HABITAT)
        z, s = parts.latent_centres(HABITAT, psi, SLOTS, start)
        near = parts.SlotTraps(SURVEY, s, radius=radius)
        sigma, lam0 = pm.LogNormal("sigma", 2.5, 0.3), pm.LogNormal("lam0", -1, 3)
        rate = hazard(near, sigma, parts.start_at(lam0, 0.5))
        parts.observe_slots(near, z, HABITAT, hazard=rate, detector=detector(), **options)
    return model


def overdispersed():
    alpha = pm.Gamma("alpha", 2, 1)
    return parts.CountsFrom(lambda rate: pm.NegativeBinomial.dist(mu=rate, alpha=alpha))


def counts(model, idata=None, draws=20):
    studies = scr.simulate_from(model, idata, draws=draws, random_seed=1)
    return np.concatenate([study.survey.records.times for study in studies])


def accepted(idata):
    """The share of full-length runs that is accepted."""
    return float(
        (idata.sample_stats["kernel_accepted"] * idata.sample_stats["kernel_length"]).mean()
    )


@pytest.mark.parametrize("radius", [np.inf, 500])
def test_a_users_detector_gives_the_slow_density(radius):
    model = pm.do(build(detector=overdispersed, radius=radius), {"alpha": 0.7})
    point = model.initial_point() | {"lam0_log__": np.array(0.0), "sigma_log__": np.log(15.0)}
    point["z"][-5:] = 1
    y = np.zeros((SLOTS, *EFFORT.shape))
    y[SURVEY.records.animal, SURVEY.records.trap, SURVEY.records.occasion] = SURVEY.records.times
    squares = ((point["s"][:, None] - TRAPS.xy) ** 2).sum(axis=-1)
    mean = np.exp(-squares / (2 * 15**2))[..., None] * EFFORT
    slow = stats.nbinom.logpmf(y, 0.7, 0.7 / (0.7 + mean))[point["z"] == 1].sum()
    assert model.compile_logp([model["histories"]])(point) == pytest.approx(slow)


def test_the_step_and_the_replicates_follow_a_users_detector():
    model = build(detector=overdispersed)
    assert accepted(fits.fit(model, **QUICK)) > 0.95
    fixed = {"sigma": 12.0, "lam0": 0.5}
    rare, even = (counts(pm.do(model, fixed | {"alpha": alpha})) for alpha in (0.05, 1e4))
    assert rare.mean() > 2 * even.mean()


def test_the_step_and_the_replicates_follow_an_edited_hazard():
    model = build(lambda *given: bell(*given) * np.exp(-5))
    idata = fits.fit(model, draws=100, tune=60, chains=1)
    assert accepted(idata) > 0.95
    fits.assert_recovers(scr.summary(idata), {"lam0": 0.5 * np.exp(5), "N": 30})
    assert counts(model, idata).sum() / 20 == pytest.approx(SURVEY.records.times.sum(), rel=0.3)
    assert scr.predict(idata, "detection", {"distance": 0})["mean"][0] < 0.6


def test_each_slots_own_variables_are_drawn_afresh():
    def some_shy(near, sigma, lam0):
        return pm.Bernoulli("bold", 0.5, dims="individual")[:, None] * bell(near, sigma, lam0)

    with pytest.warns(scr.FitWarning, match="PyMC's own steps"):
        model = pm.do(build(some_shy), {"psi": 0.999, "sigma": 1e3, "lam0": 1.0})
    seen = [one.survey.n_animals for one in scr.simulate_from(model, draws=20, random_seed=1)]
    assert abs(np.mean(seen) - SLOTS / 2) < fits.Z * np.sqrt(SLOTS / 4 / 20)


def test_a_hazard_with_a_direction_is_checked_and_not_predicted():
    def ellipse(near, sigma, lam0):
        return lam0 * pt.exp(-0.5 * ((near.dx / sigma) ** 2 + (1.02 * near.dy / sigma) ** 2))

    model = build(ellipse, curve=parts.detection_function(None, "count"))
    idata = fits.fit(model, **QUICK)
    assert "buffer" not in fits.doubts(idata)
    assert "buffer" in fits.doubts(fits.fit(pm.do(model, {"sigma": 30.0}), **QUICK))
    with pytest.raises(ValueError, match="more than the distance"):
        scr.predict(idata, "detection", {"distance": 0})


def test_a_detector_of_another_kind_is_refused():
    with pytest.raises(ValueError, match="cannot have made a survey with count"):
        build(detector=lambda: parts.DETECTORS["multi"])


def released(old="", new=""):
    assert old in RELEASED
    names = {}
    exec(RELEASED.replace(old, new), names)
    return names["augmented_scr"](SURVEY, HABITAT, max_n=SLOTS)


def test_a_released_copy_is_the_same_model_with_the_same_step():
    copy, ours = released(), scr.augmented_scr(SURVEY, HABITAT, max_n=SLOTS)
    point = ours.initial_point()
    assert copy.compile_logp()(point) == pytest.approx(ours.compile_logp()(point))
    idata = fits.fit(copy, **QUICK)
    assert accepted(idata) > 0.99
    assert list(idata.posterior["animal"]) == list(SURVEY.animals)
    assert len(scr.predict(idata, "detection", {"distance": [0, 10]})) == 2


def test_an_edit_of_a_released_copy_is_followed_or_refused():
    fixed = {"psi": 0.5, "sigma": 12.0}
    lowered = released("log_histories(log_hazard,", "log_histories(log_hazard - 5,")
    same = counts(pm.do(released(), fixed | {"lam0": 0.5}))
    np.testing.assert_array_equal(counts(pm.do(lowered, fixed | {"lam0": 0.5 * np.exp(5)})), same)
    assert accepted(fits.fit(lowered, **QUICK)) > 0.95
    for old, new in [
        ("switch(z, as_member,", "switch(z, as_member / 2,"),
        ("log_histories(log_hazard, survey, max_n)", "-pt.exp(log_hazard).sum(axis=1)"),
    ]:
        edited = released(old, new)
        with pytest.raises(ValueError, match="involves the latent animals"):
            scr.simulate_from(edited, fits.fit(edited, draws=3, tune=0, chains=1))
