"""The log density, its gradient and the drawn states, against enumeration on a tiny study."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import scrmodels as scr
from scrmodels import parts
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.nuts import starting_point
from scrmodels.models.open import lattice
from support.editing import at_some_point, edited
from support.fits import Z
from support.open_oracle import Kind, Oracle, mesh_of, run_at

# Ten cells, of which the top row and the right column are cut short.
HABITAT = scr.Habitat(shapely.box(0, 0, 37, 28) - shapely.box(20, 20, 40, 30))
INTERVALS = np.array([1.0, 0.5, 2.0])
EXACT = {"intervals": INTERVALS, "spacing": 10, "radius": np.inf, "nodes": 200}
# Session, animal, occasion, trap, sex and whether it died. Session 3 has no captures.
RECORDS = [
    *[(1, "a", 1, 1, "F", 0), (1, "a", 2, 2, "F", 0), (2, "a", 1, 3, None, 0)],
    *[(4, "a", 2, 1, "F", 0), (1, "b", 2, 3, "M", 0), (4, "b", 1, 2, "M", 0)],
    *[(2, "c", 1, 1, None, 0), (2, "c", 3, 2, None, 0), (1, "d", 1, 2, "M", 0)],
    *[(2, "d", 2, 2, "M", 1), (4, "e", 1, 3, "F", 0), (1, "g", 1, 3, "F", 0)],
]
DEATHS = {"c": "3", "g": "1"}


def heavy(distance, sigma_move, power=2.5):
    return (1 + (distance / sigma_move) ** 2) ** -power


SHAPES = {"normal": lambda r: np.exp(-(r**2) / 2), "exponential": lambda r: np.exp(-r)}
SHAPES[heavy] = lambda r: (1 + r**2) ** -2.5


def tiny(detector):
    """Each session has its own traps, occasions and effort."""
    rng, surveys = np.random.default_rng(1), {}
    table = pd.DataFrame(RECORDS, columns=["session", "animal", "occasion", "trap", "sex", "died"])
    for session, occasions in enumerate([2, 3, 1, 2], 1):
        own = table[table["session"] == session].astype({"died": bool})
        surveys[session] = scr.Survey(
            scr.Traps([1, 2, 3], rng.uniform(4, 19, (3, 2)) * [1.8, 1]),
            own.drop(columns=["session", "sex"]).assign(count=1 + (detector == "count")),
            detector=detector,
            occasions=occasions,
            effort=rng.uniform(0.5, 2, (3, occasions)),
            animal_covariates=own.groupby("animal")[["sex"]].first(),
        )
    return scr.Sessions(surveys, covariates={"rain": [0.3, -1.0, 0.8, 0.1]})


def case(builder, detector, movement, rich):
    """A model, its variables at some point, its log likelihood there, and the oracle's."""
    sessions, conditional = tiny(detector), builder is scr.cjs_scr
    options = {"detection": "hazard_halfnormal", "movement": movement, **EXACT}
    if rich:
        options |= {"survival": "~ sex + rain", "sigma": "~ sex", "baseline": "~ session"}
        options |= {"deaths": DEATHS} | ({"sigma_move": "~ sex + trend"} if movement else {})
        options |= {} if conditional else {"recruitment": "~ session", "density": "~ x"}
    model = builder(sessions, HABITAT, **options)
    (logp, v), mesh = at_some_point(model), mesh_of(model)

    def kind(n):
        def by_interval(name):
            value = v.get(name, 0.0)
            return np.broadcast_to(value[:, n] if np.ndim(value) == 2 else value, 3)

        first = mesh.area / 1e4 * v.get("D_first", 1.0)
        if "density_coef" in v:
            # A covariate is read on cells four times finer than the mesh.
            fine = HABITAT.mesh(2.5)
            weight = fine.area * np.exp(v["density_coef"]["x"] * fine.xy[:, 0])
            first = first.sum() * np.bincount(mesh.cell_at(fine.xy), weight) / weight.sum()
        sigma, lam0 = np.broadcast_to(v["sigma"], 2)[n], np.broadcast_to(v["lam0"], 4)
        return Kind(
            first * (v["sex_share"][n] if rich else 1),
            by_interval("phi"),
            by_interval("f"),
            lambda s: lambda d, *_: lam0[s] * np.exp(-0.5 * (d / sigma) ** 2),
            movement and (lambda d, s: SHAPES[movement](d / by_interval("sigma_move")[s])),
        )

    kinds = {"F": kind(0), "M": kind(1)} if rich else {None: kind(0)}
    known = (DEATHS, v["recovery"]) if rich else ()
    return model, v, logp, Oracle(sessions, mesh, INTERVALS, kinds, *known)


