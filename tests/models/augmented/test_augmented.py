"""`augmented_scr` against a slow likelihood, quadrature, `closed_scr` and simulated truth."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import betaln, comb, expit, logit

import scrmodels as scr
from support import fits
from support import tiny_centres as tiny

pytestmark = pytest.mark.usefixtures("uncompiled")

SLOTS = 6
CASES = [("proximity", "halfnormal"), ("multi", "exponential"), ("count", "hazard_halfnormal")]


def tiny_survey(detector):
    rows = [("a", 1, "A", 1, False), ("a", 3, "D", 1, False), ("b", 1, "B", 1, True)]
    extra = {"proximity": [("a", 1, "C", 1, False)], "count": [("a", 2, "A", 3, False)]}
    columns = ["animal", "occasion", "trap", "count", "died"]
    captures = pd.DataFrame(rows + extra.get(detector, []), columns=columns)
    return scr.Survey(tiny.TRAPS, captures, detector=detector, occasions=3, effort=tiny.EFFORT)


def chances(survey, detection, points, sigma, baseline):
    """The probability of the histories of a, b and an unseen animal, for a centre at each point."""
    y = np.zeros((3, 4, 3))
    y[survey.records.animal, survey.records.trap, survey.records.occasion] = survey.records.times
    r = np.linalg.norm(points[:, None] - tiny.TRAPS.xy, axis=-1) / sigma
    height = np.exp(-r) if detection == "exponential" else np.exp(-(r**2) / 2)
    curve = np.broadcast_to(baseline, tiny.EFFORT.shape) * height[..., None]
    hazard = curve if detection.startswith("hazard") else -np.log(1 - curve)
    result = np.ones((3, len(points)))
    for animal, occasions in enumerate([3, 1, 3]):
        for k in range(occasions):
            rate, seen = hazard[..., k] * tiny.EFFORT[:, k], y[animal, :, k]
            total = rate.sum(axis=1)
            if survey.detector == "count":
                result[animal] *= stats.poisson.pmf(seen, rate).prod(axis=1)
            elif survey.detector == "proximity":
                result[animal] *= np.where(seen, 1 - np.exp(-rate), np.exp(-rate)).prod(axis=1)
            elif seen.any():
                result[animal] *= (1 - np.exp(-total)) * (rate @ seen) / total
            else:
                result[animal] *= np.exp(-total)
    return result


def baseline_of(detection):
    return "lam0" if detection.startswith("hazard") else "p0"


@pytest.mark.parametrize(("detector", "detection"), CASES)
def test_the_density_matches_a_slow_version(detector, detection):
    survey, fixed = tiny_survey(detector), {"psi": 0.5, "sigma": 0.6, baseline_of(detection): 0.4}
    model = scr.augmented_scr(survey, tiny.HABITAT, detection=detection, max_n=4, priors=fixed)
    s = tiny.HABITAT.random_points(4, np.random.default_rng(1))
    each = np.log(chances(survey, detection, s, 0.6, 0.4))
    expected = each[0, 0] + each[1, 1] + each[2, 3] + 4 * np.log(0.5 / 3)
    logp = model.compile_logp()
    assert logp({"z": np.array([1, 1, 0, 1]), "s": s}) == pytest.approx(expected)
    assert logp({"z": np.array([1, 0, 0, 1]), "s": s}) == -np.inf


def exact_means(survey, detection, on_n=0.0, on_x=0.0):
    """With flat priors, and Potentials of `on_n` N and `on_x` times the x of a's centre."""
    (points, weights, _), n = tiny.habitat_nodes(8), np.arange(2, SLOTS + 1)
    prior = comb(SLOTS - 2, n - 2) * np.exp(betaln(n + 1, SLOTS - n + 1) + on_n * n)
    sums = np.zeros(6)
    for sigma, width in zip(*tiny.gauss(0.4, 1.4, 8), strict=True):
        for baseline, height in zip(*tiny.gauss(0, 0.9, 12), strict=True):
            a, b, unseen = chances(survey, detection, points, sigma, baseline) * weights
            a = a * np.exp(on_x * points[:, 0])
            mass = width * height * prior * a.sum() * b.sum() * unseen.sum() ** (n - 2)
            values = (1, n, (n + 1) / (SLOTS + 2), sigma, baseline, a @ points[:, 0] / a.sum())
            sums += [(mass * value).sum() for value in values]
    names = ("N", "psi", "sigma", baseline_of(detection), "x")
    return dict(zip(names, sums[1:] / sums[0], strict=True))


def tiny_model(survey, detection):
    priors = {"sigma": pm.Uniform.dist(0.4, 1.4), baseline_of(detection): pm.Uniform.dist(0, 0.9)}
    return scr.augmented_scr(survey, tiny.HABITAT, detection=detection, max_n=SLOTS, priors=priors)


