"""The sparse kernels and the NumPy mode, against dense and ordinary versions."""

import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.compile.mode import Mode
from scipy.special import logsumexp, softmax

from scrmodels.engine import special
from scrmodels.engine.exposure import curves_for
from scrmodels.engine.numpy_mode import INTERPRETED, SIMPLIFIED
from scrmodels.engine.own_curves import OwnCurves, own_curves
from scrmodels.engine.radial import Sources, distance_nodes, radial_sums
from scrmodels.engine.sparse import Runs, segment_logsumexp

seeds = st.integers(0, 10_000)


def dense(runs, shape):
    matrix = np.zeros(shape)
    parts = np.split(runs.values, np.cumsum(runs.length)[:-1])
    for row, column, values in zip(runs.row, runs.column, parts, strict=False):
        matrix[row, column : column + len(values)] += values
    return matrix


@settings(max_examples=15)
@given(seeds)
def test_a_product_and_its_gradient(seed):
    rng = np.random.default_rng(seed)
    parts = []
    for kind in rng.integers(0, 3, 8):
        n, row, column = rng.integers(1, 300), rng.integers(0, 50), rng.integers(0, 300)
        steps = np.arange(n)
        if kind == 0:
            parts.append(
                Runs.of_entries(
                    row + steps * rng.integers(2),
                    column + steps * rng.integers(2),
                    rng.normal(size=n),
                )
            )
            continue
        # Rows in order and near the same columns make tiles. The others are scattered.
        length = rng.integers(2, 20, n) if kind == 1 else rng.choice([1, 1, 3, 20], n)
        rows = row + steps // rng.integers(1, 3) if kind == 1 else rng.integers(0, 350, n)
        columns = column + rng.integers(0, rng.choice([8, 300]), n)
        parts.append(Runs(rows, columns, length, rng.normal(size=length.sum())))
    runs = Runs.join(parts)
    x, value, weight = pt.dvector(), rng.normal(size=620), rng.normal(size=350)
    product = runs.times(x, 350)
    ours = pytensor.function([x], [product, pytensor.grad(product @ weight, x)], mode=INTERPRETED)
    matrix = dense(runs, (350, 620))
    # The weights are held in single precision.
    np.testing.assert_allclose(ours(value)[0], matrix @ value, atol=1e-5)
    np.testing.assert_allclose(ours(value)[1], weight @ matrix, atol=1e-5)


@settings(max_examples=15)
@given(seeds, st.sampled_from([1, 1e4]))
def test_log_sum_exp_by_segment_and_its_gradient(seed, scale):
    rng = np.random.default_rng(seed)
    starts = np.r_[0, np.cumsum(rng.integers(1, 9, 5))]
    x, value = pt.dvector(), scale * rng.normal(size=starts[-1])
    sums = segment_logsumexp(x, starts)
    ours = pytensor.function([x], [sums, pytensor.grad(sums.sum(), x)], mode=INTERPRETED)(value)
    parts = np.split(value, starts[1:-1])
    np.testing.assert_allclose(ours[0], [logsumexp(part) for part in parts])
    np.testing.assert_allclose(ours[1], np.concatenate([softmax(p) for p in parts]), atol=1e-12)


@given(seeds, st.floats(0.5, 20), st.sampled_from([25, 600]))
def test_radial_sums_are_exact_for_cubics(seed, radius, n):
    rng = np.random.default_rng(seed)
    points, xy = rng.uniform(0, 10, (12, 2)), rng.integers(0, 10, (n, 2)).astype(float)
    sources = Sources(xy, rng.choice([0, 2, 3], n), rng.normal(size=n))
    nodes, cubics = distance_nodes(rng.uniform(0.1, 5), 12, 15), rng.normal(size=(4, 4))
    table = np.array([np.polyval(cubic, nodes) for cubic in cubics]).ravel()
    distance = np.linalg.norm(points[:, None] - xy, axis=2)
    terms = np.polyval(cubics[sources.table].T, distance) * sources.weight * (distance <= radius)
    ours = dense(radial_sums(points, sources, nodes, radius), (12, len(table))) @ table
    np.testing.assert_allclose(ours, terms.sum(axis=1), atol=1e-7)


