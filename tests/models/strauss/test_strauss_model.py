"""The graph against the model written out slowly, and the kernel against the graph."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
import xarray as xr
from scipy.special import expit

import scrmodels as scr
from scrmodels.engine.kernels.target import Target
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.parts import family_of
from support.strauss_oracle import (
    HABITAT,
    MAX_N,
    RANGES,
    SHAPE,
    WET_SHARE,
    close_pairs,
    history_chance,
    tiny_survey,
)


def build(survey=None, habitat=HABITAT, **options):
    settings = {"ranges": RANGES, "max_n": MAX_N, "progressbar": False}
    return scr.strauss_scr(survey or tiny_survey(), habitat, **settings | options)


def density_of(model, names=None):
    """A function from natural values to the model's log density, or to the sum of some terms."""
    free = [rv.name for rv in model.free_RVs]
    target = Target(model, free, free, {"mode": INTERPRETED})
    if names is None:
        return lambda state: float(target.log_density(state))
    total = sum(target.terms[name].sum() for name in names)
    function = pm.compile(target.inputs, total, mode=INTERPRETED, on_unused_input="ignore")
    return lambda state: float(function(*(state[name] for name in free)))


def random_state(rng, baseline="lam0"):
    state = {
        "sigma": rng.uniform(3, 9),
        baseline: rng.uniform(0.05, 0.95),
        "presence": rng.uniform(0.2, 0.9),
        "psi": rng.uniform(0.2, 0.9),
        "a": rng.uniform(0, 3),
        "b_index": rng.integers(len(RANGES)),
        "z": np.r_[1, 1, rng.integers(2, size=MAX_N - 2)],
        "s": HABITAT.random_points(MAX_N, rng),
    }
    return {name: np.asarray(value) for name, value in state.items()}


def bell(r):
    return np.exp(-(r**2) / 2)


def cauchy(distance, sigma, lam0):
    return lam0 / (1 + (distance / sigma) ** 2) ** 2


CASES = [
    ("multi", None, "odds", "lam0", bell),
    ("multi", "hazard_halfnormal", "multi", "lam0", bell),
    ("multi", "halfnormal", "multi", "p0", bell),
    ("proximity", None, "proximity", "p0", bell),
    ("proximity", "exponential", "proximity", "p0", lambda r: np.exp(-r)),
    ("count", None, "count", "lam0", bell),
    ("count", cauchy, "count", "lam0", lambda r: cauchy(r, 1, 1)),
]


@pytest.mark.parametrize(("detector", "detection", "rule", "baseline", "shape"), CASES)
def test_graph_and_kernel_match_the_slow_model(detector, detection, rule, baseline, shape):
    survey, rng = tiny_survey(detector), np.random.default_rng(3)
    model = build(survey, detection=detection)
    repulsion = family_of(model).repulsion
    # Parallel chains get their kernels this way.
    kernel = cloudpickle.loads(cloudpickle.dumps(model["z"].tag.scrmodels_kernel))
    graph = density_of(model, ["captures", "strauss", "z", "s"])
    gaps = []
    for _ in range(12):
        state = random_state(rng, baseline)
        z, s, a, b = state["z"], state["s"], state["a"], RANGES[state["b_index"]]
        slow = np.log(np.where(z, state["psi"], 1 - state["psi"]) / SHAPE.area).sum()
        slow -= a * close_pairs(s, b, z) + repulsion.table.log_constant(z.sum(), a, b)
        for i in np.flatnonzero(z):
            distance = np.linalg.norm(s[i] - survey.traps.xy, axis=1)
            curve = state[baseline] * shape(distance / state["sigma"])
            curve = -np.log1p(-curve) if baseline == "p0" else curve
            slow += np.log(history_chance(survey, i, rule, curve, state["presence"]))
        assert graph(state) == pytest.approx(slow)
        gaps.append(kernel.log_density(state) - slow)
    assert np.ptp(gaps) < 2e-3


