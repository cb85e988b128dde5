"""least_cost_scr against slow versions, simulated truth and a separate calculation."""

import numpy as np
import pymc as pm
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import floyd_warshall
from scipy.special import logsumexp

import scrmodels as scr
from scrmodels import parts
from support.data import shared_file
from support.editing import at_some_point
from support.fits import assert_matches_reference, assert_recovers, assert_recovers_n, doubts, fit
from support.gradients import assert_gradient_is_right

pytestmark = pytest.mark.usefixtures("uncompiled")

SIDE = 10.0
WALL = shapely.LineString([(50, -1), (50, 62)])


def landscape(columns, rows, seed=0):
    x, y = (SIDE * (np.arange(n) + 0.5) for n in (columns, rows))
    noise = np.random.default_rng(seed).normal(0, 0.3, (rows, columns))
    cover = xr.DataArray(np.sin(x / 17) + np.cos(y / 13)[:, None] + noise, {"y": y, "x": x})
    return scr.Habitat.rectangle(0, SIDE * columns, 0, SIDE * rows).with_covariates(cover=cover)


def grid(columns, rows, first):
    traps = scr.simulate.trap_grid(columns, rows, 2 * SIDE)
    return scr.Traps(traps.ids, traps.xy + first)


HABITAT, TRAPS = landscape(11, 9), grid(4, 3, 25)
TRUTH = {"cost_coef": {"cover": 0.7}, "spacing": SIDE, "sigma": 16, "lam0": 0.5}
SURVEY = scr.simulate.least_cost(TRAPS, HABITAT, N=25, barriers=WALL, random_seed=1, **TRUTH).survey


def all_distances(xy, cost, barrier=None):
    gap = np.linalg.norm(xy[:, None] - xy, axis=2)
    steps = np.where(gap < 1.5 * SIDE, gap * (cost[:, None] + cost) / 2, 0)
    for a, b in np.argwhere(steps) if barrier else ():
        steps[a, b] *= not shapely.LineString([xy[a], xy[b]]).intersects(barrier)
    return floyd_warshall(steps)


@pytest.mark.parametrize("barriers", [None, WALL])
def test_the_log_density_and_its_gradient(barriers):
    options = {"detection": "hazard_halfnormal", "barriers": barriers, "density": "~ cover"}
    model = scr.least_cost_scr(SURVEY, HABITAT, spacing=SIDE, radius=np.inf, **options)
    ours, at = at_some_point(model)
    xy = HABITAT.mesh(SIDE).xy
    cover = HABITAT.covariates_at(xy)["cover"].to_numpy()
    distance = all_distances(xy, np.exp(at["cost_coef"] * (cover - cover.mean())), barriers)
    distance = distance[:, HABITAT.mesh(SIDE).cell_at(TRAPS.xy)]
    rate = at["lam0"] * np.exp(-0.5 * (distance / at["sigma"]) ** 2)
    density = np.exp(at["density_coef"]["cover"] * cover)
    expected = at["D"] * density / density.mean() * SIDE**2 / 1e4
    y = np.zeros((SURVEY.n_animals, 1, len(TRAPS)))
    np.add.at(y, (SURVEY.records.animal, 0, SURVEY.records.trap), 1)
    histories = (y * np.log(-np.expm1(-rate)) - (5 - y) * rate).sum(axis=2)
    slow = logsumexp(histories, axis=1, b=expected).sum()
    # The sparse matrices hold their weights in single precision.
    assert ours == pytest.approx(slow + expected @ np.expm1(-5 * rate.sum(axis=1)), rel=1e-7)
    assert_gradient_is_right(model)


NEAR = parts.Landscape(SURVEY, HABITAT, spacing=SIDE, radius=np.inf)


@given(st.integers(0, 10**6), st.floats(0, 1.5))
def test_paths_are_the_cheapest_for_any_costs(seed, spread):
    cost = np.random.default_rng(seed).lognormal(0, spread, len(NEAR.mesh))
    found = NEAR.from_cells(np.arange(len(cost)), cost).distance.reshape(len(cost), -1)
    np.testing.assert_allclose(found, all_distances(NEAR.mesh.xy, cost))


def test_a_trap_off_the_middle_of_its_cell_is_not_moved_there():
    survey = scr.Survey(grid(4, 3, (27, 22)), SURVEY.captures, detector="proximity", occasions=5)
    near = parts.Landscape(survey, HABITAT, spacing=SIDE)
    ratio = near.least_cost(1.0).eval() / near.distance
    assert ratio.min() > 1 - 1e-7
    # Eight directions lengthen a path by up to 8.3%, and the first step by part of a cell.
    assert (ratio * near.distance < 1.083 * near.distance + 0.2 * SIDE).all()


def test_sessions_add_up():
    other = scr.simulate.least_cost(grid(3, 3, 35), HABITAT, N=25, random_seed=2, **TRUTH).survey
    fixed = {"sigma": 15.0, "p0": 0.3, "D": 20.0, "cost_coef": 0.5}

    def logp(survey):
        model = scr.least_cost_scr(survey, HABITAT, priors=fixed, spacing=SIDE, radius=70)
        return sum(potential.eval() for potential in model.potentials)

    assert logp(scr.Sessions({"a": SURVEY, "b": other})) == pytest.approx(
        logp(SURVEY) + logp(other)
    )


