"""closed_scr on polygons, transects and binomial counts."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from scipy.stats import binom

import scrmodels as scr
from scrmodels import parts
from scrmodels.studies.calibration import HABITAT, PLOTS, TRAILS, TRAPS
from support.data import public, shared_file
from support.editing import at_some_point
from support.fits import (
    Z,
    assert_matches_reference,
    assert_recovers,
    assert_recovers_n,
    doubts,
    fit,
)
from support.slow_scr import SHAPES, rectangle_points

POINTS, HECTARES = rectangle_points(HABITAT, 40)
FINE = {"spacing": 1.5, "radius": np.inf, "nodes": 96}
EFFORT = np.array([[1, 0.5, 2], [1.5, 0, 1]])
SEARCHES = ["polygon", "polygonX", "transect", "transectX"]
SHORT = {"draws": 250, "tune": 60}


def small(detector, **options):
    traps = PLOTS if detector.startswith("polygon") else TRAILS
    truth = {"N": 14, "sigma": 8, "lam0": 35, "effort": EFFORT, "occasions": 3} | options
    return scr.simulate.closed(traps, HABITAT, detector=detector, random_seed=3, **truth).survey


def crumbs(shape):
    """The middles of tiny parts of a shape, and the hectares or kilometres of each."""
    if not shape.area:
        steps = (np.arange(400) + 0.5) / 400
        middles = shapely.line_interpolate_point(shape, steps, normalized=True)
        return shapely.get_coordinates(middles), np.full(400, shape.length / 400 / 1e3)
    x, y = np.mgrid[0:30:0.25, 0:30:0.25].reshape(2, -1)
    pieces = shapely.intersection(shapely.box(x, y, x + 0.25, y + 0.25), shape)
    pieces = pieces[shapely.area(pieces) > 0]
    return shapely.get_coordinates(shapely.centroid(pieces)), shapely.area(pieces) / 1e4


def slow(survey, density, curve, bk=0.0):
    """Every animal, centre, occasion and crumb. `bk` multiplies the rate where it was found."""
    parts = map(crumbs, survey.traps.geometry)
    integral = np.column_stack([curve(cdist(POINTS, xy)) @ size for xy, size in parts])
    total = -density * HECTARES * -np.expm1(-integral @ survey.effort.sum(axis=1)).sum()
    for _, finds in survey.captures.groupby("animal"):
        log, before = np.zeros(len(POINTS)), np.zeros(len(survey.traps))
        for k in range(survey.n_occasions):
            weight, today = (
                survey.effort[:, k] * np.exp(bk * before),
                finds[finds.occasion == k + 1],
            )
            rate, trap = integral @ weight, survey.traps.ids.get_indexer(today["trap"])
            log += np.log(weight[trap] * curve(cdist(POINTS, today[["x", "y"]]))).sum(axis=1)
            exclusive = survey.detector.endswith("X") and len(today)
            log += np.log(-np.expm1(-rate) / rate) if exclusive else -rate
            before[trap] = 1
        total += logsumexp(log) + np.log(density * HECTARES)
    return total


@pytest.mark.parametrize("detector", SEARCHES)
@pytest.mark.parametrize("shape", ["halfnormal", "exponential"])
def test_the_likelihood_is_that_of_brute_force(detector, shape):
    survey = small(detector)
    model = scr.closed_scr(survey, HABITAT, detection=f"hazard_{shape}", priors={"D": 40}, **FINE)
    ours, v = at_some_point(model)
    theirs = slow(survey, v["D"], lambda d: v["lam0"] * SHAPES[shape](d / v["sigma"], 0))
    # The crumbs' own error: 0.25² / 12 beside sigma², on each of some 20 expected finds.
    assert ours == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize("detector", ["polygonX", "transect"])
def test_sessions_and_a_response_to_a_shape(detector):
    sessions = scr.Sessions({"a": small(detector), "b": small(detector, effort=EFFORT[::-1])})
    ours, v = at_some_point(
        scr.closed_scr(sessions, HABITAT, baseline="~ bk", priors={"D": 40}, **FINE)
    )

    def curve(d):
        return v["lam0"] * SHAPES["halfnormal"](d / v["sigma"], 0)

    theirs = [slow(s, v["D_typical"], curve, v["baseline_coef"]["bk"]) for s in sessions.values()]
    assert ours == pytest.approx(sum(theirs), abs=2e-3)


@pytest.mark.parametrize(("search", "point"), [("polygon", "count"), ("polygonX", "multi")])
def test_very_small_polygons_are_points(search, point):
    truth = {"N": 20, "sigma": 7, "lam0": 0.3, "random_seed": 1}
    survey = scr.simulate.closed(TRAPS, HABITAT, detector=point, **truth).survey
    squares = scr.Traps(TRAPS.ids, shapely.box(*(TRAPS.xy - 0.005).T, *(TRAPS.xy + 0.005).T))
    finds = survey.captures.assign(x=survey.found_at[:, 0], y=survey.found_at[:, 1])
    searched, hectares = scr.Survey(squares, finds, detector=search, occasions=5), 1e-8

    def at(study, lam0):
        options = {"detection": "hazard_halfnormal", "priors": {"sigma": 7, "lam0": lam0}}
        return at_some_point(scr.closed_scr(study, HABITAT, **options, **FINE))[0]

    # A find's place within its square has the density 1 / area.
    places = -survey.records.times.sum() * np.log(hectares)
    assert at(searched, 0.3 / hectares) - places == pytest.approx(at(survey, 0.3), abs=1e-4)


def test_binomial_counts_are_occasions_added_up():
    effort = np.random.default_rng(1).integers(0, 5, (len(TRAPS), 2))
    truth = {"N": 15, "sigma": 7, "p0": 0.3, "occasions": 2, "effort": effort, "random_seed": 1}
    survey = scr.simulate.closed(TRAPS, HABITAT, detector="binomial", **truth).survey
    assert survey.records.times.max() > 1
    ours, v = at_some_point(scr.closed_scr(survey, HABITAT, **FINE))
    p = v["p0"] * SHAPES["halfnormal"](cdist(POINTS, TRAPS.xy) / v["sigma"], 0)[..., None]
    y = np.zeros((survey.n_animals, *effort.shape))
    y[survey.records.animal, survey.records.trap, survey.records.occasion] = survey.records.times
    seen = [logsumexp(binom.logpmf(one, effort, p).sum(axis=(1, 2))) for one in y]
    missed = (1 - ((1 - p) ** effort).prod(axis=(1, 2))).sum()
    expected = v["D"] * HECTARES
    assert ours == pytest.approx(
        sum(seen) + len(y) * np.log(expected) - expected * missed, abs=3e-3
    )


def agrees(survey, habitat, reference):
    idata = fit(scr.closed_scr(survey, habitat), **SHORT)
    assert not [word for word in ("mesh", "radius", "buffer", "array") if word in doubts(idata)]
    # secr's lambda0 is the hazard's integral over the whole plane, or an endless line.
    whole = (np.sqrt(2 * np.pi) * idata.posterior["sigma"]) ** survey.traps.dimension
    draws = {name: idata.posterior[name] for name in ("D", "sigma")}
    draws["lambda0"] = idata.posterior["lam0"] * whole / survey.traps.size_unit
    for name, (mean, sd) in zip(("D", "lambda0", "sigma"), reference, strict=True):
        row = pd.Series({"mean": draws[name].mean(), "sd": draws[name].std()}, name=name)
        assert_matches_reference(row, mean, sd)


def test_the_horned_lizards():
    survey, habitat = public("hornedlizard").survey, public("hornedlizard").habitat
    agrees(survey, habitat, [(8.14, 1.07), (0.1328, 0.0152), (18.71, 1.23)])
    ordinary = scr.Survey(survey.traps, survey.captures, detector="polygon", occasions=14)
    agrees(ordinary, habitat, [(8.54, 1.14), (0.1199, 0.0138), (18.71, 1.23)])


def test_the_reference_transects():
    files = (shared_file(f"simulated/transect_lines_{name}.csv") for name in ("traps", "captures"))
    survey = scr.read_survey(*files, detector="transect", occasions=4)
    low, high = survey.traps.vertices.min(axis=0) - 150, survey.traps.vertices.max(axis=0) + 150
    habitat = scr.Habitat.rectangle(low[0], high[0], low[1], high[1])
    agrees(survey, habitat, [(2.860, 0.432), (0.420, 0.061), (30.66, 2.41)])


def wide(dimension):
    if dimension == 2:
        return scr.Traps("A", [shapely.box(0, 0, 240, 240) - shapely.box(90, 90, 150, 150)])
    lines = [shapely.LineString([(x, 0), (x + 20, 120), (x, 240)]) for x in range(0, 240, 40)]
    return scr.Traps(range(6), lines)


@pytest.mark.parametrize(("detector", "lam0"), [("polygon", 3), ("transectX", 14)])
def test_truth_is_recovered_and_replicates_are_like_it(detector, lam0):
    traps = wide(2 if detector == "polygon" else 1)
    habitat, truth = scr.Habitat.around(traps, 60), {"sigma": 15, "lam0": lam0}
    design = {"N": 1100, "detector": detector, "effort": [1.5] * len(traps), "occasions": 3}
    survey = scr.simulate.closed(traps, habitat, random_seed=1, **design, **truth).survey
    model = scr.closed_scr(survey, habitat)
    table = scr.summary(idata := fit(model, draws=100, tune=50, chains=2))
    assert_recovers(table, truth)
    assert_recovers_n(table.loc["N"], 1100)
    again = [s.survey.summary() for s in scr.simulate_from(model, idata, draws=20, random_seed=1)]
    for name in ("animals", "detections", "rough sigma (m)"):
        values = np.array([one[name] for one in again], float)
        assert abs(values.mean() - survey.summary()[name]) < Z * values.std() / np.sqrt(20)
    rate = scr.predict(idata, "detection", {"distance": 0})["mean"].item()
    assert rate == pytest.approx(table.loc["lam0", "mean"])


def test_goodness_of_fit_flags_uneven_searching_and_a_small_buffer_is_warned_of():
    traps = wide(1)
    habitat, truth = scr.Habitat.around(traps, 60), {"N": 200, "sigma": 15, "random_seed": 1}
    lam0 = np.array([4, 30] * 3)[:, None]
    survey = scr.simulate.closed(traps, habitat, lam0=lam0, detector="transect", **truth).survey
    p_values = {}
    for formula, buffer in {"~ 1": 20, "~ trap": 60}.items():
        model = scr.closed_scr(survey, scr.Habitat.around(traps, buffer), baseline=formula)
        idata = fit(model, draws=60, tune=50, chains=1)
        assert ("buffer is too small" in doubts(idata)) == (buffer == 20)
        p_values[formula] = scr.goodness_of_fit(model, idata, draws=50, random_seed=1)["p_value"]
    assert p_values["~ 1"]["trap"] < 0.02 < p_values["~ trap"]["trap"]


@pytest.mark.parametrize("detector", [*SEARCHES, "binomial", "signal"])
def test_other_builders_refuse_by_name(detector):
    if detector == "signal":
        signal = {"threshold": 55, "beta0": 75, "beta1": -1, "sd_signal": 3}
        survey = scr.simulate.acoustic(TRAPS, HABITAT, N=9, random_seed=1, **signal).survey
    elif detector == "binomial":
        survey = scr.simulate.closed(TRAPS, HABITAT, N=9, sigma=7, p0=0.3, detector=detector).survey
    else:
        survey = small(detector)
    builders = [
        lambda: scr.augmented_scr(survey, HABITAT),
        lambda: scr.less_scr(survey, HABITAT, centre_window=90, detector_extension=90),
        lambda: scr.strauss_scr(survey, HABITAT),
        lambda: scr.geostatistical_cr(survey),
        lambda: scr.latent_geostatistical_cr(survey),
        lambda: (
            scr.acoustic_scr(survey, HABITAT, threshold=55)
            if detector != "signal"
            else scr.closed_scr(survey, HABITAT)
        ),
    ]
    for build in builders:
        with pytest.raises(scr.DataError, match=f"cannot take {detector} detectors"):
            build()


def test_what_a_search_cannot_honour_is_refused():
    survey = small("polygon")
    with pytest.raises(ValueError, match="not a probability"):
        scr.closed_scr(survey, HABITAT, detection="halfnormal")
    with pytest.raises(scr.DataError, match="function of straight distance"):
        scr.closed_scr(survey, HABITAT, distance=lambda near: near.distance)
    with scr.closed_scr(survey, HABITAT) as model:
        near, family = parts.Neighbours(survey, HABITAT), parts.family_of(model)
        with pytest.raises(ValueError, match="Poisson process"):
            parts.observe_marked(
                near, density=1.0, hazard=lambda d: d, detector=parts.DETECTORS["proximity"]
            )
        with pytest.raises(scr.DataError, match="cannot take polygon"):
            parts.sum_over_centres(near, density=1.0, hazard=lambda d: d)
        # A family that does not say that it takes searches.
        with pytest.raises(scr.DataError, match="cannot take polygon"):
            parts.attach(parts.MarkedFamily(parts.About("mine", survey), family.marginal))
