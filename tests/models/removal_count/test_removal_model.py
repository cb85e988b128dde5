import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels.compat import groups_of
from support import removal_oracle, unmarked
from support.data import public
from support.fits import Z, assert_recovers, assert_recovers_n, assert_same_posterior, doubts, fit
from support.tiny_movement import assert_exact, removal_means

pytestmark = pytest.mark.usefixtures("uncompiled")

NAN = np.nan
SEGMENTS = scr.Traps("abc", [[0, 0], [20, 0], [50, 0]])
TINY = scr.RemovalCounts(
    SEGMENTS,
    [[[1, 0], [0, NAN], [NAN, NAN]], [[0, 1], [0, 0], [0, NAN]], [[NAN, NAN], [1, NAN], [0, 0]]],
)
# Uphill is further than downhill, and nothing gets from c to a.
ONE_WAY = np.array([[0, 20, 35], [30, 0, 15], [np.inf, 25, 0]])


def tiny_model(**priors):
    priors = {"tau": pm.Uniform.dist(5, 45)} | priors
    return scr.removal_count(TINY, distances=ONE_WAY, max_n=3, priors=priors)


def test_density_is_the_stated_model():
    model = tiny_model()
    psi, phi, tau, p = 0.6, 0.7, 22.0, 0.35
    z, last, s = np.array([1, 0, 1]), np.array([2, 1, 3]), np.array([0, 2, 1])
    u = np.array([[0, 2, 1], [1, 2, 2], [1, 1, 2]])
    move = np.exp(-(ONE_WAY**2) / (2 * tau**2))
    expected = stats.bernoulli.logpmf(z, psi).sum() - 3 * np.log(3) - np.log(40)
    expected += np.log([phi * (1 - phi), 1 - phi, phi**2]).sum()
    expected += sum(np.log(move[s[i], u[i]] / move[s[i]].sum()).sum() for i in range(3))
    for j, k in itertools.product(range(3), repeat=2):
        left = sum(z[i] and k < last[i] and u[i, k] == j for i in range(3))
        for caught in TINY.counts[j, k, TINY.made[j, k]]:
            expected += stats.binom.logpmf(caught, left, p)
            left -= caught
    point = {"z": z, "last": last, "s": s, "u": u, "tau_interval__": np.log(17 / 23)}
    point |= {f"{n}_logodds__": np.log(v / (1 - v)) for n, v in dict(psi=psi, phi=phi, p=p).items()}
    logp = model.compile_logp(jacobian=False)
    assert logp(point) == pytest.approx(expected)
    assert logp(point | {"z": np.array([1, 0, 0])}) == -np.inf


@pytest.mark.parametrize("tilt", [0.0, 0.8])
def test_plain_pymc_matches_enumeration(tilt):
    with tiny_model() as model:
        at_first = pm.Deterministic("at_first", (model["z"] * pm.math.eq(model["s"], 0)).sum())
        if tilt:
            pm.Potential("on_tau", -tilt * model["tau"] / 10)
            pm.Potential("on_members", -tilt * model["z"].sum())
            pm.Potential("on_n", -tilt * model["N"][-1])
            pm.Potential("on_centres", tilt * at_first)
        idata = pm.sample(
            400 if tilt else 1000,
            tune=30,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=0,
        )
    draws = dict(idata.posterior.items())
    draws |= {f"N{k}": draws["N"].sel(occasion=k) for k in (1, 2, 3)}
    assert_exact(draws, removal_means(TINY, ONE_WAY, 3, (5, 45), tilt))
    accepted = float(idata.sample_stats["kernel_accepted"].mean())
    assert accepted < 0.9 if tilt else accepted > 0.999


def test_salamander_matches_importance_sampling():
    counts = public("salamander").survey
    assert counts.counts.shape == (64, 3, 3)
    assert counts.counts.sum(axis=(0, 2)).tolist() == [126, 37, 13]
    model = scr.removal_count(counts, max_n=300, priors={"tau": pm.Uniform.dist(0, 1000)})
    table = scr.summary(fit(model, draws=200, tune=30))
    wide = {"phi": stats.beta(26, 54), "tau": stats.loguniform(12, 1000), "p": stats.beta(14, 15)}
    xy = counts.traps.xy
    other = removal_oracle.posterior(counts, cdist(xy, xy), 300, wide, 1500)
    assert_same_posterior(table, other, other.index)


def stream(unit="m"):
    return scr.simulate.trap_grid(30, 1, 25 if unit == "m" else 0.025, unit=unit)


@pytest.fixture(scope="module")
def recovered():
    passes = np.tile([3, 2, 3, 0, 3], 6)
    gap = 25.0 * np.abs(np.subtract.outer(range(30), range(30)))
    gap[:15, 15:] = gap[15:, :15] = np.inf
    study = scr.simulate.removal_count(
        stream(), N=100, phi=0.8, tau=15, p=0.5, passes=passes, distances=gap, random_seed=2
    )
    labelled = pd.DataFrame(gap, stream().ids, stream().ids).iloc[::-1]
    return study, gap, fit(scr.removal_count(study.survey, distances=labelled), draws=100, tune=20)


def test_recovers_simulated_truth_without_doubts_about_n(recovered):
    study, _, idata = recovered
    truth = {name: study.truth[name] for name in ("phi", "tau", "p")}
    truth |= {f"N[{k}]": n for k, n in enumerate(study.truth["N"], 1)}
    assert_recovers(scr.summary(idata), truth)
    assert "max_n" not in doubts(idata)


