"""What the report says is what the fit holds."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import scrmodels as scr
from support.fits import fit
from support.report import Report

pytestmark = pytest.mark.usefixtures("uncompiled")

MARKUP = "<script>alert('$x^$')</script>"
GRID = scr.simulate.trap_grid(5, 5, 3000)
HABITAT = scr.Habitat.around(GRID, 7000)
SEXES = {"sex": ["F", MARKUP] * 30}
SIMULATED = scr.simulate.closed(
    GRID, HABITAT, N=60, sigma=1800, p0=0.25, bk=1.5, animal_covariates=SEXES, random_seed=1
).survey
# The report gives three figures.
ROUNDING = 0.005


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    GRID.to_frame().rename(columns={"trap": "Snare"}).to_csv(folder / "snares.csv", index=False)
    captures = SIMULATED.captures[["animal", "occasion", "trap"]]
    captures.join(SIMULATED.animal_covariates, on="animal").to_csv(folder / "hair.csv", index=False)
    files = folder / "snares.csv", folder / "hair.csv"
    survey = scr.read_survey(*files, detector="proximity", occasions=5, columns={"trap": "Snare"})
    model = scr.closed_scr(survey, HABITAT, baseline="~ bk", sigma="~ sex")
    idata = fit(model, draws=40, tune=80)
    return model, idata, Report(idata, folder, model=model, title=MARKUP)


def test_it_is_self_contained_and_users_text_stays_text(fitted):
    *_, report = fitted
    assert "script" not in report.tags
    assert report.tags.count("img") >= 5
    assert all(link.startswith(("data:image/png", "#")) for link in report.links)
    assert {link[1:] for link in report.links if link[0] == "#"} == set(report.text) - {""}
    assert MARKUP in report.text[""]
    assert f"sigma[{MARKUP}]" in report.text["estimates"]


def test_the_finding_is_in_a_readable_unit_or_the_one_asked_for(fitted, tmp_path):
    _, idata, report = fitted
    per_hectare, size = (float(idata.posterior[name].median()) for name in ("D", "N"))
    asked = Report(idata, tmp_path, per="ha")
    for page, area, hectares in (report, "100 km²", 1e4), (asked, "ha", 1):
        said = re.search(rf"Density is (\S+) animals per {area} .*? about (\d+)", page.text[""])
        assert float(said[1]) == pytest.approx(hectares * per_hectare, ROUNDING)
        assert page.number("D") == float(said[1])
        assert int(said[2]) == round(size)
    assert f"{HABITAT.area / 1e6:.0f} km² of habitat" in report.text[""]


def test_the_data_are_described_with_how_they_were_read(fitted):
    *_, report = fitted
    assert report.number("animals") == SIMULATED.n_animals
    assert "snares.csv, 25 rows: trap = 'Snare'" in report.text["data"]


def test_an_effect_is_the_ratio_of_two_predictions(fitted):
    _, idata, report = fitted
    sigma = idata.posterior["sigma"]
    first, second = sorted(sigma["sex"].values)
    ratio = float((sigma.sel(sex=second) / sigma.sel(sex=first)).median())
    assert report.number(f"sex from {first} to {second}") == pytest.approx(ratio, ROUNDING)
    odds = float(np.exp(idata.posterior["baseline_coef"]).median())
    assert report.number("bk from 0 to 1") == pytest.approx(odds, ROUNDING)
    assert "On the odds of detection at distance 0" in report.text["effects"]


def test_priors_are_parameters_and_methods_cite_and_give_versions(fitted):
    model, _, report = fitted
    assert "Dirichlet" in report.text["priors"]
    assert "Potential" not in report.text["priors"]
    assert model.potentials
    for expected in "Borchers and Efford 2008", f"PyMC {pm.__version__}", "2 chains of 40 draws":
        assert expected in report.text["methods"]
    assert "math" in report.tags


def test_each_warning_has_its_remedy(fitted):
    _, idata, report = fitted
    doubts = json.loads(idata.posterior.attrs["warnings"])
    assert report.text["warnings"].count("Remedy: ") == len(doubts) > 0
    assert "Use with care" in report.text[""]


def test_goodness_of_fit_is_that_of_the_model_or_is_said_to_be_untested(fitted, tmp_path):
    model, idata, report = fitted
    table = scr.goodness_of_fit(model, idata, draws=80, random_seed=1)
    assert report.number("both", -1) == pytest.approx(table.loc["both", "p_value"], abs=6e-4)
    assert "was not tested" in Report(idata, tmp_path).text[""]
    with pytest.raises(ValueError):
        Report(idata, tmp_path, model=scr.closed_scr(SIMULATED, HABITAT))


def test_a_model_that_misses_the_response_is_flagged_in_the_finding(tmp_path):
    survey = scr.simulate.closed(
        GRID, HABITAT, N=150, sigma=1800, p0=0.08, bk=3, occasions=8, random_seed=1
    ).survey
    model = scr.closed_scr(survey, HABITAT)
    report = Report(fit(model, draws=40, tune=60), tmp_path, model=model)
    assert "fails its test of goodness of fit" in report.text[""]
    assert "a misfit in" in report.text["methods"]


def test_an_edited_model_is_never_called_the_builders_own(fitted, tmp_path):
    assert "as scrmodels defines it" in fitted[2].text["model"]
    with scr.closed_scr(SIMULATED, HABITAT) as model:
        pm.Potential("wide_ranges", -1e3 / model["sigma"])
    report = Report(fit(pm.do(model, {"p0": np.float64(0.3)}), draws=10, tune=30), tmp_path)
    assert "an edited closed_scr" in report.text[""]
    assert "fixes p0 and adds wide_ranges" in report.text["model"]
    assert "leave out what was added as wide_ranges" in report.text["priors"]


def test_a_fit_of_format_1_is_reported_without_vouching_for_its_model(tmp_path):
    idata = scr.load(Path(__file__).parents[1] / "stored" / "fit_format_1.nc")
    report = Report(idata, tmp_path)
    assert report.number("N") == round(scr.summary(idata).loc["N", "median"])
    assert "cannot be told whether that was edited" in report.text["model"]


def test_sessions_keep_their_names_as_text(tmp_path):
    sessions = scr.Sessions({MARKUP: SIMULATED, "=2+2": SIMULATED})
    idata = fit(scr.closed_scr(sessions, HABITAT, density="~ session"), draws=10, tune=30)
    report = Report(idata, tmp_path)
    assert "script" not in report.tags
    medians = pd.Series({name: report.number(f"N[{name}]") for name in sessions})
    np.testing.assert_allclose(medians, idata.posterior["N"].median(["chain", "draw"]), atol=0.5)