def test_detected_animals_are_members_and_centres_are_in_the_habitat():
    density, state = density_of(build()), random_state(np.random.default_rng(0))
    assert np.isfinite(density(state))
    assert density(state | {"z": np.r_[1, 0, state["z"][2:]]}) == -np.inf
    assert density(state | {"s": np.vstack([state["s"][:-1], [25, 25]])}) == -np.inf


def test_thinning_is_logistic_in_centred_covariates():
    model = build(density="~ wet", spacing=3, priors={"density_coef": pm.Normal.dist(0, 2)})
    state = random_state(np.random.default_rng(4)) | {"z": np.array([1, 1, 0, 0, 1, 0])}
    state |= {"potential": np.array([1, 1, 1, 0, 1, 1]), "density_coef": np.array([1.3])}
    state |= {"density_intercept": np.array(0.4)}
    chance = state["potential"] * expit(0.4 + 1.3 * ((state["s"][:, 0] < 12) - WET_SHARE))
    slow = np.log(np.where(state["z"], chance, 1 - chance)).sum()
    assert density_of(model, ["z"])(state) == pytest.approx(slow)


def test_cells_nest_in_a_raster():
    rng = np.random.default_rng(0)
    centres = {"y": -2.3 + 1.7 * np.arange(22), "x": -1.1 + 1.7 * np.arange(22)}
    habitat = HABITAT.with_covariates(cover=xr.DataArray(rng.random((22, 22)), centres))
    patches = family_of(build(habitat=habitat, density="~ cover")).surface.patches
    points = habitat.random_points(500, rng)
    patch = patches.grid.at(pt.constant(points)).eval(mode=INTERPRETED)
    exact = habitat.covariates_at(points)["cover"].to_numpy()
    assert patches.frame["cover"].to_numpy()[patch] == pytest.approx(exact)


def test_a_large_study_uses_only_nearby_traps_and_loses_nothing():
    traps = scr.simulate.trap_grid(30, 30, 10)
    habitat = scr.Habitat.rectangle(-100, 320, -30, 320)
    truth = {"sigma": 5.0, "lam0": 0.3}
    study = scr.simulate.strauss(traps, habitat, N=200, a=0, b=0, random_seed=1, **truth)
    options = {"max_n": 300, "priors": {"a": 0}}
    local = build(study.survey, habitat, **options)
    whole = build(study.survey, habitat, radius=np.inf, **options)
    kernel = family_of(local).kernel
    assert kernel.study.near.x.shape[1] < len(traps) / 5
    states = [
        {"sigma": np.array(sigma), "lam0": np.array(0.3), "psi": np.array(0.5)}
        | {"z": np.ones(300, int), "s": local.initial_point()["s"]}
        for sigma in (4.0, 5.0)
    ]
    exact = [density_of(whole, ["captures"])(state) for state in states]
    assert [density_of(local, ["captures"])(state) for state in states] == pytest.approx(exact)
    assumed = [kernel.log_density(state) for state in states]
    assert np.diff(assumed) == pytest.approx(np.diff(exact), abs=0.02)


def test_metres_and_kilometres_give_the_same_density():
    small = scr.Habitat(shapely.affinity.scale(SHAPE, 1e-3, 1e-3, origin=(0, 0)))
    metres = density_of(build())
    survey = tiny_survey(scale=1e-3, unit="km")
    kilometres = density_of(build(survey, small, ranges=np.array(RANGES) / 1000))
    states = [random_state(np.random.default_rng(seed)) for seed in range(6)]
    gaps = [
        metres(one) - kilometres(one | {"s": one["s"] / 1000, "sigma": one["sigma"] / 1000})
        for one in states
    ]
    assert np.ptp(gaps) < 0.02


