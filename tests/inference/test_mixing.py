import subprocess
import sys
import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from scrmodels.compat import PYMC6
from scrmodels.inference.convergence import diagnostics


@pytest.mark.parametrize("chains", [1, 2, 4])
@pytest.mark.parametrize("draws", [4, 7, 12, 103, 1000])
def test_the_diagnostics_are_those_of_arviz(chains, draws):
    rng = np.random.default_rng([chains, draws])
    columns = {}
    for memory in -0.6, 0.0, 0.5, 0.99:
        walk = lfilter([1], [1, -memory], rng.standard_normal((chains, draws)))
        columns[f"smooth {memory}"] = walk
        columns[f"apart {memory}"] = np.exp(walk / 3) + np.arange(chains)[:, None]
        columns[f"tied {memory}"] = np.round(3 * walk / walk.std())
    data = xr.Dataset({name: (("chain", "draw"), values) for name, values in columns.items()})
    ours = diagnostics(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = {
            "mcse_mean": az.mcse(data, method="mean"),
            "ess_bulk": az.ess(data, method="bulk"),
            "ess_tail": az.ess(data, method="tail", prob=(0.05, 0.95)),
            "r_hat": az.rhat(data),
        }
    for name, values in theirs.items():
        expected = [values[label].item() for label in ours.index]
        np.testing.assert_allclose(ours[name], expected, rtol=1e-8, err_msg=name)


@pytest.mark.skipif(not PYMC6, reason="PyMC 5 imports them itself")
def test_a_small_fit_imports_nothing_that_it_does_not_use():
    code = (
        "import sys, scrmodels as scr\n"
        "traps = scr.simulate.trap_grid(6, 6, 20); habitat = scr.Habitat.around(traps, 70)\n"
        "study = scr.simulate.closed(traps, habitat, D=20, sigma=15, p0=0.3, random_seed=1)\n"
        "fit = scr.sample(scr.closed_scr(study.survey, habitat), random_seed=1, cores=1)\n"
        "scr.summary(fit)\n"
        "print({'arviz', 'matplotlib', 'requests', 'scipy.stats'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr
