"""A prior's function may return one variable, which then stands for every term of a formula."""

import numpy as np
import pymc as pm
import pytest

import scrmodels as scr
from support.fits import fit

TRAPS = scr.simulate.trap_grid(4, 4, 20)
HABITAT = scr.Habitat.around(TRAPS, 40)
SURVEY = scr.simulate.closed(TRAPS, HABITAT, N=15, sigma=15, p0=0.3, random_seed=1).survey
COUNTS = scr.simulate.spatial_count(TRAPS, HABITAT, N=15, sigma=15, lam0=0.4, random_seed=1).survey
BUILDS = {
    "closed": lambda **options: scr.closed_scr(SURVEY, HABITAT, **options),
    "counts": lambda **options: scr.spatial_count(COUNTS, HABITAT, max_n=40, **options),
    "strauss": lambda priors, **options: scr.strauss_scr(
        SURVEY, HABITAT, max_n=40, priors=priors | {"a": 0}, **options
    ),
}


@pytest.mark.parametrize("name", BUILDS)
def test_one_coefficient_serves_the_checks_predictions_and_simulations(name):
    priors = {"density_coef": lambda label: pm.Normal(label, 0.04, 0.001)}
    model = BUILDS[name](density="~ x + y", priors=priors)
    idata = fit(model, draws=30, tune=30, chains=1)
    assert idata.posterior["density_coef"].dims == ("chain", "draw")
    studies = scr.simulate_from(model, idata, draws=20, random_seed=1)
    centres = np.vstack([study.truth["centre"] for study in studies])
    # The habitat is symmetric about (30, 30), and density rises along both axes.
    assert (centres.mean(axis=0) - 30 > 4 * centres.std(axis=0) / np.sqrt(len(centres))).all()
    if name != "strauss":
        low, high = scr.predict(idata, "D", {"x": [20, 30], "y": [20, 30]})["mean"]
        assert np.log(high / low) == pytest.approx(20 * 0.04, abs=4 * 20 * 0.001)