@pytest.mark.parametrize(
    ("prior", "max_a"),
    [
        (pm.Uniform.dist(0, 5), 5),
        (pm.Beta.dist(2, 2), 3),
        (pm.Truncated.dist(pm.Exponential.dist(1), lower=0, upper=5), 5),
        (lambda name: pm.TruncatedNormal(name, pm.Normal("mean"), 1, lower=0, upper=5), 5),
        (5, 5),
    ],
)
def test_the_table_covers_the_prior_of_a(prior, max_a):
    table = family_of(build(priors={"a": prior}, table_sweeps=8)).repulsion.table
    assert table.max_a == pytest.approx(max_a)


@pytest.mark.parametrize(
    "prior",
    [
        pm.Exponential.dist(1),
        pm.Normal.dist(1, 1),
        pm.Uniform.dist(0, 50),
        pm.Poisson.dist(1),
        50,
        lambda name: pm.Uniform(name, 0, pm.Exponential("top", 1)),
        lambda name: pm.Uniform(name, 0, pm.Data("top", 2.0)),
        lambda name: pt.exp(pm.Normal("log_a")),
    ],
)
def test_a_prior_that_no_table_covers_is_refused(prior):
    with pytest.raises(ValueError, match="must cover every a"):
        build(priors={"a": prior})


def test_a_strength_past_the_table_is_an_error():
    state = random_state(np.random.default_rng(0)) | {"a": np.array(4.0)}
    with pytest.raises(ValueError, match="outside the table"):
        density_of(build())(state)


def test_a_range_that_is_fixed_from_outside_is_refused():
    state = random_state(np.random.default_rng(0)) | {"b_index": np.array(0)}
    with pytest.raises(ValueError, match="To fix it, use priors"):
        density_of(pm.do(build(), {"b": 8.0}))(state)


@pytest.mark.parametrize(
    ("prior", "ranges", "weights"),
    [
        (8, [8], [1]),
        (pm.Categorical.dist([0.2, 0.0, 0.8]), [4, 12], [0.2, 0.8]),
        (pm.Uniform.dist(0, 10), [4, 8], [0.5, 0.5]),
        (lambda name: pm.Exponential(name, np.log(2) / 4), RANGES, np.array([4, 2, 1]) / 7),
    ],
)
def test_a_prior_for_b_weights_the_ranges(prior, ranges, weights):
    repulsion = family_of(build(priors={"b": prior})).repulsion
    assert repulsion.table.ranges.tolist() == ranges
    assert repulsion.weights == pytest.approx(weights)


def with_periods(periods):
    survey = tiny_survey()
    options = {"detector": "multi", "occasions": 5, "occasion_covariates": {"period": periods}}
    return scr.Survey(survey.traps, survey.captures, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ranges": None}, "Give ranges"),
        ({"priors": {"b": 5}}, "allow one of the ranges"),
        ({"priors": {"b": pm.DiscreteUniform.dist(4, 12)}}, "wholly on the ranges"),
        ({"priors": {"b": pm.Categorical.dist([0.5, 0.5])}}, "3 weights"),
        ({"priors": {"rho": 3}}, "no prior named"),
        ({"periods": None, "priors": {"presence": 0.5}}, "no prior named"),
        ({"periods": "season"}, "no 'season'"),
        ({"survey": with_periods([1, 2, 1, 2, 2])}, "occasion 3 returns"),
        ({"survey": with_periods([1, 1, None, 2, 2])}, "Occasion 3 has no period"),
        ({"survey": scr.Sessions({"one": tiny_survey()})}, "one Survey"),
        ({"max_n": 2}, "max_n"),
        ({"max_n": 10**9}, "max_n"),
        ({"radius": 2}, "too short"),
        ({"density": "~ slope"}, "slope"),
        ({"baseline": "~ bk"}, "bk"),
        ({"habitat": scr.Habitat.rectangle(900, 990, 0, 30)}, "misses the traps"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        build(**options)


def test_a_survey_without_captures_is_refused():
    nothing = pd.DataFrame(columns=["animal", "occasion", "trap"])
    survey = scr.Survey(tiny_survey().traps, nothing, detector="multi", occasions=3)
    with pytest.raises(scr.DataError, match="No animal"):
        scr.strauss_scr(survey, HABITAT, ranges=RANGES)