@pytest.mark.parametrize(("detector", "detection"), CASES)
def test_the_kernel_matches_quadrature_and_the_graph(detector, detection):
    survey = tiny_survey(detector)
    model = tiny_model(survey, detection)
    draws = tiny.kernel_draws(model, 4000, 200)
    tiny.assert_means(draws | {"x": draws["s"][..., 0, 0]}, exact_means(survey, detection))
    assert tiny.plain_sample(model, 30).sample_stats["kernel_accepted"].mean() > 0.99


def test_edits_are_exact_under_plain_pymc():
    survey = tiny_survey("multi")
    with tiny_model(survey, "halfnormal") as model:
        pm.Potential("more", model["N"] * 1.0)
        pm.Potential("east", model["s"][0, 0] * 1.5)
    posterior = tiny.plain_sample(model).posterior
    draws = {name: posterior[name] for name in ("N", "psi", "sigma", "p0")}
    exact = exact_means(survey, "halfnormal", on_n=1.0, on_x=1.5)
    tiny.assert_means(draws | {"x": posterior["s"][..., 0, 0]}, exact)


@pytest.fixture(scope="module")
def study():
    traps = scr.simulate.trap_grid(6, 6, 20)
    effort = np.random.default_rng(1).choice([0, 0.5, 1, 2], (36, 5))
    habitat = scr.Habitat.around(traps, 55)
    return scr.simulate.closed(
        traps, habitat, N=50, sigma=14, p0=0.3, detector="multi", effort=effort, random_seed=1
    )


def test_it_agrees_with_closed_scr_and_recovers_the_truth(study, tmp_path):
    model = scr.augmented_scr(study.survey, study.habitat)
    idata = fits.fit(model, draws=300, tune=60)
    max_n = idata.posterior.sizes["individual"]
    summed = fits.fit(scr.closed_scr(study.survey, study.habitat, max_n=max_n), draws=300)
    ours, theirs, names = scr.summary(idata), scr.summary(summed), ["N", "D", "sigma", "p0", "psi"]
    fits.assert_same_posterior(ours, theirs, names)
    np.testing.assert_allclose(ours.loc[names, "sd"], theirs.loc[names, "sd"], rtol=0.2)
    fits.assert_recovers(ours, {name: study.truth[name] for name in ("N", "sigma", "p0")})
    for quiet in ("max_n", "buffer", "recaptures", "mixes slowly"):
        assert quiet not in fits.doubts(idata)
    scr.save(idata, tmp_path / "fit.nc")
    centres = scr.load(tmp_path / "fit.nc").posterior["centre"]
    assert list(centres["animal"]) == list(study.survey.animals)
    gap = centres.mean(("chain", "draw")) - summed.posterior["centre"].mean(("chain", "draw"))
    assert (abs(gap) < 0.5 * centres.std(("chain", "draw"))).all()


def test_a_tight_bound_and_buffer_are_reported_and_a_shape_is_sampled(study):
    habitat, max_n = scr.Habitat.around(study.survey.traps, 10), study.survey.n_animals + 1
    model = scr.augmented_scr(study.survey, habitat, detection="hazard_rate", max_n=max_n)
    idata = fits.fit(model, draws=20, tune=30, chains=1)
    assert "Raise max_n" in fits.doubts(idata)
    assert "buffer is too small" in fits.doubts(idata)
    assert np.ptp(idata.posterior["shape"].to_numpy()) > 0
    assert idata.sample_stats["kernel_accepted"].mean() > 0.97


@pytest.mark.recovery("augmented_scr")
def test_n_is_recovered_and_only_a_wrong_model_is_flagged():
    traps = scr.simulate.trap_grid(10, 10, 20)
    traps = scr.Traps(traps.ids, traps.xy, covariates={"lure": 1.0 * (np.arange(100) % 3 == 0)})
    habitat, effort = scr.Habitat.around(traps, 20), np.where(np.arange(100) % 3, 1.0, 3.0)
    drawn = scr.simulate.closed(
        traps, habitat, N=100, sigma=12, lam0=0.2, effort=np.tile(effort, (5, 1)).T, random_seed=1
    ).survey
    survey = scr.Survey(traps, drawn.captures, detector="proximity", occasions=5)
    worst = {}
    for baseline in ("~ 1", "~ lure"):
        model = scr.augmented_scr(
            survey, habitat, detection="cloglog", baseline=baseline, max_n=150
        )
        idata = fits.fit(model, draws=100, tune=50, chains=1)
        table = scr.goodness_of_fit(model, idata, draws=60, random_seed=1)
        worst[baseline] = table["p_value"].min()
    assert worst["~ 1"] < 0.02 < worst["~ lure"]
    rows = scr.summary(idata)
    fits.assert_recovers_n(rows.loc["N"], 100)
    assert np.diff(scr.predict(idata, "lam0", {"lure": [0, 1]})["mean"]) > 0
    fits.assert_recovers(rows, {"baseline_coef[lure]": np.log(3), "sigma": 12})


