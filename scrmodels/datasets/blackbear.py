"""Black bears in Great Smoky Mountains National Park, identified by DNA from hair snares."""

import shapely

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.habitat.habitat import Habitat
from scrmodels.readers.surveys.capthist import from_capthist
from scrmodels.readers.tables.rfile import read_r

FILES = ("blackbear.RData",)


def load() -> Study:
    objects = read_r(fetch(FILES[0]))
    survey = from_capthist(objects["blackbearCH"])
    shell, *holes = (ring.array() for ring in objects["GSM"].elements[0].elements)
    return Study(
        survey,
        Habitat.around(survey.traps, buffer=6000, within=shapely.Polygon(shell, holes)),
        credit="Laufenberg, van Manen and Clark; distributed with the R package secr.",
    )
