"""secr's capture histories, as R saves them."""

import os

import numpy as np
import pandas as pd

from scrmodels.readers.rfile import RValue, read_r
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.traps import Traps


def read_capthist(path: str | os.PathLike[str], name: str) -> Survey | Sessions:
    return from_capthist(read_r(path)[name])


def from_capthist(history: RValue) -> Survey | Sessions:
    if history.is_list:
        sessions = map(_session, history.elements)
        return Sessions(dict(zip(history.labels("names"), sessions, strict=True)))
    return _session(history)


def _session(history: RValue) -> Survey:
    traps = history.attributes["traps"]
    places, values = traps.frame(), history.array()
    animal, occasion, trap = np.nonzero(values)
    ids, times = np.array(history.dimnames(0)), values[animal, occasion, trap]
    captures = {"animal": ids[animal], "occasion": occasion + 1, "trap": places.index[trap]}
    covariates = history.attributes.get("covariates")
    return Survey(
        Traps(places.index, places[["x", "y"]]),
        pd.DataFrame({**captures, "count": abs(times), "died": times < 0}),
        detector=traps.labels("detector")[0],
        occasions=values.shape[1],
        effort=traps.attributes["usage"].array() if "usage" in traps.attributes else None,
        animal_covariates=covariates and covariates.frame().set_axis(ids),
    )
