"""Adult female field voles in Kielder Forest, live-trapped in four primary periods."""

import numpy as np
import pandas as pd

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.habitat.habitat import Habitat
from scrmodels.readers.surveys.capthist import from_capthist
from scrmodels.readers.tables.rfile import read_r
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions

FILES = ("fieldvole.RData",)
MARGIN = 20


def load() -> Study:
    periods = from_capthist(read_r(fetch(FILES[0]))["fieldvoleCH"])
    assert isinstance(periods, Sessions)
    lengths = [survey.n_occasions for survey in periods.values()]
    tables = []
    for survey, before in zip(periods.values(), np.cumsum([0, *lengths[:-1]]), strict=True):
        rows = survey.captures.join(survey.animal_covariates, on="animal")
        tables.append(rows[rows["sex"] == "F"].assign(occasion=lambda t, n=before: t.occasion + n))
    captures = pd.concat(tables)
    # The published model has no deaths, so they are a covariate here and do not end a history.
    survey = Survey(
        periods.traps,
        captures.drop(columns="died"),
        detector="multi",
        occasions=sum(lengths),
        animal_covariates=captures.groupby("animal")[["died"]].any(),
        occasion_covariates={"period": np.repeat(np.arange(len(lengths)) + 1, lengths)},
    )
    low, high = survey.traps.xy.min(axis=0) - MARGIN, survey.traps.xy.max(axis=0) + MARGIN
    return Study(
        survey,
        Habitat.rectangle(low[0], high[0], low[1], high[1]),
        credit="Ergon and Lambin, Dryad, doi:10.5061/dryad.r17n5; distributed with the R package "
        "openCR.",
        caveat="Voles that died in a trap count as released, as in Reich and Gardner's model. The "
        "animal covariate `died` marks them.",
    )
