"""The simulated trapping study that comes with the R package secr."""

import warnings

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.habitat.habitat import Habitat
from scrmodels.readers.surveys.marked import read_survey

FILES = ("trap.txt", "capt.txt")


def load() -> Study:
    traps, captures = map(fetch, FILES)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*V1 changes")  # a covariate that no analysis uses
        survey = read_survey(traps, captures, detector="multi", occasions=5)
    return Study(
        survey,
        Habitat.around(survey.traps, buffer=100),
        credit="Murray Efford; distributed with the R package secr.",
        caveat="These data are simulated.",
    )
