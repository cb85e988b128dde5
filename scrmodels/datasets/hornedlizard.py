"""Flat-tailed horned lizards in Arizona, found in 14 searches of one 9 ha plot."""

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.habitat.habitat import Habitat
from scrmodels.readers.surveys.capthist import read_capthist

FILES = ("hornedlizard.RData",)


def load() -> Study:
    return Study(
        read_capthist(fetch(FILES[0]), "hornedlizardCH"),
        Habitat.rectangle(220, 680, 220, 680),
        credit="K. V. Young; Royle and Young (2008); distributed with the R package secr.",
    )
