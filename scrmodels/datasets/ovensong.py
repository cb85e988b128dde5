"""Ovenbird songs in Maryland, recorded by a square of four microphones."""

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.habitat.habitat import Habitat
from scrmodels.readers.surveys.capthist import read_capthist

FILES = ("ovensong.RData",)


def load() -> Study:
    return Study(
        read_capthist(fetch(FILES[0]), "signalCH"),
        Habitat.rectangle(-200, 221, -200, 221),
        credit="Dawson and Efford (2009); distributed with the R package secr.",
        caveat=(
            "The published threshold is 52.5 dB. The songs are of 75 recordings pooled, with one "
            "song for each bird in each, so call_rate=75 gives birds per hectare."
        ),
    )
