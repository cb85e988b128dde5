"""Independent proposals, on posteriors whose moments are known."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import scrmodels as scr
from scrmodels.engine.independence import sample_independently


def sample(log_density, size, draws=4000, seed=1):
    return sample_independently(lambda x, _: log_density(x), size, 2, draws, 200, seed)


def effective(values):
    return float(az.ess(xr.Dataset({"x": (("chain", "draw"), values)}), method="mean")["x"])


def test_a_skewed_posterior_has_its_moments_and_tails_and_nearly_independent_draws():
    shapes = np.array([2.0, 5.0, 30.0])
    made = sample(
        lambda x: stats.loggamma.logpdf(x / shapes**0.5 + np.log(shapes), shapes).sum(1), 3
    )
    logs = made.points / shapes**0.5 + np.log(shapes)
    assert logs.shape == (2, 4000, 3)
    for values, shape in zip(np.moveaxis(logs, -1, 0), shapes, strict=True):
        mean = special.digamma(shape)
        for drawn, exact in (
            (values, mean),
            ((values - mean) ** 2, special.polygamma(1, shape)),
            (1.0 * (values < stats.loggamma.ppf(0.025, shape)), 0.025),
        ):
            assert abs(drawn.mean() - exact) < 4 * drawn.std() / effective(drawn) ** 0.5
        assert effective(values) > 0.55 * values.size


def test_no_draw_is_where_the_density_is_zero_or_undefined():
    made = sample(lambda x: np.where(x[:, 0] > -1, -0.5 * (x**2).sum(axis=1), np.nan), 2)
    first = made.points[..., 0]
    assert first.min() > -1
    assert abs(first.mean() - stats.truncnorm.mean(-1, np.inf)) < 4 / effective(first) ** 0.5


def test_a_bent_posterior_is_followed_by_a_mixture(monkeypatch):
    def bent(x):
        return -0.5 * x[:, 0] ** 2 - 0.5 * (x[:, 1] - 0.6 * x[:, 0] ** 2) ** 2

    runs = [made for seed in range(10) if (made := sample(bent, 2, 2000, seed)) is not None]
    assert len(runs) >= 5
    first, second = np.moveaxis(np.concatenate([made.points for made in runs]), -1, 0)
    for drawn, exact in (first**2, 1), (second, 0.6), (1.0 * (abs(first) > 2.576), 0.01):
        assert abs(drawn.mean() - exact) < 4 * drawn.std() / effective(drawn) ** 0.5
    monkeypatch.setattr("scrmodels.engine.independence.MAX_BENT_PARAMETERS", 0)
    assert sum(sample(bent, 2, 2000, seed) is not None for seed in range(10)) < len(runs)


def funnel(x):
    return stats.norm.logpdf(x[:, 0], 0, 3) + stats.norm.logpdf(x[:, 1:], 0, np.exp(x[:, :1])).sum(
        1
    )


def banana(x):
    return -0.5 * x[:, 0] ** 2 - 0.5 * (x[:, 1] - 3 * x[:, 0] ** 2) ** 2


def cauchy(x):
    return stats.cauchy.logpdf(x).sum(axis=1)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("log_density", "size"), [(funnel, 3), (banana, 2), (cauchy, 2)])
def test_it_declines_what_it_would_not_explore(log_density, size, seed):
    assert sample(log_density, size, draws=1000, seed=seed) is None


def test_ctrl_c_keeps_the_draws_so_far():
    calls = []

    def stopping(x):
        calls.append(len(x))
        if len(calls) == 8:
            raise KeyboardInterrupt
        return -0.5 * (x**2).sum(axis=1)

    assert 100 < sample(stopping, 2).points.shape[1] < 4000


def test_sample_says_which_sampler_it_chose_and_target_accept_chooses_nuts():
    traps = scr.simulate.trap_grid(5, 5, 40)
    habitat = scr.Habitat.around(traps, 100)
    study = scr.simulate.closed(traps, habitat, D=6, sigma=25, p0=0.2, random_seed=1)
    model, options = scr.closed_scr(study.survey, habitat), {"draws": 400, "progressbar": False}
    one, two = (scr.sample(model, random_seed=1, cores=n, **options) for n in (1, 2))
    nuts = scr.sample(model, random_seed=1, cores=1, target_accept=0.8, **options)
    assert one.posterior.attrs["sampler"] == "independent proposals"
    assert nuts.posterior.attrs["sampler"] == "NUTS"
    np.testing.assert_array_equal(one.posterior["sigma"], two.posterior["sigma"])
    assert set(one.sample_stats) <= set(nuts.sample_stats)
    ours, theirs = scr.summary(one), scr.summary(nuts)
    error = np.hypot(*(table["sd"] / table["ess_bulk"] ** 0.5 for table in (ours, theirs)))
    assert ((ours["mean"] - theirs["mean"]).abs() < 4 * error).all()
    assert np.isfinite(one.sample_stats["energy"]).all()
