"""less_scr: the paper's model statement, its windows, its warnings and the wolverines."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
import xarray as xr
from matplotlib.figure import Figure

import scrmodels as scr
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.studies.analyses import ANALYSES
from support.data import public
from support.fits import (
    assert_matches_reference,
    assert_recovers,
    assert_recovers_n,
    assert_same_posterior,
    doubts,
    fit,
)
from support.slow_scr import log_history

TRAPS = scr.simulate.trap_grid(14, 14, 2)
HABITAT = scr.Habitat(shapely.box(-7, -7, 33, 33).difference(shapely.box(23, 23, 40, 40)))
STUDY = scr.simulate.closed(TRAPS, HABITAT, N=50, sigma=2, p0=0.3, occasions=1, random_seed=1)
WIDE = {"centre_window": 16, "detector_extension": 7}
BRIEF = {"draws": 60, "tune": 80}


@pytest.fixture(scope="module")
def idata():
    return fit(scr.less_scr(STUDY.survey, HABITAT, **WIDE), draws=400, tune=150)


@pytest.mark.parametrize("detector", ["proximity", "count"])
def test_the_log_density_is_that_of_the_papers_figure_4(detector):
    effort = np.random.default_rng(0).choice([0.5, 1, 2], (196, 2))
    design = {"detector": detector, "occasions": 2, "effort": effort, "random_seed": 2}
    survey = scr.simulate.closed(TRAPS, HABITAT, N=8, sigma=1.5, p0=0.2, **design).survey
    options = {
        "detection": "halfnormal",
        "max_n": survey.n_animals + 30,
        "spacing": 0.25,
        "nodes": 96,
    }
    priors = {"sigma": 2.0, "p0": 0.2, "psi": 0.3}
    model = scr.less_scr(
        survey, HABITAT, centre_window=10, detector_extension=2.1, priors=priors, **options
    )

    y = np.zeros((survey.n_animals, 2, 196), int)
    y[survey.records[:3]] = survey.records.times
    tiles = [np.array([x, y]) for x in (-2, 8, 18, 28) for y in (-2, 8, 18, 28) if min(x, y) < 28]
    slots = [(np.average(TRAPS.xy, 0, h.sum(axis=0)), h, 1) for h in y] + [
        (t, 0 * y[0], 2) for t in tiles
    ]
    steps = (np.arange(100) + 0.5) / 10 - 5
    offsets, slow = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2), 0.0
    for middle, history, layers in slots:
        points = (middle + offsets)[HABITAT.contains(middle + offsets)]
        near = (abs(TRAPS.xy - middle) <= 7.1).all(axis=1)

        def hazard(d, *_, near=near):
            return -np.log1p(-0.2 * np.exp(-(d**2) / 8)) * near

        chance = np.exp(log_history(survey, history, 2, points, hazard)).mean()
        psi = 1 - 0.7 ** (len(points) / len(offsets))
        slow += layers * np.log(psi * chance + (1 - psi) * (not history.any()))
    assert model["histories"].eval(mode=INTERPRETED) == pytest.approx(slow, abs=0.02)


@pytest.mark.recovery("less_scr")
def test_a_large_study_is_recovered_so_closely_that_a_quarter_would_show():
    habitat = scr.Habitat.rectangle(-4, 30, -4, 30)
    study = scr.simulate.closed(TRAPS, habitat, N=300, sigma=2, p0=0.3, occasions=1, random_seed=1)
    model = scr.less_scr(study.survey, habitat, max_n=900, **WIDE)
    assert_recovers_n(scr.summary(fit(model, **BRIEF)).loc["N"], 300)


def test_wide_windows_recover_the_truth_and_agree_with_closed_scr(idata):
    table = scr.summary(idata)
    assert_recovers(table, {name: STUDY.truth[name] for name in ("N", "D", "sigma", "p0")})
    flat = {"D": pm.Uniform.dist(0, 2000)}
    whole = scr.summary(
        fit(scr.closed_scr(STUDY.survey, HABITAT, priors=flat), draws=400, tune=150)
    )
    for name in ("N", "sigma", "p0"):
        assert_matches_reference(table.loc[name], *whole.loc[name, ["mean", "sd"]])
    assert scr.abundance(idata, HABITAT).loc["N", "mean"] == pytest.approx(table.loc["N", "mean"])


def test_plain_pymc_and_an_added_potential_give_the_same_edited_posterior():
    model = scr.less_scr(STUDY.survey, HABITAT, **WIDE)
    with model:
        pm.Potential("telemetry", pm.logp(pm.Normal.dist(1.7, 0.02), model["sigma"]))
    ours = scr.summary(fit(model, draws=200, tune=150))
    assert ours.loc["sigma", "mean"] == pytest.approx(1.7, abs=0.04)
    options = {
        "nuts_sampler": "pymc",
        "compile_kwargs": {"mode": INTERPRETED},
        "progressbar": False,
    }
    plain = pm.sample(200, model=model, tune=200, chains=2, cores=1, random_seed=1, **options)
    assert_same_posterior(scr.summary(plain), ours, ["D", "sigma", "p0"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"centre_window": 6}, "centre_window=6 is only"),
        ({"detector_extension": 2}, "detector_extension=2 is only"),
        ({"max_n": STUDY.survey.n_animals + 5}, "nearly used up"),
        ({"spacing": 8}, "mesh is too coarse"),
    ],
)
def test_warnings(options, expected, idata):
    assert expected in doubts(fit(scr.less_scr(STUDY.survey, HABITAT, **(WIDE | options)), **BRIEF))
    assert expected not in doubts(idata)


def test_a_detection_outside_its_window_is_kept_and_reported():
    stray = pd.DataFrame({"animal": "stray", "occasion": 1, "trap": ["T1", "T2", "T15", "T14"]})
    captures = pd.concat([STUDY.survey.captures[["animal", "occasion", "trap"]], stray])
    survey = scr.Survey(TRAPS, captures, detector="proximity", occasions=1)
    with pytest.warns(scr.DataWarning, match=r"1 detections lie outside .*\(stray\)"):
        model = scr.less_scr(survey, HABITAT, priors={"sigma": 2.0, "p0": 0.3, "psi": 0.3}, **WIDE)
    log_histories = scr.parts.family_of(model).marginal.log_histories.eval(mode=INTERPRETED)
    # The far trap is at least 11 units, or 5.5 sigmas, from the window.
    assert -np.inf < log_histories[survey.animals.get_loc("stray")] < -(5.5**2) / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [({"centre_window": 0.01}, "windows to tile"), ({"detector_extension": -1}, "0 or more")],
)
def test_impossible_windows_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        scr.less_scr(STUDY.survey, HABITAT, **(WIDE | options))


def test_the_space_use_map_is_near_the_truth(idata):
    true = scr.space_use_density(STUDY, 2)
    d2 = ((STUDY.truth["centre"].to_numpy() - (6, 10)) ** 2).sum(axis=1)
    assert float(true.sel(x=6, y=10)) == pytest.approx(np.exp(-d2 / 8).sum())
    error = scr.map_error(scr.space_use_density(idata, 2), true)
    assert 0 < error < 0.75 * scr.map_error(xr.ones_like(true), true)
    two = xr.DataArray([[1.0, 3]], dims=("y", "x"))
    assert scr.map_error(two, 10 * two[:, ::-1]) == pytest.approx(0.5)


def test_the_windows_are_drawn_from_a_model_or_a_stored_fit(idata, tmp_path):
    scr.save(idata, tmp_path / "fit.nc")
    for source in (scr.load(tmp_path / "fit.nc"), scr.less_scr(STUDY.survey, HABITAT, **WIDE)):
        tiles, detector, centre = scr.plot_windows(source, ax=Figure().subplots()).collections[:3]
        assert len(tiles.get_paths()) == 8
        assert [c.get_paths()[0].get_extents().width for c in (detector, centre)] == pytest.approx(
            [30, 16]
        )


def test_wolverines_with_the_papers_windows():
    analysis = ANALYSES["wolverine-less"]
    table = scr.summary(fit(analysis.build(public("wolverine")), draws=300, tune=150))
    # The windows cut off the farthest centres, so this is near nimbleSCR's model and not the same.
    for name, (mean, sd) in analysis.published.items():
        assert_matches_reference(table.loc[name], mean, sd, within=1)
