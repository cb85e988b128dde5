"""closed_scr on public data, against nimbleSCR 0.2.1 and secr 5.5."""

import numpy as np
import pytest
from scipy.special import logit

import scrmodels as scr
from scrmodels.studies.analyses import ANALYSES
from support.data import public
from support.fits import assert_matches_reference, doubts, fit

# About 900 effective draws: 0.03 SDs of Monte Carlo error in a mean, and 2.5% in an SD.
SHORT = {"draws": 400, "tune": 80}
APPROXIMATIONS = ("mesh", "radius", "tabulated", "buffer", "divergences")


@pytest.mark.parametrize(
    "name",
    [name for name in ANALYSES if name.startswith(("secr", "stoat", "ovenbird", "blackbear"))]
    + ["wolverine"],
)
def test_agreement_without_warnings(name):
    analysis, skewed = ANALYSES[name], name.startswith("stoat")
    # With 20 stoats the posterior is skewed, so its median is compared.
    idata = fit(analysis.build(public(analysis.dataset)), **SHORT)
    table = scr.summary(idata)
    if skewed:
        # secr's standard error is the SD on the link scale times the slope at the estimate.
        for parameter in analysis.published:
            draws, middle = idata.posterior[parameter].to_numpy(), table.loc[parameter, "median"]
            link, slope = (logit, middle * (1 - middle)) if parameter == "p0" else (np.log, middle)
            table.loc[parameter, "sd"] = link(draws).std() * slope
    for parameter, (mean, sd) in analysis.published.items():
        # secr's values are maximum likelihood, which a posterior mean need not equal.
        within = 0.25 if name == "wolverine" else 0.5
        assert_matches_reference(
            table.loc[parameter], mean, sd, within, "median" if skewed else "mean"
        )
    assert not [word for word in APPROXIMATIONS if word in doubts(idata)], doubts(idata)
