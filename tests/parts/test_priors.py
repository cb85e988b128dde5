import numpy as np
import pymc as pm
import pytest
from scipy import stats

from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.parts.priors import PROBABILITY, Default, Priors


def made(given, name="sigma"):
    defaults = {
        "sigma": Default(pm.HalfNormal.dist(1)),
        "p0": Default(pm.Beta.dist(1, 1), PROBABILITY),
    }
    with pm.Model() as model:
        priors = Priors(given, defaults)
        variables = {key: priors.make(key) for key in defaults}
    return model, variables[name]


def test_a_given_prior_replaces_its_own_default_alone():
    model, sigma = made({"sigma": pm.Gamma.dist(3, 2)})
    assert [rv.name for rv in model.free_RVs] == ["sigma", "p0"]
    assert pm.logp(sigma, 1.5).eval(mode=INTERPRETED) == pytest.approx(
        stats.gamma.logpdf(1.5, 3, scale=0.5)
    )


def test_small_whole_numbers_as_bounds_do_not_overflow():
    model, _ = made({"sigma": pm.Uniform.dist(50, 100)})
    assert model.initial_point()["sigma_interval__"] == 0


def test_one_dist_serves_two_parameters_and_two_models():
    prior = pm.Beta.dist(2, 2)
    for _ in range(2):
        model, _ = made({"sigma": prior, "p0": prior})
        first, second = pm.draw(model.free_RVs, random_seed=0, mode=INTERPRETED)
        assert first != second


def test_a_prior_that_reaches_impossible_values_is_truncated():
    _, p0 = made({"p0": pm.Normal.dist(0.9, 0.5)}, "p0")
    expected = stats.truncnorm.logpdf(0.5, -1.8, 0.2, 0.9, 0.5)
    assert pm.logp(p0, 0.5).eval(mode=INTERPRETED) == pytest.approx(expected)


def test_a_function_makes_its_own_variable_and_is_held_to_the_domain():
    model, _ = made({"sigma": lambda name: pm.Normal(name, pm.Normal("level"), 1)})
    logp = model.compile_logp(mode=INTERPRETED)
    assert np.isfinite(logp({"level": 0.0, "sigma": 1.0, "p0_logodds__": 0.0}))
    assert logp({"level": 0.0, "sigma": -1.0, "p0_logodds__": 0.0}) == -np.inf


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"p0": 2}, ValueError, "cannot be fixed"),
        ({"p0": pm.Uniform.dist(2, 3)}, ValueError, "lies outside"),
        ({"sigma": pm.Gamma.dist([1, 2], 1)}, ValueError, "single number"),
        ({"sigma": "wide"}, TypeError, r"\.dist\(\) object"),
        ({"sigma": pm.Gamma}, TypeError, r"\.dist\(\) object"),
    ],
)
def test_priors_that_cannot_be_used_are_refused(given, error, message):
    with pytest.raises(error, match=message):
        made(given)
