"""Every builder, and one that a user wrote, goes through all that follows a fit."""

import json
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from matplotlib.figure import Figure

import scrmodels as scr
from scrmodels import parts
from scrmodels.compat import groups_of
from scrmodels.studies import calibration
from support.fits import Z, doubts, fit
from support.report import Report

pytestmark = pytest.mark.usefixtures("uncompiled")


def a_users_own(study):
    """The calibration's closed model, with a hazard by pair and none of our parameters' names."""
    near = parts.Neighbours(study.survey, study.habitat, radius=60)
    with pm.Model() as model:
        full = pm.Uniform("full", *calibration.PSI)
        width, height = pm.Uniform("width", *calibration.SIGMA), pm.Uniform("height", 0.2, 0.8)
        hazard = height * pt.exp(-(near.dx**2 + near.dy**2) / (2 * width**2))
        density = full * calibration.MAX_N * 1e4 / study.habitat.area
        parts.observe_marked(near, density=density, hazard=hazard, name="a_users_own")
    return model


def users_study(seed):
    rng = np.random.default_rng(seed)
    truth = {"sigma": rng.uniform(*calibration.SIGMA), "lam0": rng.uniform(0.2, 0.8)}
    size = rng.poisson(rng.uniform(*calibration.PSI) * calibration.MAX_N)
    return scr.simulate.closed(
        calibration.TRAPS, calibration.HABITAT, N=size, random_seed=rng, **truth
    )


SCENARIOS = {
    name: one
    for name, one in calibration.scenarios().items()
    if name in {*scr.__all__, "closed_scr-polygonX", "open_scr-moving"} - {"open_scr"}
}
SCENARIOS["a_users_own"] = replace(SCENARIOS["closed_scr"], simulate=users_study, build=a_users_own)


def detections(survey):
    if isinstance(survey, scr.Sessions):
        return sum(map(detections, survey.values()))
    return survey.records.times.sum() if isinstance(survey, scr.Survey) else survey.counts.sum()


@pytest.fixture(scope="module", params=SCENARIOS)
def case(request, tmp_path_factory):
    study = SCENARIOS[request.param].simulate(0)
    model, path = SCENARIOS[request.param].build(study), tmp_path_factory.mktemp("fit") / "fit.nc"
    made = fit(model, draws=50, tune=30)
    scr.save(made, path)
    return request.param, study, model, made, scr.load(path)


def test_every_public_builder_is_here():
    builders = {
        name
        for name in scr.__all__
        if getattr(getattr(scr, name), "__module__", "").endswith("builder")
    }
    assert builders == {name.partition("-")[0] for name in SCENARIOS} - {"a_users_own"}


def test_the_fit_is_stored_whole_with_its_notes_and_checks(case):
    name, _, model, made, loaded = case
    assert groups_of(made).keys() == groups_of(loaded).keys()
    table = scr.summary(loaded)
    assert table.equals(scr.summary(made))
    assert np.isfinite(table[["mean", "lower", "upper"]]).all(axis=None)
    assert loaded.posterior.attrs["builder"] == name.partition("-")[0]
    found = " ".join(json.loads(loaded.posterior.attrs["warnings"]))
    assert "effective sample size" in found
    assert "does not depend" not in found
    assert not {"z", "s", "centre"} & {label.partition("[")[0] for label in table.index}
    assert {rv.name for rv in model.free_RVs if not rv.ndim and rv.dtype == "float64"} <= set(
        table.index
    )


@pytest.mark.parametrize(
    "cut", [{}, {"chain": 1, "draw": slice(1, None, 2)}], ids=["whole", "part"]
)
def test_all_that_takes_a_fit(case, cut, tmp_path):
    name, study, model, _, loaded = case
    idata = loaded.sel(**cut) if cut else loaded
    groups = groups_of(idata)
    report = Report(idata, tmp_path)
    assert name.partition("-")[0] in report.text["model"]
    assert ("as scrmodels defines it" in report.text["model"]) == (name != "a_users_own")
    assert report.tags.count("img") >= 2
    # An equation that cannot be drawn is left as code.
    assert "math" in report.tags
    assert "code" not in report.tags
    assert report.text["warnings"].count("Remedy: ") == len(doubts(idata).splitlines())
    (again,) = scr.simulate_from(model, idata, draws=1, random_seed=1)
    assert type(again.survey) is type(study.survey)
    assert again.survey.traps == study.survey.traps
    if "log_likelihood" in groups:
        assert scr.compare({"a": idata, "b": idata})["elpd_diff"].abs().max() == 0
    if "habitat" not in groups or "N" not in groups["posterior"]:
        with pytest.raises(ValueError):
            scr.density_map(idata)
        return
    n = groups["posterior"]["N"]
    where = {"session": n["session"].item(0)} if "session" in n.dims else {}
    n, surface = n.sel(where), scr.density_map(idata, **where)
    assert scr.abundance(idata, study.habitat, **where).loc["N", "mean"] == pytest.approx(n.mean())
    total = float((surface["realised_mean"] * surface["area"]).sum())
    assert abs(total - n.mean()) <= Z * n.std() / np.sqrt(n.size) + 1e-9
    assert scr.plot_density(idata, ax=Figure().subplots(), **where).images


def test_loo_and_goodness_of_fit(case):
    _, _, model, _, idata = case
    table = scr.goodness_of_fit(model, idata, draws=10, random_seed=1)
    assert (table["observed"] > 0).any()
    assert table["p_value"].dropna().between(1 / 11, 1).all()
    if "log_likelihood" in groups_of(idata):
        assert az.loo(idata, pointwise=True).n_data_points == idata.log_likelihood.sizes["animal"]


def test_studies_from_the_prior_are_like_the_separate_simulators(case):
    name, _, model, _, _ = case
    ours = [detections(s.survey) for s in scr.simulate_from(model, draws=60, random_seed=1)]
    theirs = [detections(SCENARIOS[name].simulate(seed).survey) for seed in range(60)]
    assert abs(np.mean(ours) - np.mean(theirs)) < Z * np.sqrt((np.var(ours) + np.var(theirs)) / 60)


def test_a_copy_is_the_same_model_and_pm_do_fixes_a_parameter(case):
    _, _, model, made, _ = case
    name = next(rv.name for rv in model.free_RVs if not rv.ndim and rv.dtype == "float64")
    value = np.float64(made.posterior[name].median())
    assert model.copy().compile_logp()(point := model.initial_point()) == pytest.approx(
        model.compile_logp()(point)
    )
    fixed = pm.do(model.copy(), {name: value})
    idata = fit(fixed, draws=5, tune=10, chains=1)
    assert set(made.posterior) - set(idata.posterior) <= {
        name,
        *(d.name for d in model.deterministics),
    }
    assert isinstance(groups_of(idata)["survey"], xr.Dataset)
    assert len(scr.simulate_from(fixed, idata, draws=2, random_seed=1)) == 2
