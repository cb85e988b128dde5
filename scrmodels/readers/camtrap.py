"""Camera Trap Data Packages (Camtrap DP 1.0)."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.captures import settle_detector
from scrmodels.readers.counts import make_counts
from scrmodels.readers.names import Kind
from scrmodels.readers.reading import Reading, counted, listed, notify
from scrmodels.readers.sheets import check_size, read_bytes, read_limited, split_path
from scrmodels.readers.sources import from_bytes, from_frame
from scrmodels.readers.survey import read_sessions
from scrmodels.readers.table import Table
from scrmodels.readers.traps import layouts_of
from scrmodels.survey.counts import Counts
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions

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
OPTIONAL = {"animal": "individualID", "species": "scientificName", "count": "count", "sex": "sex"}
OTHER_FIELDS = (
    *("locationID", "locationName", "timestampIssues"),
    *("eventID", "observationLevel", "observationType", "lifeStage"),
)
TRAP_COVARIATES = ("baitUse", "featureType", "habitat", "cameraModel", "cameraHeight")
# Degrees to which coordinates may be rounded without comment: about 11 m.
FINE_PRECISION = 1e-4


def read_camtrap_dp(
    package: str | os.PathLike[str],
    *,
    detector: str,
    occasion_length: Any,
    species: str | None = None,
    period: tuple[Any, Any] | None = None,
    unit: str = "m",
    crs: Any = None,
) -> Survey | Sessions | Counts:
    """Read a Camtrap DP package from its folder, its datapackage.json or a zip file.

    With `detector` "proximity" or "count", the observations that have an individualID make a
    Survey. With "unmarked", all of the species' observations make Counts. `species` is a
    scientificName, and `crs` a projection to use in place of the local UTM zone. The other
    arguments are those of `read_survey`.
    """
    if occasion_length is None:
        raise DataError("Pass occasion_length, in days, to cut the observations into occasions.")
    marked = detector != "unmarked"
    detector = settle_detector(detector) if marked else detector
    reading = Reading(unit, crs, None, species, occasion_length, period)
    read = _opener(split_path(package)[0])
    descriptor = _descriptor(read)
    deployments, observations = (_resource(descriptor, name, read, reading) for name in FIELDS)
    _note_doubts(descriptor, deployments)
    ids, traps = pd.Index(deployments["trap"], dtype=object), _locations(deployments)
    deployments.refuse("trap", ids.duplicated(), "is listed twice. Each must be unique.")
    reading.stop_if_faulty()
    deployment = ids.get_indexer(pd.Index(observations["trap"], dtype=object))
    observations.refuse("trap", deployment < 0, f"is not in {deployments.name}. Correct it.")
    reading.stop_if_faulty()
    records = _events(observations, marked)
    deployments.cells["trap"], records.cells["trap"] = traps, traps[deployment]
    kept = [
        *FIELDS["deployments"],
        *(name for name in TRAP_COVARIATES if any(_field(deployments, name))),
    ]
    layouts = layouts_of({None: deployments.only(*kept)}, reading)
    if marked:
        return read_sessions(records, layouts, detector, None, None)
    return make_counts(records, layouts[None], None)


def _opener(path: Path) -> Callable[[str], bytes]:
    """Reads the package's files by their relative paths."""
    if path.is_dir() or not zipfile.is_zipfile(path):
        folder, descriptor = (path, path / DESCRIPTOR) if path.is_dir() else (path.parent, path)

        def from_folder(name: str) -> bytes:
            if not (file := descriptor if name == DESCRIPTOR else folder / name).is_file():
                raise DataError(f"The package in {folder} has no {name}.")
            return read_bytes(file)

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
                    return read_limited(stream, name)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise DataError(f"{path.name} cannot be unpacked ({error}). Unzip it first.") from error

    return from_zip


def _descriptor(read: Callable[[str], bytes]) -> dict[str, Any]:
    data = read(DESCRIPTOR)
    try:
        descriptor: dict[str, Any] = json.loads(data)
        descriptor["resources"] = {one["name"]: one for one in descriptor["resources"]}
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise DataError(f"{DESCRIPTOR} is not JSON with named resources: {error}.") from error
    if "camtrap-dp/0." in str(descriptor.get("profile")):
        raise DataError("This package follows a draft of Camtrap DP. Export it again as 1.0.")
    return descriptor


