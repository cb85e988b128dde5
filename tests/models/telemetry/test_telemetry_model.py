"""telemetry_scr against a slow version, simulated truth and a separate calculation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import logsumexp

import scrmodels as scr
from scrmodels import parts
from scrmodels.studies.calibration import COVERED, TRAPS
from support.data import shared_file
from support.editing import at_some_point
from support.fits import (
    Z,
    assert_matches_reference,
    assert_recovers,
    assert_recovers_n,
    doubts,
    fit,
)
from support.gradients import assert_gradient_is_right
from support.slow_fixes import histories_of, log_fixes
from support.slow_scr import log_history, rectangle_points

pytestmark = pytest.mark.usefixtures("uncompiled")

SEXES = {"sex": ["F", "M"] * 10}
STUDY = scr.simulate.closed(
    TRAPS, COVERED, N=20, sigma=6, lam0=0.3, occasions=3, animal_covariates=SEXES, random_seed=1
)
SURVEY = STUDY.survey
UNSEEN = STUDY.truth["centre"].index.difference(SURVEY.animals)
FIXES = scr.simulate.telemetry(STUDY, [*SURVEY.animals[:2], *UNSEEN[:2]], random_seed=1).telemetry
SHORT = {"draws": 30, "tune": 30, "chains": 1}


@pytest.mark.parametrize(
    ("collared", "selection"), [("if_detected", "~ 1"), ("members", "~ cover")]
)
def test_the_log_density_and_its_gradient(collared, selection):
    options = {"sigma": "~ sex", "collared": collared, "selection": selection}
    options["priors"] = {"lam0": pm.Uniform.dist(0.1, 0.5), "sigma": pm.Uniform.dist(5, 8)}
    assert_gradient_is_right(scr.telemetry_scr(SURVEY, FIXES, COVERED, **options))
    model = scr.telemetry_scr(SURVEY, FIXES, COVERED, spacing=0.7, radius=30, nodes=100, **options)
    ours, at = at_some_point(model)
    points, area = rectangle_points(COVERED, 120)
    typical = COVERED.covariates_at(points)["cover"].mean()

    def log_use(xy):
        return at.get("selection_coef", 0) * (COVERED.covariates_at(xy)["cover"].values - typical)

    def log_rows(animal):
        rows, sex = [], SURVEY.animal_covariates["sex"].get(animal)
        for level, share, sigma in zip("FM", at["sex_share"], at["sigma"], strict=True):
            height = at["lam0"] * np.exp(log_use(TRAPS.xy))

            def hazard(distance, *_, sigma=sigma, height=height):
                return height * np.exp(-0.5 * (distance / sigma) ** 2)

            if sex in (None, level):
                row = log_history(SURVEY, histories_of(SURVEY, animal), 3, points, hazard)
                row += log_fixes(FIXES, animal, points, sigma, log_use)
                rows.append(row + np.log(at["D"] * area * share))
        return logsumexp(rows)

    everyone, missed = at["D"] * area * len(points), np.exp(log_rows("nobody"))
    slow = sum(map(log_rows, SURVEY.animals.union(FIXES.animals)))
    if collared == "members":
        q = at["collared_share"]
        slow += 4 * np.log(q) + (SURVEY.n_animals - 2) * np.log1p(-q) - everyone + (1 - q) * missed
    else:
        slow += missed - everyone - 2 * np.log(everyone)
    # Each is a sum on a lattice, and is out by up to 0.01.
    assert ours == pytest.approx(slow, abs=0.02)


@pytest.mark.recovery("telemetry_scr")
def test_simulated_truth_is_recovered_with_selection():
    traps = scr.simulate.trap_grid(12, 12, 8)
    x = np.arange(-61, 150, 4.0)
    cover = np.sin(x / 7) + np.cos(x / 5)[:, None]
    layer = scr.Habitat.rectangle(-15, 105, -15, 105).with_covariates(
        cover=pd.DataFrame(cover, x, x).rename_axis(index="y", columns="x").stack().to_xarray()
    )
    rate = 0.3 * np.exp(0.6 * layer.covariates_at(traps.xy)[["cover"]].to_numpy())
    study = scr.simulate.closed(traps, layer, N=220, sigma=5, lam0=rate, random_seed=2)
    study = scr.simulate.telemetry(study, 8, selection={"cover": 0.6}, random_seed=2)
    model = scr.telemetry_scr(
        study.survey, study.telemetry, layer, collared="members", selection="~ cover"
    )
    idata = fit(model, draws=60, tune=40, chains=1)
    table = scr.summary(idata)
    assert_recovers_n(table.loc["N"], 220)
    assert_recovers(table, {"sigma": 5, "selection_coef[cover]": 0.6})
    for word in ("correlated", "too far", "nearer the detectors", "No collared", "never detected"):
        assert word not in doubts(idata)
    again = scr.simulate_from(model, idata, draws=20, random_seed=1)
    used = [layer.covariates_at(one.telemetry.xy)["cover"].mean() for one in again]
    available = layer.covariates_at(layer.mesh(2).xy)["cover"].mean()
    assert np.mean(used) - available > Z * np.std(used) / np.sqrt(len(used))


@pytest.mark.parametrize(
    ("collared", "check"),
    [
        ("if_detected", {"D": (0.810, 0.177), "lam0": (0.148, 0.033), "sigma": (49.3, 1.70)}),
        ("members", {"D": (0.746, 0.145), "lam0": (0.163, 0.034), "sigma": (49.3, 1.70)}),
    ],
)
def test_the_reference_values(collared, check):
    traps, captures, fixes = (
        shared_file(f"simulated/telemetry_grid_{name}.csv")
        for name in ("traps", "captures", "telemetry")
    )
    survey = scr.read_survey(traps, captures, detector="proximity", occasions=5)
    flat = {name: pm.Uniform.dist(0, 5 * mean) for name, (mean, _) in check.items()}
    habitat = scr.Habitat.rectangle(-250, 950, -250, 950)
    model = scr.telemetry_scr(
        survey, scr.read_telemetry(fixes), habitat, collared=collared, priors=flat
    )
    idata = fit(model, draws=350, tune=60)
    for name, (mean, sd) in check.items():
        assert_matches_reference(scr.summary(idata).loc[name], mean, sd)
    assert ("never detected" in doubts(idata)) == (collared == "if_detected")
    assert not [word for word in ("mesh", "radius", "tabulated") if word in doubts(idata)]


def test_goodness_of_fit_flags_fixes_that_range_wider_than_the_recaptures():
    traps = scr.simulate.trap_grid(6, 6, 8)
    habitat = scr.Habitat.around(traps, 30)
    study = scr.simulate.closed(traps, habitat, N=60, sigma=5, lam0=0.5, random_seed=1)
    fixes = scr.simulate.telemetry(study, study.survey.animals[:6], random_seed=1).telemetry
    wide = scr.Telemetry(fixes.animals[fixes.animal], fixes.xy + fixes.offsets)
    p_values = []
    for one in fixes, wide:
        model = scr.telemetry_scr(study.survey, one, habitat)
        table = scr.goodness_of_fit(model, fit(model, **SHORT), draws=50, random_seed=1)
        p_values.append(table.loc["telemetry: spread", "p_value"])
    assert p_values[0] > 0.05 > p_values[1]


def doubts_of(xy, animal=None):
    fixes = scr.Telemetry(np.full(len(xy), SURVEY.animals[0]) if animal is None else animal, xy)
    family = parts.family_of(scr.telemetry_scr(SURVEY, fixes, COVERED))
    return " ".join(family.fixes.check()), fixes


def test_autocorrelated_and_stray_fixes_are_doubted():
    xy = np.random.default_rng(1).normal(15, 6, (200, 2))
    assert not doubts_of(xy)[0]
    text, fixes = doubts_of(xy[:40].repeat(5, axis=0))
    every = int(text.partition("thinned(")[2].partition(")")[0])
    assert 4 <= every <= 6
    assert "correlated" not in doubts_of(fixes.thinned(every).xy)[0]
    assert "at x = 15, y = 70" in doubts_of(np.vstack([xy, [15, 70]]))[0]


def test_collars_near_the_traps_or_under_other_ids_are_doubted():
    xy = np.random.default_rng(1).normal(TRAPS.xy[:8].repeat(20, axis=0), 6)
    fixes = scr.Telemetry(np.arange(8).repeat(20), xy)
    text = doubts(fit(scr.telemetry_scr(SURVEY, fixes, COVERED, collared="members"), **SHORT))
    assert "nearer the detectors" in text
    assert "No collared animal was detected" in text


def test_fixes_outside_the_habitat_or_in_another_projection_are_named():
    xy = np.random.default_rng(1).normal(15, 6, (30, 2))
    with pytest.raises(scr.DataError, match=r"fixes of B7 all lie far outside.*another projection"):
        doubts_of(xy + 5e5, ["B7"] * 30)
    with pytest.raises(scr.DataError, match="A fix of animal B7, at x = 900, y = 15, is 855 m"):
        doubts_of(np.vstack([xy, [900, 15]]), ["B7"] * 31)
    with pytest.raises(scr.DataError, match=r"animal B7 are centred \S+ m outside the habitat"):
        doubts_of(xy + np.array([50, 0]), ["B7"] * 30)


def test_what_fixes_cannot_share_is_refused():
    with pytest.raises(ValueError, match="only with a half-normal"):
        scr.telemetry_scr(SURVEY, FIXES, COVERED, detection="exponential")
    with pytest.raises(ValueError, match="but not by t"):
        scr.telemetry_scr(SURVEY, FIXES, COVERED, sigma="~ t")
    with pytest.raises(TypeError, match="one session"):
        scr.telemetry_scr(scr.Sessions({"a": SURVEY}), FIXES, COVERED)


def test_the_fixes_give_an_undetected_animal_its_sex():
    def known(sexes):
        table = pd.DataFrame({"sex": sexes}, FIXES.animals)
        fixes = scr.Telemetry(FIXES.animals[FIXES.animal], FIXES.xy, animal_covariates=table)
        near = parts.KnownAnimals([SURVEY], COVERED, fixes).near(SURVEY)
        return near.study.surveys[0].animal_covariates["sex"]

    assert known(np.where(FIXES.animals == UNSEEN[0], "m", None))[UNSEEN[0]] == "M"
    with pytest.warns(scr.DataWarning, match="give sex as male"):
        assert pd.isna(known(["male"] * 4)[UNSEEN[0]])
    other = {"F": "M", "M": "F"}[SURVEY.animal_covariates["sex"].iloc[0]]
    with pytest.raises(scr.DataError, match=f"sex of animal {SURVEY.animals[0]}"):
        known([other] * 4)