def test_a_baseline_formula_gives_the_slow_density_and_the_kernels():
    survey, fixed = tiny_survey("multi"), {"psi": 0.5, "sigma": 0.6, "p0": 0.4}
    fixed |= {"baseline_coef": 0.3, "baseline_trap_sd": 0.5}
    model = scr.augmented_scr(
        survey, tiny.HABITAT, baseline="~ T + (1|trap)", max_n=4, priors=fixed
    )
    s, by_trap = tiny.HABITAT.random_points(4, np.random.default_rng(1)), np.array([1, -2, 0, 3.0])
    time = np.arange(3) - np.average(np.arange(3), weights=tiny.EFFORT.sum(axis=0))
    p0 = expit(logit(0.4) + 0.3 * time + 0.5 * by_trap[:, None])
    each = np.log(chances(survey, "halfnormal", s, 0.6, p0))
    point = {"z": np.array([1, 1, 0, 1]), "s": s, "baseline_trap_scaled": by_trap}
    found = model.compile_logp([model["histories"]])(point)
    assert found == pytest.approx(each[0, 0] + each[1, 1] + each[2, 3])
    with model:
        step = pm.Metropolis([model["baseline_trap_scaled"]])
    assert (
        tiny.plain_sample(model, 20, tune=5, step=step).sample_stats["kernel_accepted"].mean()
        > 0.99
    )


def test_a_density_formula_agrees_with_closed_scr(study):
    idata, summed = (
        fits.fit(
            builder(study.survey, study.habitat, density="~ x", max_n=100),
            draws=250,
            tune=80,
            chains=1,
        )
        for builder in (scr.augmented_scr, scr.closed_scr)
    )
    names = ["N", "sigma", "p0", "density_coef[x]", "density_intercept"]
    fits.assert_same_posterior(scr.summary(idata), scr.summary(summed), names)
    assert idata.sample_stats["kernel_accepted"].mean() > 0.97
    ours, theirs = (scr.predict(one, "D", {"x": [0, 100]}) for one in (idata, summed))
    assert (abs(ours["mean"] - theirs["mean"]) < 0.5 * theirs["sd"]).all()


def test_replicates_follow_the_density_formula(study):
    fixed = {"psi": 0.9, "density_coef": 0.02, "sigma": 14, "p0": 0.3}
    habitat = scr.Habitat.rectangle(-50, 150, -50, 150)
    model = scr.augmented_scr(study.survey, habitat, density="~ x", max_n=200, priors=fixed)
    replicates = scr.simulate_from(model, draws=10, random_seed=1)
    x = np.concatenate([one.truth["centre"]["x"] for one in replicates])
    assert stats.kstest(150 - x, stats.truncexpon(4, scale=50).cdf).pvalue > 1e-4


def test_changed_models_and_sliced_fits_work(study):
    model = scr.augmented_scr(study.survey, study.habitat)
    with model.copy() as copy:
        pm.Normal("collar", copy["sigma"], 3, observed=14)
    for changed in (pm.do(model, {"sigma": 1e1}), pm.observe(model, {"sigma": 1e1}), copy):
        idata = fits.fit(changed, draws=12, tune=10, chains=1)
        assert idata.sample_stats["kernel_accepted"].mean() > 0.97
        thinned = idata.isel(draw=slice(0, None, 3))
        assert len(scr.simulate_from(changed, thinned, draws=2)) == 2
    scores = pm.compute_log_likelihood(idata, model=copy, extend_inferencedata=False)
    expected = stats.norm.logpdf(14, idata.posterior["sigma"], 3)
    np.testing.assert_allclose(scores["collar"], expected)


def test_what_it_cannot_fit_is_refused(study):
    with pytest.raises(ValueError, match=f"{study.survey.n_animals} or more"):
        scr.augmented_scr(study.survey, study.habitat, max_n=5)
    with pytest.raises(scr.DataError, match="Use closed_scr"):
        scr.augmented_scr(study.survey, study.habitat, max_n=100_000)
    with pytest.raises(ValueError, match="spacing is for"):
        scr.augmented_scr(study.survey, study.habitat, spacing=5)
    with pytest.raises(TypeError, match="closed_scr for several sessions"):
        scr.augmented_scr(scr.Sessions({"one": study.survey}), study.habitat)
