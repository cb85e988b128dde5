import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import scrmodels as scr
from scrmodels.compat import groups_of
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.nuts import starting_point
from scrmodels.models.distance_count import centres
from scrmodels.models.distance_count import chances as distance_chances
from scrmodels.models.distance_count import likelihood as bands
from scrmodels.models.distance_count.chances import make_chances
from support import unmarked
from support.fits import Z, assert_recovers, assert_recovers_n, assert_same_posterior, doubts, fit
from support.tiny_movement import (
    assert_exact,
    band_chances,
    distance_means,
    each_detection,
    history_chance,
)

pytestmark = pytest.mark.usefixtures("uncompiled")

NAN = np.nan
FIELD = scr.Habitat.rectangle(-70, 70, -40, 40)
RANGES = {"tau": (10, 40), "sigma": (15, 60)}


def tiny_counts(simultaneous):
    x = 30 if simultaneous else 10
    counts = [[[1, 0], [0, 1], [0, 0]], [[0, 1], [0, 1], [NAN, NAN]]]
    return scr.DistanceCounts(scr.Traps("ab", [[x, 0], [-x, 5]]), counts, breaks=[0, 15, 30])


def tiny_model(simultaneous=True, **options):
    priors = {name: pm.Uniform.dist(*limits) for name, limits in RANGES.items()}
    counts = tiny_counts(simultaneous)
    return scr.distance_count(
        counts, FIELD, simultaneous=simultaneous, max_n=4, priors=priors, **options
    )


@given(st.floats(-3, 3), st.sampled_from([0.0, 20.0]))
def test_band_probabilities_are_noncentral_chi_square(log_tau, inner):
    tau, breaks = 50 * np.exp(log_tau), np.array([inner, 30, 100])
    distance = np.abs(np.r_[0, (breaks[:, None] + tau * np.linspace(-4, 4, 7)).ravel()])
    exact = stats.ncx2.cdf((breaks / tau) ** 2, 2, (distance[:, None] / tau) ** 2)
    graph = bands.in_bands(pt.constant(distance), tau, breaks).eval(mode=INTERPRETED)
    np.testing.assert_allclose(graph, np.diff(exact), atol=1e-8)
    table = distance_chances.make_chances(breaks, tau, np.ones(2))
    kernel = [distance_chances.interpolate(table.counted, d / table.step) for d in distance]
    np.testing.assert_allclose(kernel, exact[:, 2] - exact[:, 0], atol=2e-4)


@pytest.mark.parametrize(
    ("name", "height"),
    [
        ("halfnormal", lambda r: np.exp(-(r**2) / 2)),
        ("exponential", lambda r: np.exp(-r)),
        ("hazard_rate", lambda r: -np.expm1(-(r**-4.0))),
    ],
)
def test_detection_is_averaged_over_each_band(name, height):
    breaks = np.array([0.0, 40, 100])
    exact = [
        integrate.quad(lambda r: 0.8 * height(r / 25) * 2 * r, a, b)[0] / (b**2 - a**2)
        for a, b in ((0, 40), (40, 100))
    ]
    values = {"sigma": 25.0, "p0": 0.8} | ({"shape": 4.0} if name == "hazard_rate" else {})
    counts = scr.DistanceCounts(scr.Traps("a", [[0, 0]]), [[[1, 0]]], breaks=breaks)
    model = scr.distance_count(counts, FIELD, detection=name, priors=values)
    np.testing.assert_allclose(model["p"].eval(mode=INTERPRETED), exact, rtol=1e-6)
    kernel = model["z"].tag.scrmodels_kernel.detection(values, "p0", np.array([0.8, 0.4]))
    np.testing.assert_allclose(kernel, np.outer([1, 0.5], exact), rtol=1e-6)


@pytest.mark.parametrize("simultaneous", [True, False])
def test_likelihood_is_the_product_of_each_animals_history(simultaneous):
    counts, model = tiny_counts(simultaneous), tiny_model(simultaneous)
    s = np.array([[10.0, 5], [-35, 10], [60, -30], [0, 0]])
    z, source = np.array([1, 1, 1, 0]), np.array([0, 1, 1, 0])
    chances, found = band_chances(s, counts, 25.0, 37.5), each_detection(counts)
    expected = 0.0
    for i in range(3):
        mine = [cell for cell, animal in zip(found, source, strict=True) if animal == i]
        expected += np.log(history_chance(chances[i], counts, mine, simultaneous))
    logp = model.compile_fn(
        model.logp(model["counts"]), inputs=model.value_vars, on_unused_input="ignore"
    )
    point = model.initial_point() | {"z": z, "s": s, "source": source}
    assert logp(point) == pytest.approx(expected, abs=1e-5)
    assert logp(point | {"source": np.array([3, 1, 1, 0])}) == -np.inf
    assert np.isinf(logp(point | {"source": np.array([0, 1, 0, 1])})) == simultaneous


