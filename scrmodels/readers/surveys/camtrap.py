"""Camera Trap Data Packages (Camtrap DP 1.0)."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import Kind
from scrmodels.readers.columns.sources import from_bytes, from_frame
from scrmodels.readers.reading import Length, Moment, Reading
from scrmodels.readers.surveys.animals import identified
from scrmodels.readers.surveys.captures import settle_detector
from scrmodels.readers.surveys.counts import make_counts
from scrmodels.readers.surveys.marked import read_sessions
from scrmodels.readers.surveys.records import wanted_records
from scrmodels.readers.surveys.traps import layouts_of
from scrmodels.readers.tables.cells import Column
from scrmodels.readers.tables.files import check_size, read_bytes, read_limited, split_path
from scrmodels.readers.tables.table import Table
from scrmodels.survey.counts import Counts
from scrmodels.survey.marked import Survey
from scrmodels.survey.notices import counted, listed
from scrmodels.survey.projection import CrsLike
from scrmodels.survey.sessions import Sessions

Json = Mapping[str, object]
DESCRIPTOR = "datapackage.json"
MISSING = ("", "NA", "NaN", "nan")
FIELDS = {
    "deployments": {
        "trap": "deploymentID",
        "longitude": "longitude",
        "latitude": "latitude",
        "start": "deploymentStart",
        "end": "deploymentEnd",
    },
    "observations": {"trap": "deploymentID", "date": "eventStart"},
}
TRAP_COVARIATES = ("baitUse", "featureType", "habitat", "cameraModel", "cameraHeight")
OTHER_FIELDS = ("locationID", "locationName", "timestampIssues", "coordinateUncertainty")
OPTIONAL = {
    "deployments": {field: field for field in (*OTHER_FIELDS, *TRAP_COVARIATES)},
    "observations": {
        **{"animal": "individualID", "species": "scientificName", "count": "count", "sex": "sex"},
        **{"observation_level": "observationLevel", "observation_type": "observationType"},
        **{"event_id": "eventID", "event_end": "eventEnd", "lifeStage": "lifeStage"},
    },
}
# Metres of uncertainty that pass without comment.
FINE_UNCERTAINTY = 100
# Degrees to which coordinates may be rounded without comment: about 11 m.
FINE_PRECISION = 1e-4


def read_camtrap_dp(
    package: str | os.PathLike[str],
    *,
    detector: str,
    occasion_length: Length,
    species: str | None = None,
    period: tuple[Moment, Moment] | None = None,
    unit: str = "m",
    crs: CrsLike | None = None,
    timezone: str | None = None,
) -> Survey | Sessions | Counts:
    """Read a Camtrap DP package.

    Parameters
    ----------
    package
        Its folder, its datapackage.json or a zip file.
    detector
        With "proximity" or "count", the observations that have an individualID make a Survey. With
        "unmarked", all of the species' observations make Counts.
    species
        A scientificName.
    crs
        A projection to use in place of the local UTM zone.
    occasion_length, period, unit, timezone
        As in `read_survey`.

    Returns
    -------
    Survey or Sessions or Counts
        A Survey or Counts, whose `account` says how the data were read.

    Examples
    --------
    >>> scr.read_camtrap_dp("export.zip", detector="count", occasion_length=7)  # doctest: +SKIP
    """
    if occasion_length is None:
        raise DataError("Pass occasion_length, in days, to cut the observations into occasions.")
    reading = Reading(unit, crs, None, species, occasion_length, period, timezone=timezone)
    marked = detector != "unmarked"
    detector = settle_detector(detector, reading) if marked else detector
    if reading.dimension or detector in ("signal", "binomial"):
        raise DataError(f"Cameras are not {detector} detectors. Use 'proximity' or 'count'.")
    read = _opener(split_path(package)[0])
    descriptor, resources = _descriptor(read)
    deployments, records = (_resource(resources.get(n, {}), n, read, reading) for n in FIELDS)
    _note_doubts(descriptor.get("coordinatePrecision"), deployments)
    ids, traps = pd.Index(deployments["trap"], dtype=object), _locations(deployments)
    deployments.refuse("trap", ids.duplicated(), "is listed twice. Each must be unique.")
    reading.stop_if_faulty()
    deployment = ids.get_indexer(pd.Index(records["trap"], dtype=object))
    records.refuse("trap", deployment < 0, f"is not in {deployments.name}. Correct it.")
    reading.stop_if_faulty()
    cells = {
        name: deployments.cells[name] for name in deployments.cells if name not in OTHER_FIELDS
    }
    cells["trap"] = Column(traps, "location", "trap")
    layouts = layouts_of({None: deployments.with_cells(cells)}, reading)
    cells = {"observation_level": Column(records.get("observation_level")), **records.cells}
    cells |= {"deployment": cells["trap"], "trap": Column(traps[deployment], "location", "trap")}
    unused = ("count",) if marked else ("animal", "sex", "lifeStage")
    for name in cells.keys() & unused:
        cells.pop(name).use = "ignored"
    records = wanted_records(records.with_cells(cells))
    if not marked:
        return make_counts(records, layouts[None], None)
    if (unknown := records.get("animal") == "").all():
        raise DataError(
            f"{records.name} has no individualID for this species. Pass detector='unmarked' to "
            "read the observations as counts."
        )
    if unknown.any():
        reading.warn(f"Left out {counted(unknown.sum(), 'observation')} without an individualID.")
    return read_sessions(identified(records.select(~unknown)), layouts, detector, None, None)


def _opener(path: Path) -> Callable[[str], bytes]:
    """Reads the package's files by their relative paths."""
    if path.is_dir() or not zipfile.is_zipfile(path):
        folder, descriptor = (path, path / DESCRIPTOR) if path.is_dir() else (path.parent, path)

        def from_folder(name: str) -> bytes:
            if not (file := descriptor if name == DESCRIPTOR else folder / name).is_file():
                raise DataError(f"The package in {folder} has no {name}.")
            return read_bytes(file, table=name != DESCRIPTOR)

        return from_folder

    def from_zip(name: str) -> bytes:
        try:
            with zipfile.ZipFile(path) as archive:
                members = {PurePosixPath(member.filename): member for member in archive.infolist()}
                roots = sorted(m.parent for m in members if m.name == DESCRIPTOR)
                if len(roots) != 1 or roots[0] / name not in members:
                    raise DataError(f"{path.name} must hold one package, with its {name}.")
                check_size(members[roots[0] / name].file_size, name)
                with archive.open(members[roots[0] / name]) as stream:
                    return read_limited(stream, name, table=name != DESCRIPTOR)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise DataError(f"{path.name} cannot be unpacked ({error}). Unzip it first.") from error

    return from_zip


