"""Plots, units, GeoTIFFs and the command line."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import scrmodels as scr
from scrmodels.cli import main
from scrmodels.commands import reproduce
from scrmodels.compat import PYMC6
from scrmodels.studies import tables
from scrmodels.studies.analyses import ANALYSES
from support.data import public
from support.fits import fit

MARKUP = "<script>alert('$x^$')</script>"
GRID = scr.simulate.trap_grid(5, 5, 30)
TRAPS = scr.Traps(GRID.ids, GRID.xy + np.array([500_000, 6_600_000]), crs="EPSG:32633")
HABITAT = scr.Habitat.around(TRAPS, 70)
SURVEY = scr.simulate.closed(
    TRAPS,
    HABITAT,
    N=40,
    sigma=18,
    p0=0.3,
    animal_covariates={"sex": ["F", MARKUP] * 20},
    random_seed=1,
).survey


@pytest.fixture(scope="module")
def idata():
    sessions = scr.Sessions({MARKUP: SURVEY, "=2+2": SURVEY})
    return fit(scr.closed_scr(sessions, HABITAT, sigma="~ sex"), draws=40, tune=80)


def test_maps_have_equal_aspect_units_and_the_fits_values(idata):
    ax = Figure().subplots()
    assert scr.plot_density(idata, "realised_sd", session="=2+2", ax=ax) is ax
    surface = scr.density_map(idata, session="=2+2")["realised_sd"]
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), surface)
    centres = scr.plot_centres(idata, session="=2+2", ax=Figure().subplots())
    means = idata.posterior["centre"].mean(["chain", "draw"])[SURVEY.n_animals :]
    np.testing.assert_allclose(centres.collections[1].get_offsets(), means)
    for one in (ax, centres):
        assert (one.get_aspect(), one.get_xlabel()) == (1, "x (m)")


def test_the_detection_plot_has_a_curve_for_each_sex(idata):
    ax = scr.plot_detection(idata, ax=Figure().subplots())
    assert len(ax.lines) == 2
    assert ax.lines[0].get_ydata()[0] == pytest.approx(float(idata.posterior["p0"].median()))


def test_prior_and_posterior_are_both_drawn(idata):
    ax = scr.plot_prior(idata, "sigma[F]", ax=Figure().subplots())
    posterior, prior = (patch.get_data() for patch in ax.patches)
    assert posterior.values @ np.diff(posterior.edges) == pytest.approx(1)
    assert 0 < prior.values @ np.diff(prior.edges) < 0.8
    with pytest.raises(ValueError, match="not of 'N'"):
        scr.plot_prior(idata, "N")


@pytest.mark.parametrize(
    ("per", "unit", "ratio"),
    [("ha", "ha", 1), ("km²", "km²", 100), ("sq km", "km²", 100), ("100 km^2", "100 km²", 1e4)],
)
def test_per_changes_densities_and_nothing_else(idata, per, unit, ratio):
    plain, table = scr.summary(idata), scr.summary(idata, per=per)
    dense = plain.index.str.startswith("D")
    assert "D_typical" in plain.index[dense]
    assert set(table["unit"][dense]) == {f"animals per {unit}"}
    columns = ["mean", "sd", "median", "lower", "upper", "mcse_mean"]
    np.testing.assert_allclose(table[columns], plain[columns].mul(np.where(dense, ratio, 1), 0))
    assert scr.summary(idata).equals(plain)

    where = {"session": "=2+2"}
    stored, layers = (scr.density_map(idata, **where, per=one) for one in (None, per))
    np.testing.assert_allclose(layers["expected_sd"], ratio * stored["expected_sd"])
    np.testing.assert_allclose(layers["area"], stored["area"] / ratio)
    whole = scr.abundance(idata, HABITAT, **where, per=per)["mean"]
    assert whole["density"] == pytest.approx(ratio * whole["N"] / (HABITAT.area / 1e4))
    median = table.loc["D[=2+2]", "median"]
    assert scr.predict(idata, "D", where, per=per)["median"][0] == pytest.approx(median)
    ax = scr.plot_trajectory(idata, "D", per=per, ax=Figure().subplots())
    assert ax.lines[0].get_ydata()[1] == pytest.approx(median)
    assert ax.get_ylabel() == f"D (animals per {unit})"
    low, high = scr.plot_prior(idata, "D_typical", per=per, ax=Figure().subplots()).get_xlim()
    assert low < median < high < 10 * median
    ax = scr.plot_density(idata, **where, per=per, ax=Figure().subplots())
    assert ax.images[0].colorbar.ax.get_ylabel() == f"animals per {unit}"


def test_per_knows_that_coordinates_in_km_give_density_per_square_km():
    traps = scr.Traps(GRID.ids, GRID.xy / 1000, unit="km")
    habitat = scr.Habitat.around(traps, 0.07)
    survey = scr.Survey(traps, SURVEY.captures, detector="proximity", occasions=5)
    made = fit(scr.closed_scr(survey, habitat), draws=10, tune=30, chains=1)
    mean = float(made.posterior["D"].mean())
    assert scr.summary(made, per="ha").loc["D", "mean"] == pytest.approx(mean / 100)
    assert scr.predict(made, "D", per="100km2")["mean"][0] == pytest.approx(mean * 100)
    whole = scr.abundance(made, habitat, per="ha")["mean"]
    assert whole["density"] == pytest.approx(whole["N"] / (habitat.area * 100))


def test_per_is_refused_where_it_cannot_be_honoured(idata):
    with pytest.raises(ValueError, match="'100km2', not 'acre'"):
        scr.summary(idata, per="acre")
    with pytest.raises(ValueError, match="p0, which is not a density"):
        scr.predict(idata, "p0", per="ha")
    with pytest.raises(ValueError, match="N, which is not a density"):
        scr.plot_trajectory(idata, per="ha")


def test_a_geotiff_takes_a_unit_whatever_the_maps_own(idata, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    layers = scr.density_map(idata, session=MARKUP, per="100km2")
    scr.write_geotiff(layers["realised_mean"], tmp_path / "density.tif", per="km2")
    with rasterio.open(tmp_path / "density.tif") as file:
        assert file.units == ("animals per km²",)
        assert np.nanmax(file.read(1)) == pytest.approx(float(layers["realised_mean"].max()) / 100)
    with pytest.raises(ValueError, match="no density"):
        scr.write_geotiff(layers["area"], tmp_path / "area.tif", per="km2")


@pytest.mark.parametrize("unit", ["m", "km"])
def test_a_geotiff_puts_each_value_at_its_place(idata, tmp_path, unit):
    rasterio = pytest.importorskip("rasterio")
    surface = scr.density_map(idata, session=MARKUP)
    cell = surface["realised_mean"].isel(x=4, y=9)
    if unit == "km":
        surface = surface.assign_coords(
            {a: (surface[a] / 1000).assign_attrs(units="km") for a in "xy"}
        )
    scr.write_geotiff(surface, tmp_path / "density.tif")
    with rasterio.open(tmp_path / "density.tif") as file:
        assert file.crs.to_epsg() == 32633
        assert file.descriptions[0] == "realised_mean"
        assert next(file.sample([(float(cell.x), float(cell.y))]))[0] == pytest.approx(float(cell))


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRAPS.to_frame().to_csv("traps.csv", index=False)
    SURVEY.captures[["animal", "occasion", "trap"]].to_csv("captures.csv", index=False)
    return ["traps.csv", "captures.csv", "--detector", "proximity", "--occasions", "5"]


def test_fit_writes_its_results_and_overwrites_none_unasked(files, tmp_path, capsys):
    command = ["fit", "closed_scr", *files, "--buffer", "70", "--draws", "20", "--tune", "50"]
    assert main([*command, "--out", "out"]) == 0
    table = pd.read_csv("out/summary.csv", index_col=0)
    assert table.loc["N", "mean"] == pytest.approx(
        scr.summary(scr.load("out/fit.nc")).loc["N", "mean"]
    )
    assert "Warning: The effective sample size" in capsys.readouterr().err
    before = (tmp_path / "out/report.html").read_bytes()
    assert main([*command, "--out", "out"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "out/report.html").read_bytes() == before
    assert main([*command, "--out", "out", "--overwrite", "--per", "km2"]) == 0
    row = pd.read_csv("out/summary.csv", index_col=0).loc["D"]
    assert row["mean"] == pytest.approx(100 * float(scr.load("out/fit.nc").posterior["D"].mean()))
    assert row["unit"] == "animals per km²"
    assert (tmp_path / "out/report.html").read_bytes() != before


@pytest.mark.parametrize(
    ("model", "more", "message"),
    [
        ("closed_scr", [], "needs a habitat"),
        ("closed_scr", ["--buffer", "70", "--per", "acre"], "not 'acre'"),
        ("less_scr", ["--buffer", "70"], "needs --centre-window"),
        ("augmented_scr", ["--buffer", "70", "--sigma", "~ sex"], "--sigma does not apply"),
        ("geostatistical_cr", ["--buffer", "70"], "has no habitat"),
        ("closed_scr", ["--buffer", "70", "--baseline", "~ bkk"], "Did you mean 'bk'"),
    ],
)
def test_fit_explains_wrong_arguments(files, capsys, model, more, message):
    assert main(["fit", model, *files, *more]) == 1
    assert message in capsys.readouterr().err


# Each makes a sampler say, once, that it has draws past its tuning.
PROPOSALS = """
import scrmodels.engine.independence as module
inner = module.thinning_for
module.thinning_for = lambda weights: (len(weights) > 1000 and say(), inner(weights))[1]
"""
NUTPIE = """
import functools, nutpie
told = lambda chains: min(chain.finished_draws for chain in chains) > 40 and say()
nutpie.sample = functools.partial(nutpie.sample, progress_callback=told)
"""
STEPS = """
from scrmodels.engine.kernels.step import KernelStep
inner, calls = KernelStep.step, iter(range(10**9))
KernelStep.step = lambda *given: (next(calls) > 40 and say(), inner(*given))[1]
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize(
    ("model", "watch", "cores"),
    [
        pytest.param("closed_scr", PROPOSALS, 1, id="proposals"),
        pytest.param("closed_scr", PROPOSALS, 2, id="proposals on two cores"),
        pytest.param(
            "closed_scr --baseline=~trap",
            NUTPIE,
            2,
            id="nutpie",
            marks=pytest.mark.skipif(not PYMC6, reason="This nutpie does not report its progress"),
        ),
        pytest.param("augmented_scr", STEPS, 1, id="steps"),
    ],
)
def test_ctrl_c_keeps_the_draws_so_far(files, model, watch, cores):
    code = (
        "import functools, signal, sys; from scrmodels.cli import main\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"say = functools.cache(lambda: print('DRAWING', flush=True)){watch}"
        "sys.exit(main(sys.argv[1:]))"
    )
    options = ["--buffer=70", "--draws=100000", "--tune=20", f"--cores={cores}", "--out=out"]
    with subprocess.Popen(
        [sys.executable, "-c", code, "fit", *model.split(), *files, *options],
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            assert any("DRAWING" in line for line in process.stdout)
            # A terminal signals the workers too.
            os.killpg(process.pid, signal.SIGINT)
            process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 0
    posterior = scr.load("out/fit.nc").posterior
    assert 0 < posterior.sizes["draw"] < 100_000
    assert "stopped early" in posterior.attrs["warnings"]
    assert (posterior["N"] >= SURVEY.n_animals).all()


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from scrmodels.cli import main\n"
        "try: main(['--help'])\n"
        "finally: print({'numpy', 'pandas', 'pymc'} & set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "reproduce" in output
    assert output.endswith("set()\n")


def test_reproduce_prints_ours_beside_the_published_values(capsys):
    assert set(reproduce.NAMES) == set(ANALYSES)
    public("stoat")
    assert main(["reproduce", "stoat", "--draws", "30"]) == 0
    assert "0.0246 (0.0074)" in capsys.readouterr().out


def test_study_covers_both_tables_and_prints_a_scenario_beside_the_paper(tmp_path, capsys):
    assert set(tables.less_scenarios()) == set(tables.less_published()["scenario"])
    assert set(tables.strauss_scenarios()) == set(tables.strauss_published()["scenario"])
    options = ["--replicates", "1", "--folder", str(tmp_path)]
    assert main(["study", "less", "--scenarios", "N50-3-2", *options]) == 0
    assert "-0.09" in capsys.readouterr().out
    assert main(["study", "less", "--scenarios", "N7", *options]) == 1
