"""acoustic_scr: its likelihood, its reference values, and what it says of doubtful input."""

import numpy as np
import pymc as pm
import pytest
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

import scrmodels as scr
from scrmodels.studies.analyses import ANALYSES
from scrmodels.studies.calibration import HABITAT
from support.data import public
from support.editing import at_some_point
from support.fits import (
    Z,
    assert_matches_reference,
    assert_recovers,
    assert_recovers_n,
    doubts,
    fit,
)
from support.reading import no_notices, notice
from support.slow_scr import rectangle_points

pytestmark = no_notices
MICROPHONES = scr.simulate.trap_grid(3, 2, 15)
TRUTH = {"beta0": 75, "beta1": -1.1, "sd_signal": 3}
POINTS, HECTARES = rectangle_points(HABITAT, 200)


def calls(n=12, traps=MICROPHONES, habitat=HABITAT, threshold=55, **options):
    options = TRUTH | {"random_seed": 1} | options
    return scr.simulate.acoustic(traps, habitat, N=n, threshold=threshold, **options).survey


def slow(survey, density, v, spherical):
    distance = cdist(POINTS, survey.traps.xy)
    mean = v["beta0"] + v["beta1"] * distance
    if spherical:
        mean = np.where(distance > 1, mean - v["beta1"] - 20 * np.log10(distance), v["beta0"])
    missed = norm.logcdf(55, mean, v["sd_signal"]) * survey.effort[:, 0]
    total = density * HECTARES * np.expm1(missed.sum(axis=1)).sum()
    for _, rows in survey.captures.groupby("animal"):
        at = survey.traps.ids.get_indexer(rows["trap"])
        log = np.delete(missed, at, axis=1).sum(axis=1)
        log += norm.logpdf(rows["signal"], mean[:, at], v["sd_signal"]).sum(axis=1)
        if "toa" in rows and len(at) > 1:
            # The lags behind the first microphone share its error.
            errors = rows["toa"].to_numpy() - distance[:, at] / 340
            covariance = v["sd_toa"] ** 2 * (np.eye(len(at) - 1) + 1)
            log += multivariate_normal(cov=covariance).logpdf(errors[:, 1:] - errors[:, :1])
        total += logsumexp(log) + np.log(density * HECTARES)
    return total


@pytest.mark.parametrize("detection", ["linear", "spherical"])
@pytest.mark.parametrize("sd_toa", [None, 0.003])
def test_the_likelihood_is_that_of_brute_force(detection, sd_toa):
    truth = {"beta0": 88, "beta1": -0.5} if detection == "spherical" else {}
    first = calls(detection=detection, sd_toa=sd_toa, **truth)
    second = calls(detection=detection, sd_toa=sd_toa, random_seed=2, **truth)
    kept = second.captures.query("trap != 'T1'")
    second = scr.Survey(MICROPHONES, kept, detector="signal", occasions=1, effort=[0] + [1] * 5)
    sessions, fine = scr.Sessions({"a": first, "b": second}), {"spacing": 1, "nodes": 256}
    options = {
        "threshold": 55,
        "detection": detection,
        "priors": TRUTH | truth | {"D": pm.Uniform.dist(30, 40)},
    }
    ours, v = at_some_point(scr.acoustic_scr(sessions, HABITAT, radius=np.inf, **options, **fine))
    theirs = [slow(one, v["D_typical"], v, detection == "spherical") for one in (first, second)]
    # Cells of 1 m against 0.3 m, at the habitat's edge and at the peak under each microphone.
    assert ours == pytest.approx(sum(theirs), abs=5e-3)


@pytest.mark.parametrize("name", ["ovensong", "ovensong-spherical"])
def test_the_ovenbird_songs(name):
    with notice("leaves 60 calls and 180 detections"):
        model = ANALYSES[name].build(public("ovensong"))
    table = scr.summary(idata := fit(model, draws=400, tune=50, chains=1))
    for parameter, (mean, sd) in ANALYSES[name].published.items():
        row = table.loc[parameter]
        if (name, parameter) == ("ovensong-spherical", "beta0"):
            sd = 2.29  # On a fine mask. secr's is too coarse for this one: see docs/validation.md.
        # So short a chain leaves its own error in the SD, which `scrmodels reproduce` does not.
        error = Z * row["sd"] / np.sqrt(2 * row["ess_bulk"])
        row = row.copy()
        row["sd"] -= np.clip(row["sd"] - sd, -error, error)
        assert_matches_reference(row, mean, sd, within=0.5)
    assert table.loc["D_animals", "mean"] == pytest.approx(table.loc["D", "mean"] / 75)
    assert not [word for word in ("mesh", "radius", "buffer", "Few") if word in doubts(idata)]