def _descriptor(read: Callable[[str], bytes]) -> tuple[Json, dict[str, Json]]:
    """The package's properties, and its resources by name."""
    data = read(DESCRIPTOR)
    try:
        descriptor = json.loads(data)
        resources = {one["name"]: one for one in descriptor["resources"]}
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise DataError(f"{DESCRIPTOR} is not JSON with named resources: {error}.") from error
    if "camtrap-dp/0." in str(descriptor.get("profile")):
        raise DataError("This package follows a draft of Camtrap DP. Export it again as 1.0.")
    return descriptor, resources


def _resource(resource: Json, name: str, read: Callable[[str], bytes], reading: Reading) -> Table:
    """The standard's fields, by their exact names. Others are ignored."""
    fields = FIELDS[name] | OPTIONAL[name]
    roles = tuple(role for role in fields if role not in (*TRAP_COVARIATES, "lifeStage"))
    kind = Kind(name, roles, tuple((role,) for role in FIELDS[name]), guesses=False)
    encoding = str(resource["encoding"]) if resource.get("encoding") else None
    options = replace(reading, columns=fields, encoding=encoding)
    if isinstance(rows := resource.get("data"), list):
        arrays = bool(rows) and all(isinstance(row, list) for row in rows)
        if not (
            all(len(row) == len(rows[0]) for row in rows)
            if arrays
            else all(isinstance(row, dict) for row in rows)
        ):
            raise DataError(f"The {name} in {DESCRIPTOR} must be objects, or arrays of one length.")
        frame = pd.DataFrame(rows[arrays:], columns=rows[0] if arrays else None, dtype=object)
        table = from_frame(frame, name, kind, options)
    else:
        paths = resource.get("path") or []
        paths = [str(path) for path in (paths if isinstance(paths, list) else [paths])]
        if not paths:
            raise DataError(f"{DESCRIPTOR} lists no {name}.")
        for path in paths:
            if ":" in path or path[:1] in "/\\" or ".." in path.replace("\\", "/").split("/"):
                raise DataError(
                    f"{DESCRIPTOR} puts the {name} at {path}, outside the package. Copy the file "
                    "into it, and give its relative path."
                )
        parts = [read(path).rstrip(b"\r\n") if len(paths) > 1 else read(path) for path in paths]
        table = from_bytes(b"\n".join(parts), " + ".join(paths), kind, options)
    table.reading, cells = reading, {}
    for key in table.cells.keys() & fields.keys():
        column = table.cells[key]
        column.rewrite(lambda text: "" if text in MISSING else text)
        if key in FIELDS[name] or any(column.texts):
            cells[key] = column
    return table.with_cells(cells)


def _note_doubts(precision: object, deployments: Table) -> None:
    reading = deployments.reading
    if "coordinateUncertainty" in deployments:
        metres = np.nanmax(deployments.plain_numbers("coordinateUncertainty"), initial=0)
        if metres > FINE_UNCERTAINTY:
            reading.warn(
                f"coordinateUncertainty puts cameras up to {metres:,.0f} m from their coordinates. "
                "That biases sigma unless home ranges are far wider."
            )
    if isinstance(precision, int | float) and precision > FINE_PRECISION:
        reading.warn(
            f"The package's coordinates are rounded to {precision:g} degrees, about "
            f"{precision * 111_000:,.0f} m. That biases sigma unless home ranges are far wider."
        )
    flagged = np.isin(deployments.get("timestampIssues"), ["true", "True", "TRUE", "1"])
    if flagged.any():
        reading.warn(
            f"Deployment {listed(deployments['trap'][flagged])} is marked as having bad times."
        )


def _locations(deployments: Table) -> np.ndarray:
    """A trap is a location. Deployments that name none, or one that moved, are traps themselves."""
    names = deployments.get("locationID")
    names = np.where(names == "", deployments.get("locationName"), names)
    places = pd.DataFrame({a: deployments.plain_numbers(a) for a in ("longitude", "latitude")})
    moved = (places.groupby(names).transform("nunique") > 1).any(axis=1).to_numpy() & (names != "")
    if moved.any():
        deployments.reading.warn(
            f"Location {listed(pd.unique(names[moved]))} has several coordinates, so each of its "
            "deployments became a trap."
        )
    return np.where(moved | (names == ""), deployments.ids("trap"), names)
