import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels.models.geostatistical import field
from scrmodels.models.geostatistical import field_draws as samplers
from scrmodels.models.geostatistical.integral import first_sites, log_histories, log_overall_hazard
from scrmodels.simulate.fields import _correlation
from support.fields import (
    EFFORT,
    TRIANGLE,
    field_grid,
    history_probability,
    quadrature,
    tiny_survey,
)
from support.fits import Z

# Hazards are read from a table in steps of 1/256, which is out by less than this.
LOOKUP_ERROR = 3e-4


def basis_of(xy, theta):
    return field.field_basis(field.KERNELS["gaussian"], cdist(xy, xy), theta)


@pytest.mark.parametrize(
    ("link", "xy", "effort", "theta"),
    [
        ("probit", TRIANGLE, None, 50),
        ("probit", TRIANGLE, EFFORT, 15),
        ("logit", TRIANGLE, EFFORT, 50),
        ("probit", [(0, 0), (0, 0), (40, 0)], None, 50),
        ("logit", TRIANGLE, None, 1e6),
    ],
    ids=["plain", "uneven effort", "logit", "two traps at one spot", "nearly singular"],
)
def test_integrals_agree_with_quadrature(link, xy, effort, theta):
    survey, basis = tiny_survey(xy, effort), basis_of(xy, theta)
    nodes = np.array([(-5.0, 1.0), (-2.0, 0.5), (-1.5, 1.2), (0.0, 1.0)])
    seen, missed = zip(*(quadrature(survey, m, s**2, theta, link) for m, s in nodes), strict=True)
    for number, history in enumerate(field.histories_of(survey)):
        ((value, error),) = log_histories([history], link, basis, nodes, 8192, [[number]])
        assert np.all(error < 0.01)
        assert np.all(abs(value - np.log(seen)[:, number]) < Z * error + LOOKUP_ERROR)
    value, error = log_overall_hazard(survey.effort.sum(axis=1), link, basis, nodes, 1024, 32, [0])
    gap = np.log(-np.expm1(-np.exp(value))) - np.log1p(-np.array(missed))
    assert np.all(error < 0.005)
    assert np.all(abs(gap) < Z * error + LOOKUP_ERROR)


def test_reported_errors_match_the_spread_over_seeds():
    traps = scr.simulate.trap_grid(5, 5, 50)
    survey = scr.simulate.geostatistical(traps, N=5, mu=-2, theta=80, random_seed=1).survey
    history, effort = field.histories_of(survey)[0], survey.effort.sum(axis=1)
    basis, node, repeats = basis_of(traps.xy, 80), np.array([[-3.0, 1.0]]), 100
    one = log_histories(
        [history] * repeats, "probit", basis, node, 1024, [[s] for s in range(repeats)]
    )
    none = np.array(
        [log_overall_hazard(effort, "probit", basis, node, 64, 8, [s]) for s in range(repeats)]
    )
    none[:, 0] = np.log(-np.expm1(-np.exp(none[:, 0])))
    for runs in (one, none):
        ratio = runs[:, 0].std() / np.sqrt(np.mean(runs[:, 1] ** 2))
        assert abs(ratio - 1) < Z / np.sqrt(2 * repeats)


@given(
    xy=st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=25),
    log_theta=st.floats(-4, 12),
    name=st.sampled_from(list(field.KERNELS)),
)
def test_any_layout_has_a_basis_for_the_textbook_correlation(xy, log_theta, name):
    distances, theta = cdist(xy, xy), np.exp(log_theta)
    basis = field.field_basis(field.KERNELS[name], distances, theta)
    expected = _correlation(name, distances, theta)
    np.testing.assert_allclose(basis @ basis.T, expected, atol=1.01 * field.MIN_EIGENVALUE)
    assert basis.shape[1] <= len(set(xy))


@pytest.mark.parametrize(
    ("method", "link", "effort"),
    [
        ("gibbs", "probit", None),
        ("slice", "logit", EFFORT),
        ("whole", "probit", None),
        ("whole", "probit", EFFORT),
    ],
)
def test_field_samplers_agree_with_quadrature(method, link, effort):
    survey, mu, rng = tiny_survey(effort=effort), -1.5, np.random.default_rng(1)
    history, basis = field.histories_of(survey)[2], 1.2 * basis_of(TRIANGLE, 50)
    inverse, alpha, draws = field.LINKS[link], np.zeros(3), []
    sites = first_sites(history, inverse)
    for _ in range(500):
        if method == "gibbs":
            alpha = samplers.auxiliary_gibbs(history, mu, basis, alpha, 8, rng)
        elif method == "slice":
            alpha = samplers.elliptical_slice(history, inverse, mu, basis, alpha, 8, rng)
        else:
            alpha = samplers.draw_alpha(history, inverse, mu, basis, sites, rng)
        draws.append(mu + basis @ alpha)
    fields, weights = field_grid(TRIANGLE, mu, 1.2**2, 50)
    weights *= history_probability(survey, "c", fields, link)
    mean = np.average(fields, axis=0, weights=weights)
    sd = np.sqrt(np.average((fields - mean) ** 2, axis=0, weights=weights))
    assert np.all(abs(np.mean(draws, axis=0) - mean) < Z * sd / np.sqrt(len(draws)))
    assert np.all(abs(np.std(draws, axis=0) / sd - 1) < Z / np.sqrt(2 * len(draws)))


@pytest.mark.parametrize("name", ["gaussian", "matern12"])
def test_kriging_is_equation_18(name):
    kernel, rng = field.KERNELS[name], np.random.default_rng(1)
    points = np.r_[rng.uniform(0, 60, (80, 2)), TRIANGLE]
    at_traps, across, among = (
        kernel(cdist(a, b), 50) for a, b in [(TRIANGLE,) * 2, (TRIANGLE, points), (points,) * 2]
    )
    basis = field.field_basis(kernel, cdist(TRIANGLE, TRIANGLE), 50)
    weights, residual = samplers.kriging(basis, across, among.copy())
    gain = np.linalg.solve(at_traps, across)
    np.testing.assert_allclose(weights, basis.T @ gain, atol=1e-10)
    np.testing.assert_allclose(
        residual.T @ residual, among - across.T @ gain, atol=samplers.KRIGING_TOLERANCE
    )