CASES = [
    (scr.open_scr, "proximity", None, False),
    (scr.open_scr, "count", "normal", False),
    (scr.open_scr, "multi", None, True),
    (scr.open_scr, "proximity", "exponential", True),
    (scr.cjs_scr, "count", None, True),
    (scr.cjs_scr, "multi", heavy, False),
    (scr.cjs_scr, "proximity", "normal", True),
]


@pytest.fixture(scope="module", params=CASES, ids=lambda c: f"{c[0].__name__}-{c[1]}-{c[3]}")
def tiny_case(request):
    return request.param[0] is scr.cjs_scr, *case(*request.param)


def test_the_log_density_is_that_of_full_enumeration(tiny_case):
    conditional, _, values, logp, oracle = tiny_case
    # The tabulated curve's weights are kept in single precision.
    assert logp == pytest.approx(oracle.log_likelihood(conditional), abs=1e-4)
    if not conditional:
        sizes = sum(map(oracle.sizes, oracle.kinds.values()))
        entrants = sum(map(oracle.entrants, oracle.kinds.values())).sum()
        assert values["D"] * HABITAT.area / 1e4 == pytest.approx(sizes, rel=1e-6)
        assert values["D_super"] * HABITAT.area / 1e4 == pytest.approx(entrants, rel=1e-6)
        assert values["growth"] ** INTERVALS == pytest.approx(sizes[1:] / sizes[:-1])


@pytest.mark.parametrize("movement", [None, "exponential"])
def test_the_gradient_is_that_of_differences(movement):
    options = {"movement": movement, "deaths": DEATHS, "survival": "~ sex", **EXACT}
    model, rng = scr.open_scr(tiny("multi"), HABITAT, **options), np.random.default_rng(2)
    logp, slope = model.compile_logp(mode=INTERPRETED), model.compile_dlogp(mode=INTERPRETED)
    start = starting_point(model, {}, 0)
    point = {name: v + rng.uniform(-0.3, 0.3, v.shape) for name, v in start.items()}
    way = {v.name: rng.normal(size=start[v.name].shape) for v in model.value_vars}
    up, down = (logp({k: v + step * way[k] for k, v in point.items()}) for step in (1e-5, -1e-5))
    along = slope(point) @ np.concatenate([part.ravel() for part in way.values()])
    assert along == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_who_was_alive_and_where_is_drawn_from_its_conditional(tiny_case):
    (conditional, model, values, _, oracle), n = tiny_case, 400
    values = {
        k: np.array(list(v.values())) if isinstance(v, dict) else v for k, v in values.items()
    }
    parts.family_of(model).complete(run := run_at(model, values, n))
    presence = np.array([oracle.presence(animal, conditional) for animal in oracle.animals])

    def assert_counts(counts, expected, variance):
        assert (abs(counts - n * expected) <= Z * np.sqrt(n * variance.clip(0)) + 3).all()

    alive = presence.sum(axis=2)
    assert_counts(np.nansum(run.draws("alive"), axis=0), alive, alive * (1 - alive))
    for k, label in enumerate(run.posterior["sighting"].to_numpy()):
        session, animal = label.split("/")
        chance = presence[oracle.animals.index(animal), int(session) - 1]
        cells = oracle.mesh.cell_at(run.draws("centre")[:, k])
        assert_counts(np.bincount(cells, minlength=len(chance)), chance, chance * (1 - chance))
    scores = run.groups["log_likelihood"]["detections"].to_numpy()[0, 0]
    if conditional:
        assert scores.sum() == pytest.approx(oracle.log_likelihood(True), abs=1e-4)
        return
    missed, unseen = oracle.presence(None), run.groups["undetected"]
    detected = sum(map(oracle.entrants, oracle.kinds.values())).sum() - oracle.total(None)
    assert np.exp(scores) * detected == pytest.approx([*map(oracle.total, oracle.animals)], 1e-4)
    variance = missed.sum(axis=1) + (alive * (1 - alive)).sum(axis=0)
    assert_counts(run.draws("N").sum(axis=0), missed.sum(axis=1) + alive.sum(axis=0), variance)
    others = np.array(oracle.total(None))
    assert_counts(run.draws("N_super").sum(), len(alive) + others, others)
    # Nobody was detected in the third session, so all its animals are kept as undetected.
    cells = oracle.mesh.cell_at(unseen["position"].to_numpy()[unseen["in_session"] == 2])
    expected = missed[2] + presence[:, 2].sum(axis=0)
    assert_counts(np.bincount(cells, minlength=len(expected)), expected, expected)


