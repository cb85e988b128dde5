"""The voles, and populations simulated on their design."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy.spatial.distance import pdist

import scrmodels as scr
from support.data import public
from support.fits import (
    Z,
    assert_matches_reference,
    assert_recovers,
    assert_recovers_n,
    doubts,
    fit,
)
from support.strauss_oracle import UNCOMPILED, close_pairs

PAPER = {"sigma": pm.LogNormal.dist(2, 1), "lam0": pm.LogNormal.dist(0, 1)}
DOMAIN = scr.Habitat.rectangle(-20, 90, -20, 139)
TRAPS = scr.simulate.trap_grid(11, 18, 7)
SHORT = {"draws": 150, "tune": 50, "chains": 1, **UNCOMPILED}


def build(survey, habitat=DOMAIN, priors=(), **options):
    settings = {"ranges": range(1, 11), "max_n": 200, "progressbar": False}
    return scr.strauss_scr(survey, habitat, priors=PAPER | dict(priors), **settings | options)


def simulate(**options):
    settings = {"N": 150, "b": 7, "sigma": 5, "lam0": 0.3, "occasions": 17, "random_seed": 1}
    return scr.simulate.strauss(TRAPS, DOMAIN, **settings | options)


@pytest.fixture(scope="module")
def table():
    return scr.strauss_table(DOMAIN, ranges=range(1, 11), max_n=200, progressbar=False)


@pytest.fixture(scope="module")
def strauss():
    voles = public("voles")
    return fit(build(voles.survey, voles.habitat), draws=500, tune=100)


@pytest.fixture(scope="module")
def independence():
    voles = public("voles")
    model = build(voles.survey, voles.habitat, {"a": 0})
    return fit(model, draws=700, tune=100, chains=1, **UNCOMPILED)


def test_the_voles_are_the_papers():
    voles = public("voles")
    survey = voles.survey
    assert (survey.n_animals, survey.records.times.sum(), len(survey.traps)) == (118, 738, 192)
    assert survey.occasion_covariates.groupby("period").size().tolist() == [3, 5, 4, 5]
    assert survey.animal_covariates["died"].sum() == 2
    assert voles.habitat == DOMAIN


def test_the_constant_matches_the_reference(table):
    n, b, a = np.transpose([(100, 2, 1), (150, 5, 1), (150, 5, 2), (150, 8, 0.5), (200, 10, 3)])
    reference = np.array([-2.22, -32.2, -46.1, -49.6, -514])
    error = np.hypot(0.005 * reference, table.standard_error(n, a, b))
    assert np.all(np.abs(table.log_constant(n, a, b) - reference) < Z * error)


def test_the_independence_fit_matches_the_reference(independence):
    rows = scr.summary(independence)
    reference = {"N": (157.6, 7.53), "sigma": (5.67, 0.12), "lam0": (0.456, 0.036)}
    for name, (mean, sd) in (reference | {"presence": (0.654, 0.027)}).items():
        assert_matches_reference(rows.loc[name], mean, sd)
    assert not {"a", "b"} & set(rows.index)


def test_the_strauss_fit_matches_the_reference(strauss):
    rows = scr.summary(strauss)
    reference = {"N": (164.3, 8.57), "sigma": (5.65, 0.12), "a": (1.14, 0.70), "b": (6.41, 2.31)}
    reference |= {"lam0": (0.453, 0.035), "presence": (0.651, 0.027)}
    for name, (mean, sd) in reference.items():
        assert_matches_reference(rows.loc[name], mean, sd)
    assert strauss.sample_stats["kernel_accepted"].mean() > 0.98
    for remedy in ("table_sweeps", "Extend ranges", "radius", "buffer"):
        assert remedy not in doubts(strauss)


def test_figure_3(strauss, independence):
    axes = scr.plot_strauss(strauss, independence)
    assert axes[0, 0].get_legend_handles_labels()[1] == ["Strauss", "Independence"]
    means, joint = (axes[row, 1].collections[0].get_array() for row in (0, 1))
    assert joint.sum() == pytest.approx(1)
    assert joint[7].sum() == pytest.approx(float((strauss.posterior["b"] == 8).mean()))
    assert 150 < means.min() < means.max() < 180
    assert axes[1, 1].get_ylabel() == "Range b (m)"
    plt.close(axes[0, 0].figure)
    with pytest.raises(ValueError, match="not fixed at 0"):
        scr.plot_strauss(independence)


def test_simulated_patterns_have_the_tables_mean_number_of_pairs(table):
    patterns = [simulate(N=60, a=1, b=10, occasions=1, random_seed=k) for k in range(30)]
    pairs = close_pairs(np.stack([study.truth["centre"] for study in patterns]), 10)
    expected = -np.diff(table.log_constant(60, [0.95, 1.05], 10))[0] / 0.1
    assert abs(pairs.mean() - expected) < Z * pairs.std() / np.sqrt(len(pairs))


def scalars(study, *left_out):
    return {name: value for name, value in study.truth.items() if name not in ("centre", *left_out)}


def evidence_for_independence(idata):
    """How many times more probable the data make the weakest tenth of the prior of a."""
    return float((idata.posterior["a"] < 0.3).mean()) / 0.1


@pytest.fixture(scope="module")
def territorial():
    study = simulate(a=2, occasions=[3, 5, 4, 5], presence=0.8)
    model = build(study.survey)
    return study, model, fit(model, **SHORT)


def test_a_territorial_population_is_recovered(territorial):
    study, _, idata = territorial
    rows = scr.summary(idata)
    assert_recovers(rows, scalars(study, "b"))
    assert rows["lower"]["b"] <= 7 <= rows["upper"]["b"]
    assert evidence_for_independence(idata) < 1 / 3


@pytest.mark.recovery("strauss_scr")
def test_n_is_recovered_where_the_traps_cover_the_habitat():
    traps = scr.simulate.trap_grid(14, 21, 7)
    traps = scr.Traps(traps.ids, traps.xy - 10)
    truth = {"N": 150, "a": 2, "b": 7, "sigma": 5, "lam0": 0.3, "occasions": 8}
    study = scr.simulate.strauss(traps, DOMAIN, **truth, random_seed=1)
    assert_recovers_n(scr.summary(fit(build(study.survey), **SHORT)).loc["N"], 150)


def test_a_model_without_the_absences_is_flagged_and_the_right_one_is_not(territorial):
    study, model, idata = territorial
    assert scr.goodness_of_fit(model, idata, draws=60, random_seed=1)["p_value"].min() > 0.02
    # The tables hold totals, which show absences only if the periods differ in length.
    study = simulate(a=0, occasions=[3, 14], presence=0.5, lam0=1.0)
    closed = build(study.survey, priors={"a": 0}, periods=None)
    table = scr.goodness_of_fit(closed, fit(closed, **SHORT), draws=60, random_seed=1)
    assert table["p_value"]["animal"] < 0.02


def test_replicates_follow_the_graphs_repulsion_odds_and_presence(territorial):
    study = territorial[0]
    fixed = {"psi": 0.75, "a": 2.0, "b": 7, "sigma": 5.0, "lam0": 0.3, "presence": 0.8}
    ours = scr.simulate_from(build(study.survey, priors=fixed), draws=12, random_seed=1)
    theirs = [
        simulate(N=one.truth["N"], a=2, occasions=[3, 5, 4, 5], presence=0.8, random_seed=k)
        for k, one in enumerate(ours)
    ]

    def figures(one):
        pairs = np.sum(pdist(one.truth["centre"]) < 7)
        return pairs, one.survey.n_animals, one.survey.records.times.sum()

    gaps = np.subtract(list(map(figures, ours)), list(map(figures, theirs)))
    assert np.all(np.abs(gaps.mean(axis=0)) < Z * gaps.std(axis=0) / np.sqrt(len(gaps)))


def test_an_independent_population_is_recovered():
    study = simulate(a=0, detector="proximity", lam0=None, p0=0.1)
    model = scr.strauss_scr(study.survey, DOMAIN, ranges=[7], max_n=200, progressbar=False)
    idata = fit(model, **SHORT)
    assert_recovers(scr.summary(idata), scalars(study, "b"))
    assert evidence_for_independence(idata) > 3


def test_a_covariate_effect_is_recovered():
    study = simulate(N=180, a=2, density_intercept=0.5, density_coef={"y": 0.04})
    idata = fit(build(study.survey, ranges=[7], density="~ y"), **SHORT)
    rows = scr.summary(idata)
    assert_recovers(rows, scalars(study, "b"))
    assert rows["lower"]["density_coef[y]"] > 0
    assert "potential centres reaches max_n" in doubts(idata)


def test_a_rough_table_and_short_ranges_are_noticed():
    study = simulate(a=3, b=8)
    found = doubts(fit(build(study.survey, ranges=[2, 4, 6], table_sweeps=8), **SHORT))
    assert "Raise table_sweeps" in found
    assert "Extend ranges" in found
