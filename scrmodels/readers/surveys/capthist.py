"""secr's capture histories, as R saves them."""

import os

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import TRAPS
from scrmodels.readers.columns.roles import with_roles
from scrmodels.readers.reading import Reading
from scrmodels.readers.surveys.arrays import history_table
from scrmodels.readers.surveys.captures import make_survey, settle_detector
from scrmodels.readers.surveys.marked import finished
from scrmodels.readers.surveys.traps import Key, layouts_of
from scrmodels.readers.tables.cells import Column
from scrmodels.readers.tables.files import split_path
from scrmodels.readers.tables.frames import r_covariates, r_frame, r_table
from scrmodels.readers.tables.rfile import RValue, r_damage_named, read_r
from scrmodels.readers.tables.table import Table
from scrmodels.survey.marked import Survey
from scrmodels.survey.notices import listed
from scrmodels.survey.projection import CrsLike
from scrmodels.survey.sessions import Sessions


def read_capthist(
    path: str | os.PathLike[str], name: str | None = None, *, crs: CrsLike | None = None
) -> Survey | Sessions:
    """Read a secr capthist from an .RData or .rds file, with its usage, covariates and deaths.

    Parameters
    ----------
    path, name
        The file, and which capthist if it holds several.
    crs
        The traps' coordinate system, if known.

    Returns
    -------
    Survey or Sessions
        A Survey, or Sessions if there are several.

    Examples
    --------
    >>> scr.read_capthist("ovenbird.RData", "ovenCH")  # doctest: +SKIP
    """
    file, part = split_path(path)
    name = name or part
    found = {key: v for key, v in read_r(file).items() if v.is_a("capthist")}
    if not found:
        raise DataError(f"{file.name} holds no capthist. Read data frames with read_survey.")
    if name is None and len(found) == 1:
        (name,) = found
    if name not in found:
        raise DataError(f"Pass name= with a capthist in {file.name}: {listed(found, 30)}.")
    return from_capthist(found[name], f"{file.name}, {name}", crs)


def from_capthist(
    history: RValue, name: str = "The capthist", crs: CrsLike | None = None
) -> Survey | Sessions:
    reading = Reading(crs=crs)
    parts = history.elements if history.is_list else [history]
    labels = history.labels("names") if history.is_list else []
    sessions = dict(zip(labels or map(str, range(1, len(parts) + 1)), parts, strict=True))
    if not parts or any("traps" not in part.attributes for part in parts):
        raise DataError(f"{name} has no traps, so it is not spatial.")
    types = {kind for part in parts for kind in part.attributes["traps"].labels("detector")}
    detectors = {settle_detector(kind, reading) for kind in sorted(types)}
    if len(detectors) != 1:
        raise DataError(
            f"{name} must have one detector type, not {listed(sorted(types)) or 'none'}."
        )
    (detector,) = detectors
    names = {s: name if len(parts) == 1 else f"{name}, session {s}" for s in sessions}
    if any("n.mash" in part.attributes for part in parts):
        raise DataError(
            f"{name} has several clusters of traps laid on one (n.mash), so its density would be "
            "several times too high. Read the capthist as it was before secr's mash()."
        )
    tables: dict[Key, Table] = {}
    histories = {}
    for session, part in sessions.items():
        with r_damage_named(name):
            traps = r_table(part.attributes["traps"], f"The traps of {names[session]}", reading)
            tables[session] = with_roles(traps, TRAPS)
            ids = tables[session].ids("trap")
            if reading.dimension:
                ids = np.array(part.attributes["traps"].attributes["polyID"].labels("levels"))
            histories[session] = _captures(part, ids, names[session], reading)
    layouts, surveys = layouts_of(tables, reading), {}
    for session, (table, n_occasions) in histories.items():
        reading.session = session
        surveys[session] = make_survey(
            table, layouts[session], detector, n_occasions, names[session]
        )
    return finished(surveys, name, reading)


def _captures(history: RValue, traps: np.ndarray, name: str, reading: Reading) -> tuple[Table, int]:
    values = history.array()
    if values.ndim not in (2, 3) or values.shape[2:] not in ((), (len(traps),)):
        raise DataError(f"{name} has shape {values.shape}, which does not fit its traps.")
    cells = np.nonzero(values)
    signed = values[cells]
    if values.ndim == 2:  # before secr 3, traps' histories held the number of the trap
        cells, signed = (*cells, np.abs(signed).astype(int) - 1), np.sign(signed)
    animal, occasion, trap = cells
    measured = {}
    if (reading.dimension or reading.detector == "signal") and len(animal):
        # Places and signals have a row a detection, in order of trap, occasion and animal.
        order = np.lexsort(cells)
        order = order.repeat(np.abs(signed[order]).astype(int))
        animal, occasion, trap, signed = (a[order] for a in (*cells, np.sign(signed)))
        key, roles = (
            ("detectedXY", ["x", "y"]) if reading.dimension else ("signalframe", ["signal"])
        )
        given = r_frame(history.attributes[key], name) if key in history.attributes else None
        if given is None or len(given) != len(order):
            raise DataError(f"{name} lacks the {' and '.join(roles)} of each of its detections.")
        measured = {role: Column.of(given[role].to_numpy(), role, role) for role in roles}
    ids = np.array(history.dimnames(0) or range(1, len(values) + 1), object)
    frame = r_covariates(history, len(values), name)
    covariates = {str(header): column.to_numpy() for header, column in frame.items()}
    table = history_table(name, ids, (animal, occasion, traps[trap], signed), covariates, reading)
    return table.with_cells(table.cells | measured), values.shape[1]
