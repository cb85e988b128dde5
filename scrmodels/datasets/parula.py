"""Point counts of singing northern parulas."""

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.habitat.habitat import Habitat
from scrmodels.readers.tables.rfile import read_r
from scrmodels.survey.counts import Counts
from scrmodels.survey.traps import Traps

FILES = ("nopa.rda",)


def load() -> Study:
    data = read_r(fetch(FILES[0]))["nopa"]
    points = Traps(data["X"].dimnames(0) or range(1, len(data["X"].array()) + 1), data["X"].array())
    return Study(
        Counts(points, data["n"].array()),
        Habitat.rectangle(-600, 600, -400, 400),
        credit="Deanna Dawson; distributed with the R package scrbook.",
    )