def own_curve(distance, sigma, p0):
    return p0 * pm.math.exp(-(distance**2) / (2 * sigma**2))


@pytest.mark.parametrize(
    ("simultaneous", "tilt", "detection", "size"),
    [
        (True, 0.0, "halfnormal", 750),
        (False, 0.0, "halfnormal", 750),
        (True, 0.8, "halfnormal", 300),
        (False, 0.0, own_curve, 125),
    ],
)
def test_plain_pymc_matches_quadrature(simultaneous, tilt, detection, size):
    with tiny_model(simultaneous, detection=detection) as model:
        x = pm.Deterministic("x", (model["z"] * model["s"][:, 0]).sum())
        model["z"].tag.scrmodels_kernel.moves //= 2  # a tiny study mixes in fewer
        if tilt:
            pm.Potential("on_scales", -tilt * (model["sigma"] + model["tau"]) / 20)
            pm.Potential("on_n", -tilt * model["N"])
            pm.Potential("on_centres", tilt * x / 100)
        idata = pm.sample(
            size, tune=30, chains=1, random_seed=1, progressbar=False, compute_convergence_checks=0
        )
    counts = tiny_counts(simultaneous)
    exact = distance_means(counts, FIELD, 4, *RANGES.values(), simultaneous, tilt)
    assert_exact(idata.posterior, exact)
    accepted = float(idata.sample_stats["kernel_accepted"].mean())
    assert accepted < 0.9 if tilt else accepted > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_carrying_the_centres_is_undone_by_the_reverse_move_and_has_its_jacobian(seed):
    rng, study = np.random.default_rng(seed), simulated()
    model = scr.distance_count(study.survey, study.habitat)
    kernel, start = model["z"].tag.scrmodels_kernel, starting_point(model, {}, 1)
    design, s = kernel.design, start["s"]
    counted = centres.tally(design, start["source"][kernel.order], len(s))
    old, new = (
        make_chances(design.breaks, rng.uniform(15, 40), rng.uniform(0.2, 0.9, 2)) for _ in "12"
    )

    def carried(s, *chances):
        s = s.copy()
        return s, centres.carry_centres(design, kernel.region, s, counted, *chances)

    there, log_jacobian = carried(s, old, new)
    back, reverse = carried(there, new, old)
    assert np.abs(there - s).max() > 1
    np.testing.assert_allclose(back, s, atol=1e-6)
    assert reverse == pytest.approx(-log_jacobian)
    slopes = np.stack(
        [(carried(s + step, old, new)[0] - there) / 1e-5 for step in 1e-5 * np.eye(2)], 1
    )
    assert np.log(np.linalg.det(slopes)).sum() == pytest.approx(log_jacobian, abs=1e-3)


def simulated(unit="m"):
    scale = 1 if unit == "m" else 0.001
    points = scr.simulate.trap_grid(4, 4, 200 * scale, unit=unit)
    habitat = scr.Habitat.rectangle(*(scale * np.array([-250, 850, -250, 850])))
    sizes = {"sigma": 55 * scale, "tau": 25 * scale, "breaks": scale * np.array([0, 50, 100])}
    return scr.simulate.distance_count(points, habitat, N=60, occasions=5, random_seed=1, **sizes)


@pytest.fixture(scope="module")
def recovered():
    study = simulated()
    return study, fit(scr.distance_count(study.survey, study.habitat), draws=80, tune=20, chains=1)


def test_recovers_simulated_truth_without_doubts_about_the_design(recovered):
    study, idata = recovered
    assert_recovers(scr.summary(idata), {n: study.truth[n] for n in ("N", "sigma", "tau")})
    assert "max_n" not in doubts(idata)
    assert "buffer" not in doubts(idata)


@pytest.mark.recovery("distance_count")
def test_n_is_recovered_closely_and_a_wrong_curve_is_flagged():
    """The circles cover most of the habitat, and few animals in them are missed."""
    points = scr.simulate.trap_grid(4, 4, 200)
    habitat = scr.Habitat.around(points, 105)
    design = {"breaks": [0, 40, 70, 100], "occasions": 5, "random_seed": 1}
    study = scr.simulate.distance_count(points, habitat, N=100, sigma=130, tau=10, **design)
    model = scr.distance_count(study.survey, habitat, max_n=200)
    idata = fit(model, draws=80, tune=40, chains=1)
    assert_recovers_n(scr.summary(idata).loc["N"], 100)
    assert unmarked.least_p_value(model, idata) > 0.01
    wrong = pm.do(model, {"sigma": np.float64(45)})
    assert unmarked.least_p_value(wrong, fit(wrong, draws=10, tune=10, chains=1)) < 0.01