@pytest.mark.recovery("acoustic_scr")
def test_truth_is_recovered_with_an_uncertain_call_rate(tmp_path):
    traps = scr.simulate.trap_grid(4, 4, 15)
    habitat = scr.Habitat.around(traps, 28)
    survey = calls(500, traps, habitat)
    model = scr.acoustic_scr(
        survey, habitat, threshold=55, call_rate=(4, 1), spacing=2.5, radius=35
    )
    table = scr.summary(idata := fit(model, draws=100, tune=40, chains=1))
    assert_recovers(table, TRUTH | {"call_rate": 4})
    assert_recovers_n(table.loc["N"], 500)
    animals = idata.posterior["D_animals"]
    assert np.allclose(animals * idata.posterior["call_rate"], idata.posterior["D"])
    assert "does not depend" not in doubts(idata)
    assert np.std(pm.draw(model["call_rate"], 4000, random_seed=1)) == pytest.approx(1, abs=0.07)
    heard = scr.predict(idata, "detection", {"distance": [0, 20 / 1.1, 40]})["mean"]
    assert heard.to_numpy() == pytest.approx([1, 0.5, 0], abs=0.06)
    scr.write_report(idata, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "came from the" in page and "calls per ha" in page and "animals per ha" in page


def test_times_are_fitted_and_simulated():
    model = scr.acoustic_scr(calls(40, sd_toa=0.003), HABITAT, threshold=55, spacing=3)
    assert_recovers(
        scr.summary(idata := fit(model, draws=60, tune=40, chains=1)), {"sd_toa": 0.003}
    )
    (again,) = scr.simulate_from(model, idata, draws=1, random_seed=1)
    centres = again.truth["centre"].loc[again.survey.captures["animal"]].to_numpy()
    errors = again.survey.measured["toa"] - np.hypot(*(centres - again.survey.found_at).T) / 340
    assert errors.std() / again.truth["sd_toa"] == pytest.approx(
        1, abs=Z / np.sqrt(2 * len(errors))
    )


def test_a_deaf_microphone_a_small_buffer_and_few_calls_are_flagged():
    survey = calls(200)
    deaf = survey.with_captures(survey.captures.query("trap != 'T3' or signal > 68"), None)
    model = scr.acoustic_scr(deaf, HABITAT, threshold=55, spacing=3)
    idata = fit(model, draws=50, tune=30, chains=1)
    assert scr.goodness_of_fit(model, idata, draws=50, random_seed=1)["p_value"]["trap"] < 0.02
    assert "buffer is too small" in doubts(idata) and "Few calls" not in doubts(idata)
    few = scr.acoustic_scr(calls(8), HABITAT, threshold=55)
    assert "Few calls" in doubts(fit(few, draws=20, tune=20, chains=1))


def test_the_threshold_is_held_against_the_signals():
    survey = calls(60)
    with notice("well above threshold=45"):
        scr.acoustic_scr(survey, HABITAT, threshold=45)
    with notice("below threshold=60 count as not heard"):
        higher = scr.acoustic_scr(survey, HABITAT, threshold=60)
    same = scr.acoustic_scr(calls(60, threshold=60), HABITAT, threshold=60)
    assert scr.parts.family_of(higher).about.survey.measured["signal"].min() >= 60
    assert np.isfinite(at_some_point(same)[0])
    with pytest.raises(scr.DataError, match="No signal reaches"):
        scr.acoustic_scr(survey, HABITAT, threshold=200)


def test_kilometres_and_any_scale_of_signal_give_the_same_answer():
    survey = calls(detection="spherical", beta0=88, beta1=-0.5, sd_toa=0.003)
    traps = scr.Traps(MICROPHONES.ids, MICROPHONES.xy / 1000, unit="km")
    captures = survey.captures.assign(signal=lambda rows: rows["signal"] - 100)
    other = scr.Survey(traps, captures, detector="signal", occasions=1)
    habitat = scr.Habitat.rectangle(*np.divide(HABITAT.bounds, 1000))
    ours, v = at_some_point(scr.acoustic_scr(survey, HABITAT, threshold=55, detection="spherical"))
    theirs, w = at_some_point(
        scr.acoustic_scr(other, habitat, threshold=-45, detection="spherical")
    )
    converted = [w["D"] / 100, w["beta0"] + 100, w["beta1"] / 1000, theirs]
    assert np.allclose(converted, [v["D"], v["beta0"], v["beta1"], ours])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows.assign(toa=1000 * rows["toa"]), {}, "toa in seconds"),
        (lambda rows: rows.drop_duplicates("animal"), {}, "No call was heard at two places"),
        (lambda rows: rows, {"call_rate": (0, 1)}, "call_rate is a positive number"),
        (lambda rows: rows, {"detection": "halfnormal"}, "'linear', 'spherical' or a function"),
        (lambda rows: rows, {"priors": {"sigma": 3}}, "no prior named 'sigma'"),
    ],
)
def test_bad_input_is_named(change, options, message):
    survey = calls(sd_toa=0.002)
    with pytest.raises(ValueError, match=message):
        changed = survey.with_captures(change(survey.captures), None)
        scr.acoustic_scr(changed, HABITAT, threshold=55, **options)