def test_a_density_that_changes_fixes_recruitment():
    sessions, options = tiny("multi"), {"detection": "hazard_halfnormal", **EXACT}
    model = scr.open_scr(sessions, HABITAT, density="~ session", priors={"phi": 0.1}, **options)
    (logp, v), mesh = at_some_point(model), mesh_of(model)
    growth = (v["D"][1:] / v["D"][:-1]) ** (1 / INTERVALS)
    assert np.ptp(growth) > 0.01
    assert v["f"] == pytest.approx(growth - v["phi"])

    def hazard(_):
        return lambda d, *_: v["lam0"] * np.exp(-0.5 * (d / v["sigma"]) ** 2)

    kinds = {None: Kind(v["D"][0] * mesh.area / 1e4, np.full(3, v["phi"]), v["f"], hazard)}
    assert logp == pytest.approx(
        Oracle(sessions, mesh, INTERVALS, kinds).log_likelihood(), abs=1e-4
    )
    falling = scr.open_scr(
        sessions, HABITAT, density="~ trend", priors={"density_coef": -3}, **EXACT
    )
    assert at_some_point(falling)[0] == -np.inf


def test_an_edited_builder_is_followed():
    sessions, options = tiny("proximity"), {"movement": "normal", **EXACT}
    halved = edited(scr.cjs_scr, ('rates.parameter("phi", prior) **', "0.25 **"))
    fixed = scr.cjs_scr(sessions, HABITAT, priors={"phi": 0.25}, **options)
    assert at_some_point(halved(sessions, HABITAT, **options))[0] == at_some_point(fixed)[0]


def test_a_kernels_own_parameter_takes_a_prior():
    def stretched(distance, sigma_move, power):
        return pt.exp(-((distance / sigma_move + 1e-12) ** power))

    sessions = tiny("proximity")
    own = scr.cjs_scr(sessions, HABITAT, movement=stretched, priors={"power": 1.0}, **EXACT)
    named = scr.cjs_scr(sessions, HABITAT, movement="exponential", **EXACT)
    assert at_some_point(own)[0] == pytest.approx(at_some_point(named)[0])
    free = {"power": pm.Uniform.dist(1, 2)}
    assert "power" in scr.cjs_scr(sessions, HABITAT, movement=stretched, priors=free, **EXACT)


@given(
    st.integers(1, 14),
    st.integers(1, 14),
    st.sampled_from(list(SHAPES)),
    st.floats(0.1, 20),
    st.data(),
)
def test_a_move_by_factors_is_the_dense_convolution(height, width, shape, scale, data):
    def box():
        top, left = (data.draw(st.integers(0, size - 1)) for size in (height, width))
        return top, left, *(data.draw(st.integers(1, n)) for n in (height - top, width - left))

    def cells(box):
        return np.indices(box[2:]).reshape(2, -1).T + box[:2]

    source, target, grid = box(), box(), np.array([height, width])
    table = SHAPES[shape](np.hypot(*np.indices(grid)) / scale)
    factors = lattice.as_factors(lattice.separate(table.ravel(), grid), grid)
    field = np.random.default_rng(1).random(source[2:])
    dense = SHAPES[shape](np.linalg.norm(cells(target)[:, None] - cells(source), axis=2) / scale)
    moved = lattice.spread(field, source, target, factors, 0, height)
    assert moved.ravel() == pytest.approx(dense @ field.ravel(), abs=2e-9 * field.sum())