@pytest.mark.parametrize("simultaneous", [True, False])
def test_replicates_follow_a_users_curve_and_an_edit(simultaneous):
    counts = tiny_counts(simultaneous)
    build = unmarked.edited(scr.distance_count, "counts.breaks) * p", "counts.breaks) * p * 0.8")
    priors = {"psi": 1, "sigma": 40, "tau": 12}
    model = build(
        counts, FIELD, detection=own_curve, simultaneous=simultaneous, max_n=20, priors=priors
    )
    truth = {"N": 20, "sigma": 40, "tau": 12, "p0": 0.8, "simultaneous": simultaneous}
    design = {"breaks": counts.breaks, "occasions": 3, "visited": counts.made[:, :, 0]}
    told = [
        scr.simulate.distance_count(
            counts.traps, FIELD, **truth, **design, random_seed=n
        ).survey.counts
        for n in range(300)
    ]
    unmarked.assert_alike(unmarked.replicates(model), np.array(told))


def test_pymcs_own_transforms_and_a_thinned_fit_work():
    priors = {"psi": 0.5, "sigma": pm.Uniform.dist(3, 60)}
    model = scr.distance_count(tiny_counts(True), FIELD, max_n=12, priors=priors)
    unmarked.assert_follows_pymc(model, "sigma", 6)


def test_a_saved_fit_keeps_its_survey(recovered, tmp_path):
    scr.save(recovered[1], tmp_path / "fit.nc")
    groups = groups_of(scr.load(tmp_path / "fit.nc"))
    assert scr.DistanceCounts.from_dataset(groups["survey"]) == recovered[0].survey


def test_a_seed_repeats_and_kilometres_agree(recovered):
    study = simulated("km")
    model = scr.distance_count(study.survey, study.habitat)
    table = scr.summary(fit(model, draws=80, tune=20, chains=1))
    table.loc[["sigma", "tau"]] *= 1000
    table.loc["D"] /= 100
    assert_same_posterior(scr.summary(recovered[1]), table, ["N", "D", "sigma", "tau"])
    first, second = (fit(model, draws=4, tune=2, chains=1).posterior for _ in range(2))
    assert all(first[name].equals(second[name]) for name in first.data_vars)


def test_a_weak_study_in_a_tight_habitat_is_doubted():
    counts = scr.DistanceCounts(scr.Traps("a", [[0, 0]]), [[[1]]], breaks=[0, 30])
    priors = {"sigma": pm.LogNormal.dist(2, 1.5)}
    model = scr.distance_count(counts, FIELD, max_n=30, priors=priors, detection="hazard_rate")
    found = doubts(fit(model, draws=200, tune=20, chains=1))
    for doubt in "mostly repeats its prior", "near its bound", "buffer is too small":
        assert doubt in found


def test_overlapping_circles_need_a_decision():
    counts = tiny_counts(simultaneous=False)
    with pytest.raises(scr.DataError, match=r"points a and b overlap.*simultaneous=False"):
        scr.distance_count(counts, FIELD)
    in_turn = [[[1, 0], [NAN, NAN]], [[NAN, NAN], [0, 1]]]
    model = scr.distance_count(scr.DistanceCounts(counts.traps, in_turn, breaks=[0, 15, 30]), FIELD)
    assert np.isfinite(model.compile_logp()(model.initial_point()))


def test_simulated_counts_have_the_expected_totals():
    points = scr.simulate.trap_grid(5, 5, 250)
    habitat = scr.Habitat.rectangle(-250, 1250, -250, 1250)
    study = scr.simulate.distance_count(
        points,
        habitat,
        N=50_000,
        sigma=50,
        tau=20,
        breaks=[10, 50, 100],
        occasions=1,
        random_seed=1,
    )
    area = -2 * np.pi * 50**2 * np.diff(np.exp(-((np.array([10, 50, 100]) / 50) ** 2) / 2))
    expected = 25 * area * 50_000 / habitat.area
    assert (abs(study.survey.counts.sum(axis=(0, 1)) - expected) < Z * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_n": 1}, "2 or more"),
        ({"max_n": 10**9}, "past the limit"),
        ({"detection": "hazard_halfnormal"}, "is a probability"),
        ({"priors": {"lam0": 1}}, "no prior named"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        scr.distance_count(tiny_counts(True), FIELD, **options)
