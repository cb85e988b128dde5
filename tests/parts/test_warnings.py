"""Each warning fires on a study that deserves it, and is quiet on one that differs only in that."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely

import scrmodels as scr
from support.fits import assert_recovers, assert_same_posterior, doubts, fit

TRAPS = scr.simulate.trap_grid(6, 6, 25)
HABITAT = scr.Habitat.around(TRAPS, 80)
BRIEF = {"draws": 80, "tune": 80}


def simulated(traps=TRAPS, habitat=HABITAT, seed=1, **truth):
    truth = {"D": 9, "sigma": 18} | ({} if "lam0" in truth else {"p0": 0.15}) | truth
    return scr.simulate.closed(traps, habitat, random_seed=seed, **truth).survey


def warned(survey, habitat=HABITAT, **options):
    """Without the doubts about convergence, which so few draws always raise."""
    found = doubts(fit(scr.closed_scr(survey, habitat, **options), **BRIEF)).splitlines()
    return "\n".join(line for line in found if not re.search("R-hat|ESS|divergences", line))


def with_effort(survey, effort):
    return scr.Survey(
        survey.traps,
        survey.captures,
        detector=survey.detector,
        occasions=survey.n_occasions,
        effort=np.full(survey.effort.shape, effort),
    )


@pytest.mark.parametrize("builder", [scr.closed_scr, scr.augmented_scr])
def test_only_the_baseline_changes_with_the_unit_of_effort(builder):
    survey = simulated()
    days, seconds = (
        scr.summary(fit(builder(with_effort(survey, effort), HABITAT), draws=250, tune=150))
        for effort in (14, 14 * 86_400)
    )
    assert_same_posterior(days, seconds, ["N", "sigma"])
    assert seconds.loc["p0", "mean"] * 86_400 == pytest.approx(days.loc["p0", "mean"], rel=0.1)


def test_a_curve_at_its_ceiling():
    in_years, busy = with_effort(simulated(), 1 / 52), simulated(lam0=5, occasions=3, D=4)
    for survey in (in_years, busy):
        assert re.search("p0 is at its ceiling.*hazard_halfnormal.*effort", warned(survey))
        assert "ceiling" not in warned(survey, detection="hazard_halfnormal")
    assert warned(simulated(p0=0.7, D=4)) == ""


@pytest.mark.parametrize("detection", ["halfnormal", "hazard_halfnormal"])
def test_a_stray_record_is_named_with_its_weight_on_sigma(detection):
    traps = scr.simulate.trap_grid(9, 9, 40)
    habitat = scr.Habitat.around(traps, 150)
    survey = simulated(traps, habitat, D=4, p0=0.25, sigma=20)
    assert warned(survey, habitat, detection=detection) == ""
    captures = survey.captures
    row = captures[captures.duplicated("animal", keep=False)].index[0]
    gaps = np.hypot(*(traps.xy - traps.xy[traps.ids.get_loc(captures.loc[row, "trap"])]).T)
    captures.loc[row, "trap"] = traps.ids[gaps.argmax()]
    moved = scr.Survey(traps, captures, detector="proximity", occasions=5)
    animal, occasion, trap = captures.loc[row, ["animal", "occasion", "trap"]]
    found = warned(moved, habitat, detection=detection)
    assert f"Animal {animal}" in found
    assert f"at trap {trap} on occasion {occasion}" in found
    claimed = int(re.search(r"sigma would be about (\d+)% smaller", found)[1]) / 100
    with_it, without = (
        scr.summary(fit(scr.closed_scr(s, habitat), **BRIEF)).loc["sigma"] for s in (moved, survey)
    )
    assert abs(with_it["mean"] * (1 - claimed) - without["mean"]) < 2 * without["sd"]


def test_an_array_smaller_than_a_home_range_keeps_every_trap_in_reach():
    traps = scr.simulate.trap_grid(3, 3, 15)
    habitat = scr.Habitat.around(traps, 200)
    model = scr.closed_scr(simulated(traps, habitat, D=3, sigma=60, p0=0.1), habitat)
    assert scr.parts.family_of(model).about.settings["radius"] == np.inf
    found = doubts(fit(model, draws=60, tune=60))
    assert "array is small beside a home range" in found
    assert "radius" not in found


def test_habitat_that_no_trap_samples():
    wide = scr.Habitat.rectangle(-70, 900, -70, 195)
    survey = simulated(habitat=wide)

    def land(edge):
        boxes = shapely.box(-99, -99, edge, 999), shapely.box(edge, -99, 999, 999)
        return wide.with_covariates(land=list(zip(boxes, ("heath", "marsh"), strict=True)))

    assert re.search(
        r"land = 'marsh'\. It is 5\d% of the area.*of N",
        warned(survey, land(400), density="~ land"),
    )
    assert warned(survey, land(60), density="~ land") == ""
    assert "No trap samples the habitat with x above" in warned(survey, wide, density="~ x")
    assert warned(survey, wide, density="~ y") == ""


def test_sessions_whose_classes_have_different_shares():
    def sessions(*females):
        surveys = {}
        for n, count in enumerate(females):
            sex = {"sex": np.where(np.arange(120) < count, "F", "M")}
            surveys[f"year {n}"] = scr.simulate.closed(
                TRAPS, HABITAT, N=120, sigma=18, p0=0.2, random_seed=n, animal_covariates=sex
            ).survey
        return scr.Sessions(surveys)

    options = {"classes": "sex", "density": "~ session"}
    assert re.search(
        "session year . detected .*shares='~ session'", warned(sessions(96, 24), **options)
    )
    assert warned(sessions(60, 60), **options) == ""
    idata = fit(scr.closed_scr(sessions(96, 24), HABITAT, shares="~ session", **options), **BRIEF)
    assert "shares" not in doubts(idata)
    table = scr.summary(idata)
    assert_recovers(table, {"N_sex[year 0, F]": 96, "N_sex[year 1, F]": 24})
    assert table.loc["sex_share[year 0, F]", "lower"] > table.loc["sex_share[year 1, F]", "upper"]


def test_an_islands_coast_is_no_buffer():
    island = shapely.Point(62, 62).buffer(110)
    coast = scr.Habitat.around(TRAPS, 500, within=island)
    survey = simulated(habitat=coast, sigma=35, p0=0.1)
    assert warned(survey, coast) == ""
    assert warned(survey, scr.Habitat(island, closed=True)) == ""
    assert "buffer is too small" in warned(survey, scr.Habitat(island))
    assert "buffer is too small" in warned(survey, scr.Habitat.around(TRAPS, 25, within=island))


def test_each_session_is_judged_by_its_own_widest_sigma():
    buffers = {"narrow": 45, "wide": 150}
    habitats = {name: scr.Habitat.around(TRAPS, width) for name, width in buffers.items()}
    surveys = {
        "narrow": simulated(habitat=habitats["narrow"], sigma=12, p0=0.4),
        "wide": simulated(habitat=habitats["wide"], sigma=36, D=3),
    }
    assert warned(scr.Sessions(surveys), habitats, sigma="~ session") == ""
    found = warned(scr.Sessions(surveys), habitats["narrow"], sigma="~ session")
    assert "too small in session wide" in found
    assert "session narrow" not in found

    male = np.arange(90) < 15
    sexes = {
        "sigma": np.where(male, 36, 12)[:, None, None],
        "animal_covariates": pd.DataFrame({"sex": np.where(male, "M", "F")}),
    }
    mixed = scr.simulate.closed(
        TRAPS, habitats["narrow"], N=90, p0=0.3, random_seed=1, **sexes
    ).survey
    assert "buffer is too small" in warned(mixed, habitats["narrow"], sigma="~ sex")