@settings(max_examples=15)
@given(seeds, st.floats(0.5, 20))
def test_own_curves_are_the_same_matrix_as_radial_sums(seed, radius):
    rng = np.random.default_rng(seed)
    points, nodes = rng.uniform(0, 10, (12, 2)), distance_nodes(rng.uniform(0.1, 5), 12, 15)
    sources = Sources(rng.uniform(0, 10, (300, 2)), rng.integers(0, 250, 300), rng.normal(size=300))
    x, table, weight = pt.dvector(), rng.normal(size=250 * len(nodes)), rng.normal(size=12)
    halves = [own_curves(points[k : k + 6], sources, nodes, radius, k) for k in (0, 6)]
    sums = OwnCurves.join(halves).times(x, nodes, 12)
    ours = pytensor.function([x], [sums, pytensor.grad(sums @ weight, x)], mode=INTERPRETED)(table)
    matrix = dense(radial_sums(points, sources, nodes, radius), (12, len(table)))
    # Places are held in single precision.
    np.testing.assert_allclose(ours[0], matrix @ table, atol=1e-3)
    np.testing.assert_allclose(ours[1], weight @ matrix, atol=1e-4)


def test_the_vectorised_log1mexp_is_exact():
    x = -np.r_[np.geomspace(1e-12, 700, 2000), np.inf]
    exact = np.where(x < -0.693, np.log1p(-np.exp(x)), np.log(-np.expm1(x)))
    np.testing.assert_allclose(special.log1mexp(x), exact, rtol=1e-14)
    assert np.isnan(special.log1mexp(np.resize([np.nan, 0.1], 500))).all()


@given(seeds, st.integers(1, 2))
def test_a_few_curves_stand_for_a_continuous_covariate(seed, continuous):
    rng = np.random.default_rng(seed)
    matrix = np.column_stack([rng.integers(0, 2, 200), rng.uniform(-1, 1, (200, continuous))])
    curves, coefs = curves_for(matrix, 12), rng.uniform(-2, 2, 1 + continuous)
    assert len(curves.matrix) == (24 if continuous == 1 else 200)
    ours = (np.exp(curves.matrix @ coefs)[curves.rows] * curves.weight).sum(axis=1)
    np.testing.assert_allclose(ours, np.exp(matrix @ coefs), rtol=1e-6)


@pytest.mark.parametrize("mode", [INTERPRETED, SIMPLIFIED], ids=["interpreted", "simplified"])
def test_the_numpy_mode_agrees_with_pytensors_own(mode):
    with pm.Model() as model:
        share = pm.Dirichlet("share", np.ones(3))
        scale = pm.Truncated("scale", pm.Gamma.dist(2, 1), upper=9)
        effects = pm.ZeroSumNormal("effects", scale, shape=4)
        middle = effects.reshape((2, 2)).T @ effects[:2]
        pm.StudentT("heavy", 4, mu=middle, sigma=pm.HalfCauchy("c", 1), shape=2)
        pm.Binomial("k", 9, pm.Beta("p", 2, 3) * share[[0, 2]], observed=[3, 1])
        pm.NegativeBinomial("y", pt.softplus(effects).cumsum(), 2, observed=[0, 1, 5, 2])
        pm.Potential(
            "odd", pt.log1mexp(-scale) + pt.clip(effects, -0.1, 0.2).max() * np.int8(100) * 2
        )
    rng = np.random.default_rng(0)
    plain = Mode("py", "fast_compile")
    graphs = [model.logp(), model.dlogp()]
    ours, theirs = (
        model.compile_fn(graphs, inputs=model.value_vars, mode=m) for m in (mode, plain)
    )
    shapes = {"share_simplex__": 2, "effects_zerosum__": 3, "heavy": 2}
    for _ in range(5):
        point = {
            v.name: np.asarray(rng.normal(size=shapes.get(v.name, ()))) for v in model.value_vars
        }
        for a, b in zip(ours(point), theirs(point), strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-6)


def test_a_first_compilation_is_announced_once(tmp_path):
    code = (
        "import numpy as np; from scrmodels.engine import special\n"
        "special.exp(np.zeros(500)), special.log1mexp(-np.ones(500))"
    )
    options = {
        "capture_output": True,
        "text": True,
        "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    }
    first, second = (subprocess.run([sys.executable, "-c", code], **options).stderr for _ in "12")
    assert (first.count("scrmodels is compiling"), second.count("compiling")) == (1, 0)
