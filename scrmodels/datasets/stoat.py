"""Stoats in the Matakitaki Valley, New Zealand, identified by DNA from hair tubes."""

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.habitat.habitat import Habitat
from scrmodels.readers.surveys.marked import read_survey

FILES = ("stoattrap.txt", "stoatcapt.txt")


def load() -> Study:
    traps, captures = map(fetch, FILES)
    survey = read_survey(traps, captures, detector="proximity", occasions=7)
    return Study(
        survey,
        Habitat.around(survey.traps, buffer=1000),
        credit="Efford, Borchers and Byrom (2009); distributed with the R package secr.",
    )