@pytest.mark.recovery("least_cost_scr")
def test_simulated_truth_is_recovered():
    habitat, truth = landscape(34, 34), TRUTH | {"sigma": 13, "lam0": 0.3}
    study = scr.simulate.least_cost(grid(14, 14, 35), habitat, N=220, random_seed=3, **truth)
    model = scr.least_cost_scr(
        study.survey, habitat, detection="hazard_halfnormal", spacing=SIDE, radius=65
    )
    table = scr.summary(fit(model, draws=50, tune=20, chains=1))
    assert_recovers_n(table.loc["N"], 220)
    assert_recovers(table, {"sigma": 13, "lam0": 0.3, "cost_coef[cover]": 0.7})
    assert table.loc["cost_coef[cover]", "sd"] < 0.1


def test_the_reference_values():
    traps, captures, raster = (
        shared_file(f"simulated/leastcost_grid_{name}.csv")
        for name in ("traps", "captures", "raster")
    )
    survey = scr.read_survey(traps, captures, detector="proximity", occasions=5)
    habitat = scr.Habitat.from_points(raster)
    model = scr.least_cost_scr(survey, habitat, detection="hazard_halfnormal", radius=750)
    idata = fit(model, draws=300, tune=50, chains=1)
    table = scr.summary(idata)
    check = {"D": (0.311, 0.035), "lam0": (0.293, 0.024), "sigma": (119.7, 4.5)}
    for name, (mean, sd) in (check | {"cost_coef[cover]": (0.624, 0.042)}).items():
        assert_matches_reference(table.loc[name], mean, sd)
    assert "mesh" not in doubts(idata)


def test_maps_follow_the_graph_and_stop_at_a_barrier():
    wall = shapely.LineString([(50, -1), (50, 91)])
    study = scr.simulate.least_cost(TRAPS, HABITAT, N=25, barriers=wall, random_seed=1, **TRUTH)
    options = {"detection": "hazard_halfnormal", "spacing": SIDE, "radius": np.inf}
    model = scr.least_cost_scr(study.survey, HABITAT, barriers=wall, **options)
    model = pm.do(model, {"cost_coef": np.array([0.7]), "sigma": np.float64(16)})
    idata, animal = fit(model, draws=100, tune=40), study.survey.animals[0]
    maps = scr.landscape_map(model, idata, animal=animal)
    cover = HABITAT.layers["cover"].values
    cost = np.exp(0.7 * (cover - cover.mean()))
    np.testing.assert_allclose(maps["cost"], cost)
    west = study.truth["centre"].loc[animal, "x"] < 50
    assert maps["home_range"].where((maps["x"] < 50) == west).sum() == pytest.approx(1)

    realised = scr.density_map(idata)
    animals = (realised["realised_mean"] * realised["area"]).to_numpy().ravel()
    reach = np.exp(-0.5 * (all_distances(HABITAT.mesh(SIDE).xy, cost.ravel(), wall) / 16) ** 2)
    # Each cell's value is a mean over 100 x 200 sampled centres, and over half of the draws.
    error = np.sqrt(animals.sum() * (animals @ reach**2) / 20_000) + 0.02 * animals @ reach
    assert (np.abs(maps["connectivity"].to_numpy().ravel() - animals @ reach) < 4 * error).all()
    with pytest.raises(ValueError, match="No animal 'nobody'"):
        scr.landscape_map(model, idata, animal="nobody")


def test_a_trap_that_a_barrier_cuts_off_is_named():
    for barrier in shapely.Point(45, 25).buffer(3), shapely.Point(45, 25).buffer(7).exterior:
        with pytest.raises(scr.DataError, match="cuts off trap T2,"):
            scr.least_cost_scr(SURVEY, HABITAT, barriers=barrier, spacing=SIDE)


def test_an_animal_on_both_sides_of_a_barrier_or_of_a_narrow_river_is_named():
    line = shapely.LineString([(-1, 32), (111, 32)])
    river = scr.Habitat(HABITAT.geometry - line.buffer(1), covariates=HABITAT.layers)
    for habitat, barriers in (HABITAT, line), (river, None):
        with pytest.raises(scr.DataError, match=r"Animal A\d+ was at traps T\d+ and T\d+"):
            scr.least_cost_scr(SURVEY, habitat, barriers=barriers, spacing=SIDE)


def test_missing_costs_and_stray_barriers_are_named():
    wider = scr.Habitat.rectangle(0, 120, 0, 90).with_covariates(**HABITAT.layers)
    with pytest.raises(scr.DataError, match="needs cover, which is missing at x = 115, y = 5"):
        scr.least_cost_scr(SURVEY, wider, spacing=SIDE)
    with pytest.raises(scr.DataError, match="barriers miss the habitat"):
        scr.least_cost_scr(SURVEY, HABITAT, barriers=shapely.Point(1e5, 0).buffer(5))


def test_a_fine_raster_is_coarsened_with_a_warning(recwarn):
    assert SIDE % parts.Landscape(SURVEY, HABITAT, "~ cover").mesh.spacing == pytest.approx(0)
    assert not [w for w in recwarn if w.category is scr.DataWarning]
    x, y = np.arange(0.25, 110, 0.5), np.arange(0.25, 90, 0.5)
    fine = HABITAT.with_covariates(cover=xr.DataArray(x + y[:, None], {"y": y, "x": x}))
    with pytest.warns(scr.DataWarning, match="pass spacing=0.5"):
        parts.Landscape(SURVEY, fine, "~ cover")
