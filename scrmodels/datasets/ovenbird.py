"""Ovenbirds in Maryland, caught in mist nets in five summers."""

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.habitat.habitat import Habitat
from scrmodels.readers.surveys.capthist import read_capthist

FILES = ("ovenbird.RData",)


def load() -> Study:
    survey = read_capthist(fetch(FILES[0]), "ovenCH")
    return Study(
        survey,
        Habitat.around(survey.traps, buffer=300),
        credit="Dawson and Efford; distributed with the R package secr.",
    )
