"""What the tests of the three models of unmarked animals ask alike."""

import inspect

import numpy as np
import pymc as pm

import scrmodels as scr
from support.fits import Z, fit


def edited(builder, old, new):
    """A user's copy of a builder, with one piece of its text changed."""
    source, scope = inspect.getsource(inspect.getmodule(builder)), {}
    assert source.count(old) == 1
    exec(source.replace(old, new), scope)
    return scope[builder.__name__]


def replicates(model, idata=None, draws=300):
    studies = scr.simulate_from(model, idata, draws=draws, random_seed=1)
    return np.array([study.survey.counts for study in studies])


def assert_alike(first, second):
    """Two samples of counts agree in each cell's mean, and in its variance."""
    for a, b in (first, second), [(x - x.mean(axis=0)) ** 2 for x in (first, second)]:
        error = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
        assert (abs(a.mean(axis=0) - b.mean(axis=0)) <= Z * error).all()


def assert_follows_pymc(model, name, low):
    """Copies, interventions and observations of `name`, which is best `low` for detection."""
    few = {"draws": 12, "tune": 3, "chains": 1}
    idata = fit(model.copy(), **few)
    usual = replicates(model, idata.sel(draw=slice(1, None, 2)), 40).sum()
    for transform in pm.do, pm.observe:
        changed = transform(model, {name: np.float64(low)})
        held = fit(changed, **few)
        assert held.sample_stats["kernel_accepted"].mean() > 0.9
        assert replicates(changed, held, 40).sum() < 0.7 * usual
    return idata


def least_p_value(model, idata):
    """Of the three tables. It is 0.005 where the real study is the furthest of all."""
    return scr.goodness_of_fit(model, idata, draws=199, random_seed=1)["p_value"].min()
