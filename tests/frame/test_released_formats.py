"""Files written by released versions open whole. Add a file for each new format; change none."""

from pathlib import Path

import pytest

import scrmodels as scr
from scrmodels.compat import groups_of

STORED = Path(__file__).parents[1] / "stored"


def test_a_simulated_fit_of_format_1():
    idata = scr.load(STORED / "fit_format_1.nc")
    groups = groups_of(idata)
    assert set(groups) == {
        *("posterior", "prior", "sample_stats", "log_likelihood", "survey", "habitat"),
        *("undetected", "density", "baseline_design"),
    }
    means = scr.summary(idata)["mean"]
    assert means[["N", "D", "sigma"]].tolist() == pytest.approx([28, 6.379121, 16.758147])
    assert scr.predict(idata, "p0", {"b": 1})["mean"][0] == pytest.approx(0.4274117)
    assert scr.Survey.from_dataset(groups["survey"]).n_animals == 11
    habitat = scr.Habitat.from_dataset(groups["habitat"])
    assert habitat == scr.Habitat.rectangle(-60, 150, -60, 150)
    assert scr.abundance(idata, habitat).loc["N", "mean"] == 28
    surface = scr.density_map(idata)
    assert float((surface["expected_mean"] * surface["area"]).sum()) == pytest.approx(28.131923)


@pytest.mark.parametrize(
    ("file", "p0", "sigma", "density"),
    [
        (
            "fit_format_1_formulas",
            [0.3164678, 0.2248230],
            [15.664122, 31.988572],
            [5.899358, 10.137961],
        ),
        ("fit_format_2", [0.3670798, 0.05879385], [18.300242, 59.917507], [6.718956, 6.225726]),
    ],
)
def test_scale_poly_and_splines_predict_as_when_they_were_fitted(file, p0, sigma, density):
    idata, roads = scr.load(STORED / f"{file}.nc"), {"road": [0, 5]}
    assert scr.predict(idata, "p0", roads)["mean"].tolist() == pytest.approx(p0)
    assert scr.predict(idata, "sigma", roads)["mean"].tolist() == pytest.approx(sigma)
    places = {"x": [0, 70], "y": [10, 90]}
    assert scr.predict(idata, "D", places)["mean"].tolist() == pytest.approx(density)


def test_a_simulated_study_of_format_1():
    table = scr.load_study(STORED / "study_format_1").set_index("parameter")
    expected = {"N": 26.85, "D": 6.016121, "sigma": 17.111897, "p0": 0.2767992}
    assert table["mean"].to_dict() == pytest.approx(expected)
    assert (table["replicates"] == 2).all()