@pytest.mark.recovery("removal_count")
def test_n_is_recovered_closely_and_a_wrong_model_is_flagged():
    study = scr.simulate.removal_count(stream(), N=200, phi=0.6, tau=15, p=0.65, random_seed=1)
    model = scr.removal_count(study.survey, max_n=400)
    idata = fit(model, draws=80, tune=20, chains=1)
    assert_recovers_n(scr.summary(idata).loc["N[1]"], 200)
    assert unmarked.least_p_value(model, idata) > 0.01
    wrong = pm.do(model, {"phi": np.float64(1)})
    assert unmarked.least_p_value(wrong, fit(wrong, draws=10, tune=10, chains=1)) < 0.01


def test_replicates_follow_edits_of_movement_and_capture():
    wider = unmarked.edited(scr.removal_count, "(matrix, tau)", "(matrix, 2 * tau)")
    rarer = unmarked.edited(scr.removal_count, "removed, p,", "removed, p / 2,")
    design = {"passes": TINY.made.sum(axis=2), "distances": ONE_WAY}
    told = [
        scr.simulate.removal_count(
            SEGMENTS, N=40, phi=0.7, tau=24, p=0.4, **design, random_seed=n
        ).survey.counts
        for n in range(300)
    ]
    for build, tau, p in (wider, 12, 0.4), (rarer, 24, 0.8):
        model = build(
            TINY, distances=ONE_WAY, max_n=40, priors={"psi": 1, "phi": 0.7, "tau": tau, "p": p}
        )
        unmarked.assert_alike(unmarked.replicates(model), np.array(told))


def test_pymcs_own_transforms_and_a_thinned_fit_work():
    model = scr.removal_count(TINY, max_n=12, priors={"psi": 0.5, "p": pm.Beta.dist(8, 8)})
    idata = unmarked.assert_follows_pymc(model, "p", 0.05)
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    assert (idata.log_likelihood["catch"] <= 0).all()


def test_a_saved_fit_keeps_its_survey_and_distances(recovered, tmp_path):
    study, gap, idata = recovered
    scr.save(idata, tmp_path / "fit.nc")
    groups = groups_of(scr.load(tmp_path / "fit.nc"))
    assert scr.RemovalCounts.from_dataset(groups["survey"]) == study.survey
    np.testing.assert_array_equal(groups["distances"]["distance"], gap)
    np.testing.assert_array_equal(groups["posterior"]["N"], idata.posterior["N"])


def test_a_seed_repeats_and_kilometres_agree(recovered):
    study, gap, in_metres = recovered
    counts = scr.RemovalCounts(stream("km"), study.survey.to_dataset()["counts"])
    model = scr.removal_count(counts, distances=gap / 1000)
    table = scr.summary(fit(model, draws=100, tune=20))
    table.loc["tau"] *= 1000
    assert_same_posterior(scr.summary(in_metres), table, table.index)
    first, second = (fit(model, draws=5, tune=2, chains=1).posterior for _ in range(2))
    assert all(first[name].equals(second[name]) for name in first.data_vars)


def test_one_pass_on_one_occasion_is_doubted():
    counts = scr.RemovalCounts(SEGMENTS, [[[1]], [[0]], [[1]]])
    model = scr.removal_count(counts, max_n=40, priors={"p": pm.LogNormal.dist(-3, 1.5)})
    found = doubts(fit(model, draws=150, tune=20))
    assert "mostly repeats its prior" in found
    assert "near its bound" in found


def test_fixed_parameters_are_respected():
    idata = fit(tiny_model(phi=1, tau=20), draws=50, tune=5, chains=1)
    n = idata.posterior["N"]
    assert (n == n.sel(occasion=1)).all()
    assert n.std() > 0
    assert float(idata.sample_stats["kernel_accepted"].min()) > 0.99


def test_certain_capture_leaves_animals_in_unsearched_segments():
    counts = scr.RemovalCounts(SEGMENTS, [[[2]], [[0]], [[NAN]]])
    model = scr.removal_count(counts, max_n=30, priors={"p": 1, "tau": 1})
    n = fit(model, draws=200, tune=5, chains=1).posterior["N"]
    # Under a flat prior the uncaught are negative binomial, with 3 successes of chance 2/3.
    assert_exact({"N": n}, {"N": 2 + 1.5})


def test_simulated_catches_fall_as_the_model_says():
    study = scr.simulate.removal_count(stream(), N=50_000, phi=0.6, tau=30, p=0.4, random_seed=1)
    expected = 50_000 * np.outer(0.6 ** np.arange(3), 0.4 * 0.6 ** np.arange(3))
    assert (abs(study.survey.counts.sum(axis=0) - expected) < Z * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_n": 1}, "2 or more"),
        ({"max_n": 10**9}, "past the limit"),
        ({"priors": {"sigma": 1}}, "no prior named"),
        ({"distances": np.zeros((2, 2))}, "each of the 3 segments"),
        ({"distances": -ONE_WAY}, "from segment a to b is -20"),
        ({"distances": ONE_WAY + 1}, "must be 0"),
        ({"distances": pd.DataFrame(ONE_WAY, list("abd"), list("abc"))}, "no row for segment c"),
        ({"distances": np.where(np.eye(3), 0, np.inf), "max_n": 2}, "Raise max_n"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        scr.removal_count(TINY, **options)
