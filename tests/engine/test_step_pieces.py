"""Tables, latent centres and the overlap of prior and posterior."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import scrmodels as scr
from scrmodels.engine.kernels.tables import log_prior, tabulate
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.models.spatial_count.kernel_density import sum_logs
from scrmodels.parts.slot_family import overlap
from scrmodels.parts.slots import is_inside, latent_centres, nearest_inside

pytestmark = pytest.mark.usefixtures("uncompiled")


@given(st.floats(-8, 12), st.floats(0.003, 3))
def test_a_table_follows_a_prior_of_any_scale_and_width(log_median, width):
    prior = stats.lognorm(width, scale=np.exp(log_median))
    table = tabulate(prior.logpdf, prior.median())
    for value in prior.ppf([1e-4, 0.13, 0.6, 0.9999]):
        assert log_prior(table, value) == pytest.approx(prior.logpdf(value), abs=5e-3)
    assert log_prior(table, -1.0) == -np.inf


@given(st.floats(0.01, 1000), st.floats(1e-4, 10))
def test_a_table_keeps_all_of_a_bounded_support_and_little_more(low, relative_width):
    width = low * relative_width
    table = tabulate(stats.uniform(low, width).logpdf, low + width / 2)
    assert all(np.isfinite(log_prior(table, low + width * u)) for u in (1e-9, 0.3, 1 - 1e-9))
    assert all(log_prior(table, low + width * u) == -np.inf for u in (-0.02, 1.02))


@given(st.lists(st.floats(-200, 30), min_size=6, max_size=6))
def test_grouped_logs_survive_products_that_underflow(logs):
    found = sum_logs(np.array([1, 5], np.uint32), np.array([7.0, 2.0]), np.exp(logs))
    assert found == pytest.approx(np.dot([7, 2, 2, 2, 2, 0], logs), abs=1e-9)


@given(st.integers(0, 10_000))
def test_membership_and_starting_points_agree_with_shapely(seed):
    rng = np.random.default_rng(seed)
    discs = shapely.buffer(shapely.points(rng.uniform(0, 10, (6, 2))), 2, quad_segs=3)
    habitat = scr.Habitat(shapely.union_all(discs).difference(shapely.box(4, 4, 5, 6)))
    points = rng.uniform(-4, 14, (200, 2))
    found = is_inside(habitat.region, pt.constant(points)).eval(mode=INTERPRETED)
    np.testing.assert_array_equal(found, habitat.contains(points))
    assert habitat.contains(nearest_inside(habitat, points)).all()


def test_the_prior_of_the_centres_is_uniform():
    ring = scr.Habitat(shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2)))
    with pm.Model():
        _, s = latent_centres(ring, 0.5, 4000, np.array([[0.5, 0.5]]))
    points = pm.draw(s, random_seed=1)
    cells = np.bincount(points.astype(int) @ [1, 3], minlength=9)
    assert cells[4] == 0
    assert stats.chisquare(np.delete(cells, 4)).pvalue > 1e-4
    np.testing.assert_allclose(pm.logp(s, points).eval(), -np.log(8))


def test_overlap_is_the_shared_probability():
    prior = np.arange(1000)
    assert overlap(prior, prior) == pytest.approx(1)
    assert overlap(np.arange(300), prior) == pytest.approx(0.3)
