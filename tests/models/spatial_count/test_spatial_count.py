"""The spatial count model: its density, its inputs, its checks and its fits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
import xarray as xr
from scipy import stats
from scipy.special import gammaln

import scrmodels as scr
from scrmodels.models.spatial_count.family import correlation
from support import fits, unmarked
from support import tiny_centres as tiny
from support.data import public, shared_file

pytestmark = pytest.mark.usefixtures("uncompiled")

CENTRES = np.array([[0.2, 0.3], [1.7, 0.1], [0.6, 1.2]])
GRID = scr.simulate.trap_grid(8, 8, 20)
AROUND = scr.Habitat.around(GRID, 50)


def tiny_model(**options):
    return scr.spatial_count(tiny.COUNTS, tiny.HABITAT, **{"max_n": 3, **options})


def book_priors(sigma):
    return {"sigma": pm.Uniform.dist(0, sigma), "lam0": pm.Uniform.dist(0, 5)}


def test_the_density_is_that_of_poisson_counts_with_covariates():
    fixed = {"psi": 0.4, "sigma": 0.7, "lam0": 0.9, "baseline_coef": 0.5, "density_coef": -0.3}
    model = tiny_model(priors=fixed, baseline="~ lure", density="~ cover", detection="exponential")
    effort, lure = tiny.COUNTS.effort, np.array([0, 1, 1, 0])
    expected = 2 * np.log(0.4) + np.log(0.6) - np.log(3)
    expected += -0.3 * (0 + 2) - 2 * np.log(np.exp(-0.3 * np.arange(3)).sum())
    for j, k in zip(*np.nonzero(effort), strict=True):
        rate = sum(0.9 * np.exp(-np.hypot(*(s - tiny.TRAPS.xy[j])) / 0.7) for s in CENTRES[::2])
        rate *= effort[j, k] * np.exp(0.5 * (lure[j] - lure @ effort.sum(axis=1) / effort.sum()))
        expected += stats.poisson.logpmf(tiny.COUNTS.counts[j, k], rate)
    logp = model.compile_logp()
    assert logp({"z": np.array([1, 0, 1]), "s": CENTRES}) == pytest.approx(expected)
    assert logp({"z": np.array([1, 0, 1]), "s": CENTRES + 1}) == -np.inf


def test_latent_histories_have_the_density_of_independent_poisson_encounters():
    model = tiny_model(priors={"psi": 0.5, "sigma": 0.7, "lam0": 0.9}, histories=True)
    assert np.isfinite(model.compile_logp()(model.initial_point()))
    source, counts = np.array([0, 2, 0, 0, 2, 2, 0, 2]), tiny.COUNTS.counts
    y = np.zeros((3, 12), int)
    np.add.at(y, (source, np.repeat(np.arange(12), counts.ravel())), 1)
    squares = ((CENTRES[:, None] - tiny.TRAPS.xy) ** 2).sum(axis=-1)
    rate = np.array([[1], [0], [1]]) * 0.9 * np.exp(-squares / (2 * 0.7**2))
    panel = stats.poisson.logpmf(y.reshape(3, 4, 3), rate[..., None] * tiny.COUNTS.effort).sum()
    orderings = gammaln(counts + 1).sum() - gammaln(y + 1).sum()
    found = model.compile_logp()({"z": np.array([1, 0, 1]), "s": CENTRES, "source": source})
    assert found == pytest.approx(panel - orderings + 3 * np.log(0.5 / 3))


def test_a_far_off_detection_is_unlikely_and_not_impossible():
    model = tiny_model(priors={"sigma": 0.001})
    assert np.isfinite(model.compile_logp()(model.initial_point()))


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([[1], [-1], [0], [0]], "not a whole number"),
        ([[1], [0.5], [0], [0]], "not a whole number"),
        ([[0], [0], [0], [np.nan]], "Every count is zero"),
        ([[1], [0], [0], [2]], "closed trap"),
    ],
)
def test_impossible_counts_are_refused(counts, message):
    with pytest.raises(scr.DataError, match=message):
        scr.Counts(tiny.TRAPS, counts, effort=[1, 1, 1, 0])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_n": 0}, ValueError, "max_n must be"),
        ({"max_n": 30.5}, ValueError, "max_n must be"),
        ({"max_n": 10**9}, scr.DataError, "too large"),
        ({"priors": {"sigam": 1}}, ValueError, "Did you mean 'sigma'"),
        ({"detection": lambda d, sigma, p0: p0}, ValueError, "takes lam0"),
        ({"baseline": "~ lur"}, scr.DataError, "Did you mean 'lure'"),
        ({"density": "~ covr"}, scr.DataError, "Did you mean 'cover'"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        tiny_model(**options)


def test_one_open_trap_or_a_distant_habitat_is_refused():
    with pytest.raises(scr.DataError, match="one place"):
        scr.spatial_count(scr.Counts(tiny.TRAPS, [3, np.nan, np.nan, np.nan]), tiny.HABITAT)
    with pytest.raises(scr.DataError, match="misses the traps"):
        scr.spatial_count(tiny.COUNTS, scr.Habitat.rectangle(50, 60, 50, 60))


@pytest.fixture(scope="module")
def parula():
    study = public("parula")
    model = scr.spatial_count(study.survey, study.habitat, priors=book_priors(1000))
    return model, fits.fit(model, draws=450, tune=50)


def test_parula_matches_the_reference_with_its_long_tail(parula):
    idata = parula[1]
    table = scr.summary(idata)
    for name, mean, sd in ("N", 37.1, 34.8), ("sigma", 130.1, 102.6), ("lam0", 0.317, 0.189):
        fits.assert_matches_reference(table.loc[name], mean, sd)
    alone = idata.posterior["N"] == 1
    assert alone.any("draw").all()
    assert idata.posterior["sigma"].where(alone).median() > 300
    for quiet in ("its bound", "repeats its prior", "correlation", "too far apart", "mixes slowly"):
        assert quiet not in fits.doubts(idata)


def test_the_books_simulated_grid_matches_the_reference():
    files = (shared_file(f"simulated/count_grid_{part}.csv") for part in ("traps", "counts"))
    habitat = scr.Habitat.rectangle(0, 100, 0, 100)
    model = scr.spatial_count(scr.read_counts(*files), habitat, priors=book_priors(200))
    table = scr.summary(fits.fit(model, draws=600, tune=50, chains=1))
    for name, mean, sd in ("N", 59.7, 30.4), ("sigma", 4.74, 0.94), ("lam0", 0.504, 0.137):
        fits.assert_matches_reference(table.loc[name], mean, sd)


def test_histories_of_a_saved_fit_add_up_and_follow_the_rates(parula, tmp_path):
    model, idata = parula
    scr.save(idata, tmp_path / "fit.nc")
    loaded = scr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(scr.summary(loaded), scr.summary(idata))
    rows, counts = scr.encounter_histories(loaded, model, random_seed=1), public("parula").survey
    assert rows.equals(scr.encounter_histories(idata, model, random_seed=1))
    surprise = variance = 0.0
    for (chain, draw), one in rows.groupby(["chain", "draw"]):
        at = idata.posterior.to_dataset() if hasattr(idata, "children") else idata.posterior
        at, trap = at.sel(chain=chain, draw=draw), counts.traps.ids.get_indexer(one["trap"])
        totals = np.zeros_like(counts.counts)
        np.add.at(totals, (trap, one["occasion"] - 1), one["count"])
        np.testing.assert_array_equal(totals, counts.counts)
        squares = ((at["s"].to_numpy()[:, None] - counts.traps.xy) ** 2).sum(axis=-1)
        shares = at["z"].to_numpy()[:, None] * np.exp(-squares / (2 * float(at["sigma"]) ** 2))
        shares /= shares.sum(axis=0)
        mean, times = (shares * squares).sum(axis=0), totals.sum(axis=1)
        surprise += one["count"] @ squares[one["animal"], trap] - times @ mean
        variance += times @ (shares * (squares - mean) ** 2).sum(axis=0)
    assert abs(surprise) < fits.Z * np.sqrt(variance)
    with pytest.raises(ValueError, match="not of this model"):
        scr.encounter_histories(idata, tiny_model())


def test_histories_that_were_kept_are_read_from_the_fit():
    model = tiny_model(histories=True)
    idata = fits.fit(model, draws=10, tune=10, chains=1)
    assert idata.sample_stats["kernel_accepted"].mean() > 0.98
    last = scr.encounter_histories(idata, model).query("draw == 9")
    kept = np.bincount(idata.posterior["source"][0, 9], minlength=3)
    np.testing.assert_array_equal(np.bincount(last["animal"], last["count"], 3), kept)
    assert "Raise max_n" in fits.doubts(idata)


def test_covariates_and_abundance_are_recovered():
    rng = np.random.default_rng(1)
    lure, wet = rng.integers(2, size=64), np.array([0.0, 1, 0, 1, 1])
    axis = np.arange(-55.0, 200, 10)
    forest = xr.DataArray((axis > 70) * np.ones((26, 1)), {"y": axis, "x": axis}, ("y", "x"))
    traps = scr.Traps(GRID.ids, GRID.xy, covariates={"lure": lure})
    habitat = AROUND.with_covariates(forest=forest)
    points = habitat.random_points(1000, rng)
    centres = points[rng.random(1000) < np.exp(1.5 * ((points[:, 0] > 70) - 1))][:40]
    effects = 0.8 * (lure - lure.mean())[:, None] - 0.5 * (wet - wet.mean())
    study = scr.simulate.spatial_count(
        traps, habitat, centres=centres, sigma=10, lam0=np.exp(effects), random_seed=rng
    )
    counts = scr.Counts(traps, study.survey.counts, occasion_covariates={"wet": wet})
    model = scr.spatial_count(
        counts, habitat, baseline="~ lure + wet", density="~ forest", max_n=150
    )
    idata = fits.fit(model, draws=400, tune=100, chains=1)
    table = scr.summary(idata)
    coefs = {"baseline_coef[lure]": 0.8, "baseline_coef[wet]": -0.5, "density_coef[forest]": 1.5}
    fits.assert_recovers(table, {"N": 40, "sigma": 10, "lam0": 1, **coefs})
    assert all(table.loc[name, "mean"] / value > 0.3 for name, value in coefs.items())
    typical = scr.predict(idata, "lam0", {"lure": lure.mean(), "wet": wet.mean()})
    assert typical["mean"][0] == pytest.approx(table.loc["lam0", "mean"])
    # Half of the habitat is forest.
    by_cover = scr.predict(idata, "D", {"forest": [0, 1]})["mean"]
    assert by_cover.mean() == pytest.approx(table.loc["D", "mean"], rel=0.01)
    assert idata.sample_stats["kernel_accepted"].mean() > 0.97
    assert "Lower spacing" not in fits.doubts(idata)
    assert unmarked.least_p_value(model, idata) > 0.01

    coarse = scr.spatial_count(
        counts, habitat, density="~ forest", max_n=150, spacing=50, priors={"density_coef": 1.5}
    )
    idata = fits.fit(coarse, draws=30, tune=30, chains=1)
    assert "Lower spacing" in fits.doubts(idata)
    # It also leaves out the wet occasions.
    assert unmarked.least_p_value(coarse, idata) < 0.01


@pytest.mark.recovery("spatial_count")
def test_n_is_recovered_closely_from_animals_that_are_often_seen():
    traps = scr.simulate.trap_grid(14, 14, 10)
    habitat = scr.Habitat.rectangle(0, 130, 0, 130)
    study = scr.simulate.spatial_count(traps, habitat, N=25, sigma=6, lam0=4, random_seed=1)
    model = scr.spatial_count(study.survey, habitat, max_n=60)
    table = scr.summary(fits.fit(model, draws=200, tune=200, chains=1))
    fits.assert_recovers_n(table.loc["N"], 25)
    fits.assert_recovers(table, {"sigma": 6, "lam0": 4})


def test_random_effects_of_occasion_and_trap_are_recovered():
    rng = np.random.default_rng(1)
    by_trap, by_occasion = rng.normal(0, 0.5, (64, 1)), rng.normal(0, 0.5, 8)
    lam0 = np.exp(by_trap + by_occasion)
    study = scr.simulate.spatial_count(
        GRID, AROUND, N=30, sigma=15, lam0=lam0, occasions=8, random_seed=rng
    )
    model = scr.spatial_count(study.survey, AROUND, baseline="~ (1|trap) + (1|occasion)", max_n=80)
    idata = fits.fit(model, draws=60, tune=60, chains=1)
    fits.assert_recovers(scr.summary(idata), {"baseline_trap_sd": 0.5, "N": 30, "sigma": 15})
    found = idata.posterior["baseline_occasion_effect"].mean(("chain", "draw"))
    assert np.corrcoef(found, by_occasion)[0, 1] > 0.9
    assert idata.sample_stats["kernel_accepted"].mean() > 0.97


def test_replicates_follow_an_edit_of_the_rate():
    build = unmarked.edited(scr.spatial_count, "+ 1e-300)", "* np.exp(-1) + 1e-300)")
    model = build(tiny.COUNTS, tiny.HABITAT, max_n=6, priors={"psi": 1, "sigma": 0.7, "lam0": 3})
    truth = {"N": 6, "sigma": 0.7, "lam0": 3 / np.e, "occasions": 3, "effort": tiny.COUNTS.effort}
    told = [
        scr.simulate.spatial_count(tiny.TRAPS, tiny.HABITAT, **truth, random_seed=n).survey.counts
        for n in range(200)
    ]
    unmarked.assert_alike(unmarked.replicates(model), np.array(told))
    (rate,) = scr.parts.family_of(model).hazard(np.array([0, 0.7])).values.eval()
    np.testing.assert_allclose(rate, 3 * np.exp([-1, -1.5]), rtol=1e-6)


def test_pymcs_own_transforms_and_a_thinned_fit_work():
    model = tiny_model(max_n=10, histories=True)
    idata = unmarked.assert_follows_pymc(model, "lam0", 0.05)
    rows = scr.encounter_histories(idata.sel(draw=[3, 7]), model)
    assert rows.groupby("draw")["count"].sum().to_dict() == {3: 8, 7: 8}
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    assert (idata.log_likelihood["n"] <= 0).all()


def test_uninformative_counts_are_called_so():
    counts = scr.Counts(GRID, np.arange(64) % 31 == 0)
    model = scr.spatial_count(counts, AROUND, max_n=40, priors={"lam0": pm.LogNormal.dist(-3, 4)})
    doubts = fits.doubts(fits.fit(model, draws=200, tune=30, chains=1))
    for phrase in ("mostly repeats its prior", "little spatial correlation", "Raise max_n"):
        assert phrase in doubts


def test_metres_and_kilometres_agree():
    def table(unit, scale):
        traps = scr.Traps(tiny.TRAPS.ids, tiny.TRAPS.xy * scale, unit=unit)
        habitat = scr.Habitat(shapely.transform(tiny.HABITAT.geometry, lambda xy: xy * scale))
        model = scr.spatial_count(scr.Counts(traps, tiny.COUNTS.counts), habitat, max_n=10)
        return scr.summary(fits.fit(model, draws=300, tune=30, chains=1))

    metres, kilometres = table("m", 1000), table("km", 1)
    metres.loc["sigma"] /= 1000
    metres.loc["D"] *= 100
    fits.assert_same_posterior(metres, kilometres, ["N", "D", "sigma", "lam0"])


def test_the_simulator_hides_histories_that_have_the_right_mean():
    study = scr.simulate.spatial_count(GRID, AROUND, N=3000, sigma=8, lam0=0.5, random_seed=1)
    total = study.survey.counts.sum()
    assert study.truth["histories"]["count"].sum() == total
    squares = ((study.truth["centre"].to_numpy()[:, None] - GRID.xy) ** 2).sum(axis=-1)
    expected = 5 * 0.5 * np.exp(-squares / 128).sum()
    assert abs(total - expected) < fits.Z * np.sqrt(expected)


def test_the_variogram_is_half_the_mean_squared_difference():
    line = scr.simulate.trap_grid(6, 1, 10)
    found = scr.count_correlation(scr.Counts(line, [8, 8, 8, 0, 0, 0]), sigma=4)
    assert found.spacing_ratio == 2.5
    assert found.correlation == pytest.approx(0.6)
    np.testing.assert_allclose(found.variogram["distance"], [10, 20])
    np.testing.assert_allclose(found.variogram["semivariance"], [8 / 5, 16 / 4])
    ax = scr.plot_variogram(found)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), found.variogram["semivariance"])
    assert "(m)" in ax.get_xlabel()


def test_patchy_effort_is_not_taken_for_correlation():
    rng, effort = np.random.default_rng(1), np.where(GRID.xy[:, 0] < 70, 1.0, 6.0)
    surveys = (scr.Counts(GRID, rng.poisson(2 * effort), effort=effort) for _ in range(30))
    alarms = sum(scr.count_correlation(counts).p_value <= 0.05 for counts in surveys)
    assert stats.binom.sf(alarms - 1, 30, 0.05) > 1e-4


@pytest.mark.parametrize(("sigma", "phrase"), [(5, "too far apart"), (60, "span only"), (12, "")])
def test_spacing_is_judged_against_sigma(sigma, phrase):
    doubts = list(correlation(scr.Counts(GRID, GRID.xy[:, 0] // 20), sigma))
    assert len(doubts) == bool(phrase)
    assert phrase in "".join(doubts)


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000)])
def test_the_home_range_prior_spans_the_published_areas(unit, metres):
    prior = scr.home_range_prior((2, 8), area_unit="ha", unit=unit, isopleth=0.9)
    sigma = pm.icdf(prior, [0.025, 0.975]).eval() * metres
    radius = stats.rayleigh(scale=sigma).ppf(0.9)
    np.testing.assert_allclose(np.pi * radius**2, [2e4, 8e4], rtol=1e-5)


@pytest.mark.parametrize(
    "bad", [{"area": 3}, {"area": (8, 2)}, {"area_unit": "acre"}, {"unit": "ft"}, {"isopleth": 95}]
)
def test_the_home_range_prior_names_a_bad_argument(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        scr.home_range_prior(**{"area": (2, 8), "area_unit": "ha", **bad})
