"""Builders that the first release told users to copy still run. Never change tests/released."""

from pathlib import Path

import numpy as np
import pymc as pm
import pytest

import scrmodels as scr
from scrmodels.inference.record import priors_text
from support.editing import at_some_point, defined
from support.fits import Z, assert_recovers, assert_same_posterior, doubts, fit
from support.small_survey import HABITAT as SMALL
from support.small_survey import make_survey

TRAPS = scr.simulate.trap_grid(5, 5, 30)
HABITAT = scr.Habitat.around(TRAPS, 70)
SURVEY = scr.simulate.closed(TRAPS, HABITAT, N=40, sigma=18, p0=0.3, random_seed=1).survey
FIELDS = scr.simulate.geostatistical(
    scr.simulate.trap_grid(2, 2, 50), N=8, mu=-1, theta=40, random_seed=1
).survey
SESSIONS = scr.Sessions({"a": make_survey("multi", 1), "b": make_survey("multi", 2, columns=3)})


def released(file, name, *changes):
    source = (Path(__file__).parents[1] / "released" / f"{file}.txt").read_text(encoding="utf-8")
    return defined(source, name, changes)


@pytest.mark.parametrize(
    ("survey", "options"),
    [
        (make_survey("count"), {"max_n": 60, "detection": "hazard_rate"}),
        (
            make_survey("proximity"),
            {"baseline": "~ cover + bk", "sigma": "~ sex + h2", "density": "~ x"},
        ),
        (
            make_survey("proximity"),
            {"classes": "sex", "priors": {"sigma": pm.Gamma.dist(mu=15, sigma=2)}},
        ),
        (SESSIONS, {"sigma": "~ session", "density": "~ y + (1|session)", "detection": "cloglog"}),
    ],
)
def test_a_copy_of_closed_scr_is_todays_model(survey, options):
    copy, ours = (
        one(survey, SMALL, **options) for one in (released("closed", "closed_scr"), scr.closed_scr)
    )
    assert priors_text(copy) == priors_text(ours)
    assert scr.parts.family_of(copy).about.settings == scr.parts.family_of(ours).about.settings
    assert at_some_point(copy)[0] == pytest.approx(at_some_point(ours)[0], abs=1e-5)


@pytest.mark.parametrize(
    ("file", "name", "arguments", "options"),
    [
        ("closed", "closed_scr", (SURVEY, HABITAT), {"max_n": 90}),
        ("augmented", "augmented_scr", (SURVEY, HABITAT), {"max_n": 90}),
        (
            "geostatistical_latent",
            "latent_geostatistical_cr",
            (FIELDS,),
            {"max_n": 12, "ranges": [40.0]},
        ),
    ],
)
def test_each_copy_fits_as_todays_builder_does(file, name, arguments, options, tmp_path):
    model = released(file, name)(*arguments, **options)
    copy, ours = (
        fit(one, draws=150, tune=100) for one in (model, getattr(scr, name)(*arguments, **options))
    )
    assert_same_posterior(scr.summary(copy), scr.summary(ours), ["N", "psi"])
    assert scr.simulate_from(model, copy, draws=1)[0].survey.traps == arguments[0].traps
    scr.write_report(copy, tmp_path / "report.html")


def test_an_edited_copy_is_followed():
    edit = "detection_variables.typical['sigma'] = pm.LogNormal('k', 4, 1) / pt.sqrt(mean_density)"
    copy = released("closed", "closed_scr", ("layout = Layout", f"{edit}\n        layout = Layout"))
    idata = fit(copy(SURVEY, HABITAT), draws=30, tune=50)
    assert "does not depend on sigma" in doubts(idata)
    with pytest.raises(ValueError, match="does not use it"):
        scr.predict(idata, "sigma")

    lower = released(
        "augmented", "augmented_scr", ("log_histories(log_hazard,", "log_histories(log_hazard - 2,")
    )
    priors, totals = {"sigma": 18.0, "lam0": 0.2, "psi": 0.5}, []
    count = scr.Survey(TRAPS, SURVEY.captures, detector="count", occasions=5)
    for builder in (lower, scr.augmented_scr):
        studies = scr.simulate_from(
            builder(count, HABITAT, priors=priors, max_n=90), draws=40, random_seed=1
        )
        totals.append(np.array([study.survey.records.times.sum() for study in studies]))
    scaled = totals[1] * np.exp(-2)
    assert abs(totals[0].mean() - scaled.mean()) < Z * np.sqrt(
        (totals[0].var() + scaled.var()) / 40
    )


def test_the_notebooks_drifting_density():
    sizes = {"2005": 60, "2006": 45, "2007": 25}
    sessions = scr.Sessions(
        {
            year: scr.simulate.closed(
                TRAPS, HABITAT, N=n, sigma=18, lam0=0.3, detector="multi", random_seed=n
            ).survey
            for year, n in sizes.items()
        }
    )
    model = released("extending_notebook", "drifting_scr")(sessions, HABITAT)
    idata = fit(model, draws=100, tune=100, target_accept=0.9)
    assert_recovers(scr.summary(idata), {f"N[{year}]": n for year, n in sizes.items()})
    assert "D_mean" not in idata.posterior
    assert list(scr.simulate_from(model, idata, draws=1)[0].survey) == list(sizes)
