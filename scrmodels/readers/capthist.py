"""secr's capture histories, as R saves them."""

import os
from typing import Any

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.arrays import animal_cells
from scrmodels.readers.captures import make_survey, settle_detector
from scrmodels.readers.names import CAPTURES, TRAPS
from scrmodels.readers.reading import Reading, counted, listed, notify
from scrmodels.readers.rfile import RValue, read_r
from scrmodels.readers.sheets import split_path
from scrmodels.readers.sources import from_frame
from scrmodels.readers.table import Table
from scrmodels.readers.traps import layouts_of
from scrmodels.survey.arrays import plain_values
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions


def read_capthist(
    path: str | os.PathLike[str], name: str | None = None, *, crs: Any = None
) -> Survey | Sessions:
    """Read a secr capthist from an .RData or .rds file, with its usage, covariates and deaths.

    `name` chooses among several in one file. `crs` is the traps' coordinate system, if known.
    """
    file, part = split_path(path)
    name = name or part
    found = {key: v for key, v in read_r(file).items() if "capthist" in v.labels("class")}
    if not found:
        raise DataError(f"{file.name} holds no capthist. Read data frames with read_survey.")
    if name is None and len(found) == 1:
        (name,) = found
    if name not in found:
        raise DataError(f"Pass name= with a capthist in {file.name}: {listed(found, 30)}.")
    return from_capthist(found[name], f"{file.name}, {name}", crs)


def from_capthist(
    history: RValue, name: str = "The capthist", crs: Any = None
) -> Survey | Sessions:
    reading = Reading(crs=crs)
    parts = history.elements if history.is_list else [history]
    labels = history.labels("names") if history.is_list else []
    sessions = dict(zip(labels or map(str, range(1, len(parts) + 1)), parts, strict=True))
    if not parts or any("traps" not in part.attributes for part in parts):
        raise DataError(f"{name} has no traps, so it is not spatial.")
    types = {kind for part in parts for kind in part.attributes["traps"].labels("detector")}
    detectors = {settle_detector(kind) for kind in sorted(types)}
    if len(detectors) != 1:
        raise DataError(
            f"{name} must have one detector type, not {listed(sorted(types)) or 'none'}."
        )
    (detector,) = detectors
    names = {s: name if len(parts) == 1 else f"{name}, session {s}" for s in sessions}
    tables = {
        s: _traps(part.attributes["traps"], names[s], reading) for s, part in sessions.items()
    }
    surveys = {}
    for session, layout in layouts_of(tables, reading).items():
        part, ids = sessions[session], tables[session].ids("trap")
        traps, order = part.attributes["traps"], np.argsort(layout.positions(ids))
        if "usage" in traps.attributes:
            layout.effort = traps.attributes["usage"].array().astype(float)[order]
        covariates = _covariates(traps, len(ids))
        layout.covariates = {str(c): plain_values(covariates[c])[order] for c in covariates}
        for stem, columns in _varying(traps, covariates).items():
            layout.by_occasion[stem] = np.column_stack([layout.covariates[c] for c in columns])
        table, n_occasions = _captures(part, ids, names[session], reading)
        if survey := make_survey(table, layout, detector, n_occasions, names[session]):
            surveys[session] = survey
    reading.stop_if_faulty()
    if not any(survey.n_animals for survey in surveys.values()):
        raise DataError(f"{name} has no captures, so there is nothing to estimate from.")
    return Sessions(surveys) if len(surveys) > 1 else next(iter(surveys.values()))


def _traps(traps: RValue, name: str, reading: Reading) -> Table:
    if "markocc" in traps.attributes and (traps.attributes["markocc"].array() < 1).any():
        raise DataError(f"{name} has sighting occasions. Mark-resight is not modelled.")
    return from_frame(traps.frame().rename_axis("trap"), f"The traps of {name}", TRAPS, reading)


def _covariates(owner: RValue, rows: int) -> pd.DataFrame:
    given = owner.attributes.get("covariates")
    frame = given.frame() if given is not None and given.elements else pd.DataFrame()
    return frame if len(frame) == rows else pd.DataFrame(index=range(rows))


def _varying(traps: RValue, covariates: pd.DataFrame) -> dict[str, list[str]]:
    """secr's timevaryingcov: for each name, the covariate that holds each occasion's values."""
    given = traps.attributes.get("timevaryingcov")
    if given is None:
        return {}
    return {
        stem: [c if isinstance(c, str) else covariates.columns[int(c) - 1] for c in columns.array()]
        for stem, columns in zip(given.labels("names"), given.elements, strict=False)
    }


def _captures(history: RValue, traps: np.ndarray, name: str, reading: Reading) -> tuple[Table, int]:
    values = history.array()
    if values.ndim not in (2, 3) or values.shape[2:] not in ((), (len(traps),)):
        raise DataError(f"{name} has shape {values.shape}, which does not fit its traps.")
    cells = np.nonzero(values)
    signed = values[cells]
    if values.ndim == 2:  # before secr 3, traps' histories held the number of the trap
        cells, signed = (*cells, np.abs(signed).astype(int) - 1), np.sign(signed)
    animal, occasion, trap = cells
    if unseen := len(values) - len(np.unique(animal)):
        notify(f"{name}: left out {counted(unseen, 'animal')} never detected.")
    columns = {
        "animal": np.array(history.dimnames(0), object)[animal],
        "occasion": (occasion + 1) * np.sign(signed),
        "trap": traps[trap],
        "count": np.abs(signed),
    }
    table = from_frame(pd.DataFrame(columns), name, CAPTURES, reading)
    table.rows = None
    table.cells |= animal_cells(_covariates(history, len(values)).iloc[animal])
    return table, values.shape[1]
