"""Wolverines in Norway, identified by DNA from scats and hair."""

import numpy as np
import pandas as pd

from scrmodels.datasets.sources import fetch
from scrmodels.datasets.study import Study
from scrmodels.habitat.habitat import Habitat
from scrmodels.readers.tables.rfile import read_r
from scrmodels.survey.marked import Survey
from scrmodels.survey.traps import Traps

FILES = ("WolverineData.RData",)


def load() -> Study:
    data = read_r(fetch(FILES[0]))["my.jags.input"]
    xy = data["detector.xy"].array()
    detected = data["y"].array() > 0
    animal, trap = np.divmod(np.flatnonzero(detected), len(xy))
    captures = pd.DataFrame({"animal": animal + 1, "occasion": 1, "trap": trap + 1})
    traps = Traps(range(1, len(xy) + 1), xy, unit="km")
    cells = Habitat.grid(data["habitat.mx"].array(), cell_size=1)
    return Study(
        Survey(traps, captures, detector="proximity", occasions=1),
        Habitat(cells.geometry, unit="km"),
        credit="Milleret et al., Dryad, doi:10.5061/dryad.42m96c8; collected by Norway's national "
        "monitoring programme.",
        caveat="The authors warn that their simple model of these data is no basis for managing "
        "wolverines.",
    )