def _resource(
    descriptor: dict[str, Any], name: str, read: Callable[[str], bytes], reading: Reading
) -> Table:
    resource = descriptor["resources"].get(name, {})
    required = FIELDS[name]
    fields = required | (OPTIONAL if name == "observations" else {})
    kind = Kind(name, tuple(fields), tuple((role,) for role in required))
    others = {field: field for field in (*OTHER_FIELDS, *TRAP_COVARIATES)}
    options = Reading(
        columns=fields | others, encoding=resource.get("encoding"), faults=reading.faults
    )
    if isinstance(resource.get("data"), list):
        table = from_frame(pd.DataFrame(resource["data"]), name, kind, options)
    else:
        paths = resource.get("path") or []
        paths = [str(path) for path in (paths if isinstance(paths, list) else [paths])]
        if not paths:
            raise DataError(f"{DESCRIPTOR} lists no {name}.")
        for path in paths:
            if ":" in path or path[0] in "/\\" or ".." in path.replace("\\", "/").split("/"):
                raise DataError(
                    f"{DESCRIPTOR} puts the {name} at {path}, outside the package. Copy the file "
                    "into it, and give its relative path."
                )
        parts = [read(path).rstrip(b"\r\n") if len(paths) > 1 else read(path) for path in paths]
        table = from_bytes(b"\n".join(parts), " + ".join(paths), kind, options)
    table.reading = reading
    table.cells = {
        column: np.where(pd.Index(cells, dtype=object).isin(MISSING), "", cells)
        for column, cells in table.cells.items()
    }
    return table


def _field(table: Table, name: str) -> np.ndarray:
    return table[name] if name in table else np.full(len(table), "", object)


def _note_doubts(descriptor: dict[str, Any], deployments: Table) -> None:
    precision = descriptor.get("coordinatePrecision")
    if isinstance(precision, int | float) and precision > FINE_PRECISION:
        notify(
            f"The package's coordinates are rounded to {precision:g} degrees, about "
            f"{precision * 111_000:,.0f} m. That biases sigma unless home ranges are far wider."
        )
    flagged = np.isin(_field(deployments, "timestampIssues"), ["true", "True", "TRUE", "1"])
    if flagged.any():
        notify(f"Deployment {listed(deployments['trap'][flagged])} is marked as having bad times.")


def _locations(deployments: Table) -> np.ndarray:
    """A trap is a location. Deployments that name none, or one that moved, are traps themselves."""
    names = _field(deployments, "locationID")
    names = np.where(names == "", _field(deployments, "locationName"), names)
    places = pd.DataFrame({a: deployments.plain_numbers(a) for a in ("longitude", "latitude")})
    moved = (places.groupby(names).transform("nunique") > 1).any(axis=1).to_numpy() & (names != "")
    if moved.any():
        notify(
            f"Location {listed(pd.unique(names[moved]))} has several coordinates, so each of its "
            "deployments became a trap."
        )
    return np.where(moved | (names == ""), deployments.ids("trap"), names)


def _events(table: Table, marked: bool) -> Table:
    """One row for each event, or each animal in an event, however many media show it."""
    table = table.select(np.isin(_field(table, "observationType"), ["animal", ""])).one_species()
    if marked:
        unknown = _field(table, "animal") == ""
        if unknown.all():
            raise DataError(
                f"{table.name} has no individualID for this species. Pass detector='unmarked' to "
                "read the observations as counts."
            )
        if unknown.any():
            notify(f"Left out {counted(unknown.sum(), 'observation')} without an individualID.")
        table = table.select(~unknown)
    rows = pd.DataFrame({name: _field(table, name) for name in ("trap", "eventID")})
    rows["animal"] = table["animal"] if marked else ""
    rows["whole"] = _field(table, "observationLevel") != "media"
    counts = np.ones(len(table))
    if "count" in table and not marked:
        counts = np.nan_to_num(table.whole_numbers("count", optional=True), nan=1)
    # Media-level rows may repeat each other and the event-level ones, so they only fill gaps.
    loose = rows["eventID"] == ""
    covered = rows.groupby(["trap", "animal"])["whole"].transform("any") & loose
    covered |= rows.groupby(["trap", "animal", "eventID"])["whole"].transform("any")
    rows["eventID"] = rows["eventID"].where(~loose, table["date"])
    media = rows[~covered].assign(count=counts[~covered], date=table["date"][~covered])
    if len(media) and not marked:
        notify(
            f"{counted(len(media), 'observation')} are of media and not of events. Each event was "
            "given the largest count among its media."
        )
    events = media.sort_values("date").groupby(["trap", "animal", "eventID"])["count"]
    firsts = events.transform("max").loc[events.head(1).index]
    counts[firsts.index] = firsts
    table.cells["count"] = np.full(len(table.cells["trap"]), "1", object)
    table.cells["count"][table.selected] = counts.astype(int).astype(str)
    table = table.select(np.union1d(np.flatnonzero(rows["whole"]), firsts.index).astype(int))
    names = ("trap", "date", "count", *(("animal", "sex", "lifeStage") if marked else ()))
    return table.only(*(name for name in names if name in table and any(table[name])))
