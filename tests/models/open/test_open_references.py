"""The ovenbirds, against openCR 2.2.8 and a separate calculation of the posterior."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs
from scipy.special import softmax
from scipy.stats import qmc

import scrmodels as scr
from scrmodels.engine.laplace import about_the_mode
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.nuts import starting_point
from scrmodels.studies.analyses import ANALYSES, box_about
from support.data import public
from support.fits import assert_matches_reference, doubts, fit

UPPER = {"D": 10, "phi": 1, "f": 3, "lam0": 1, "sigma": 500, "sigma_move": 1000}
# With flat priors, and without the one death in a net. D is that of 2005.
SEPARATE = {
    ("open_scr", None): {"phi": (0.534, 0.059), "f": (0.438, 0.074), "D": (0.798, 0.169)}
    | {"lam0": (0.0192, 0.0028), "sigma": (103.8, 8.6)},
    ("open_scr", "normal"): {"phi": (0.615, 0.071), "f": (0.342, 0.087), "D": (0.912, 0.194)}
    | {"lam0": (0.0274, 0.0041), "sigma": (80.5, 6.8), "sigma_move": (151, 41)},
    ("cjs_scr", None): {"phi": (0.529, 0.059), "lam0": (0.0182, 0.0026), "sigma": (104.2, 8.8)},
    ("cjs_scr", "normal"): {"phi": (0.629, 0.071), "lam0": (0.0273, 0.0041)}
    | {"sigma": (80.3, 6.7), "sigma_move": (155, 37)},
}


@pytest.mark.parametrize("name", ["open-ovenbird", "open-ovenbird-moving"])
def test_a_fit_agrees_with_opencr(name):
    analysis = ANALYSES[name]
    # About 400 effective draws: 0.05 SDs of Monte Carlo error in a mean, and 4% in an SD.
    idata = fit(analysis.build(public("ovenbird")), draws=400, tune=50, chains=1)
    table = scr.summary(idata)
    if "sigma_move" in table.index:
        # It is skewed, and openCR's error is the SD of its log times the estimate.
        middle, draws = table.loc["sigma_move", "median"], idata.posterior["sigma_move"].to_numpy()
        table.loc["sigma_move", ["mean", "sd"]] = middle, middle * np.log(draws).std()
    for parameter, (mean, sd) in analysis.published.items():
        assert_matches_reference(table.loc[parameter], mean, sd, within=0.5)
    assert ("Animals seem to move" in doubts(idata)) != name.endswith("moving")
    assert not [word for word in ("mesh", "radius", "tabulated") if word in doubts(idata)]


def by_importance_sampling(model, n=512, width=1.25):
    """Means and SDs, from quasi-random points about the mode, which spares a chain's gradients."""
    start, variables = starting_point(model, {}, 0), model.replace_rvs_by_values(model.free_RVs)
    (logp, *values), x = join_nonshared_inputs(start, [model.logp(), *variables], model.value_vars)
    slope = compile_graph([x], [logp, pytensor.grad(logp, x)], mode=INTERPRETED)
    about = about_the_mode(slope, np.array([start[v.name] for v in model.value_vars]))
    normal = qmc.MultivariateNormalQMC(np.zeros(len(values)), seed=1).random(n)
    evaluate = compile_graph([x], [logp, *values], mode=INTERPRETED)
    logs, *draws = np.transpose([evaluate(point) for point in about.position(width * normal)])
    weight = softmax(logs + 0.5 * (normal**2).sum(axis=1))
    assert weight @ weight < 1 / 200
    mean = draws @ weight
    names = [rv.name.removesuffix("_first") for rv in model.free_RVs]
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(np.square(draws) @ weight - mean**2)}, names)


@pytest.mark.parametrize(("builder", "movement"), SEPARATE)
def test_the_posterior_is_that_of_the_separate_calculation(builder, movement):
    reference, surveys = SEPARATE[builder, movement], {}
    for name, one in public("ovenbird").survey.items():
        design = {"detector": one.detector, "occasions": one.n_occasions, "effort": one.effort}
        surveys[name] = scr.Survey(one.traps, one.captures.drop(columns="died"), **design)
    model = getattr(scr, builder)(
        scr.Sessions(surveys),
        box_about(one.traps, 300),
        detection="hazard_halfnormal",
        movement=movement,
        priors={name: pm.Uniform.dist(0, UPPER[name]) for name in reference},
    )
    table = by_importance_sampling(model)
    for name, (mean, sd) in reference.items():
        assert_matches_reference(table.loc[name], mean, sd)
