"""The arguments that name field data, which `check` and `fit` share."""

import argparse
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from scrmodels.errors import DataError, DataWarning, FitWarning
from scrmodels.limits import MAX_MESH_CELLS

if TYPE_CHECKING:
    from scrmodels import Counts, DistanceCounts, Habitat, RemovalCounts, Sessions, Survey

    FieldData = Survey | Sessions | Counts | DistanceCounts | RemovalCounts

Data = TypeVar("Data")
DETECTORS = (
    "proximity, count, binomial, multi, single, polygon, polygonX, transect, transectX, signal or "
    "unmarked"
)


def add_arguments(parser: argparse.ArgumentParser | argparse._ArgumentGroup) -> None:
    add = parser.add_argument
    add("traps", help="the traps; or alone, a workbook, a secr capthist or a Camtrap DP package")
    add("captures", nargs="?", help="the captures, or with --detector unmarked the counts")
    add("--detector", help=DETECTORS)
    add("--occasions", type=int, nargs="+", help="how many there were, or one number a session")
    add("--unit", choices=["m", "km"], help="of the coordinates (default: m)")
    add("--crs", help="the traps' coordinate system, such as EPSG:32633")
    add("--effort", metavar="FILE", help="a table of effort or of deployments")
    add("--column", action="append", metavar="OURS=YOURS", help="such as trap=Snare; repeatable")
    add("--species", help="the one to keep")
    add("--occasion-length", metavar="DAYS", help="cut dated records into occasions this long")
    add("--period", nargs=2, metavar=("FIRST", "LAST"), help="the dates to keep")
    add("--timezone", help="the clock of dated records, such as Europe/Oslo")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for dates such as 01/02/2024")
    add("--decimal", choices=[".", ","], metavar="MARK", help="for numbers such as 1,234")
    add("--encoding", help="the code page of files that are not Unicode, such as cp1250")
    add("--tolerance", type=float, help="how far a find may be from its shape (default: 30 m)")
    add("--habitat", metavar="FILE", help="a shapefile, GeoPackage, GeoJSON, GeoTIFF or mask")
    add("--buffer", type=float, help="the habitat's reach from the traps")


@contextmanager
def notices() -> Iterator[None]:
    """Print the warnings of the block when it ends, as plain sentences."""
    with warnings.catch_warnings(record=True) as caught:
        for category in (DataWarning, FitWarning):
            warnings.simplefilter("always", category)
        try:
            yield
        finally:
            for notice in caught:
                if notice.category in (DataWarning, FitWarning):
                    kind = "Note" if notice.category is DataWarning else "Warning"
                    print(f"{kind}: {notice.message}", file=sys.stderr)


def read_survey(arguments: argparse.Namespace) -> "Survey | Sessions | Counts":
    import scrmodels as scr
    from scrmodels.readers.columns.sources import R_SUFFIXES, WORKBOOK_SUFFIXES

    options = _options(arguments)
    first, alone = arguments.traps, arguments.captures is None
    suffix = _suffix(first)
    if alone and suffix in R_SUFFIXES and "detector" not in options:
        return _call(scr.read_capthist, [first], options, "a capthist")
    if "detector" not in options:
        raise DataError(f"Pass --detector: {DETECTORS}.")
    if alone and (suffix in (".json", ".zip") or Path(first).is_dir()):
        options.setdefault("occasion_length", None)
        return _call(scr.read_camtrap_dp, [first], options, "a Camtrap DP package")
    if alone and suffix not in R_SUFFIXES + WORKBOOK_SUFFIXES:
        raise DataError(f"Name the file of captures too, after {first}.")
    if options["detector"] == "unmarked":
        del options["detector"]
        return _call(scr.read_counts, [first, arguments.captures or first], options, "counts")
    return _call(scr.read_survey, [first, arguments.captures or first], options, "captures")


def _suffix(path: str) -> str:
    return Path(path).suffix.lower().partition("#")[0]


def _call(
    reader: Callable[..., Data], files: list[str], options: dict[str, object], what: str
) -> Data:
    if others := sorted(options.keys() - inspect.signature(reader).parameters.keys()):
        raise DataError(f"--{others[0].replace('_', '-')} does not apply to {what}. Leave it out.")
    return reader(*files, **options)


def read_split_counts(arguments: argparse.Namespace, model: str) -> "FieldData":
    """Counts by distance band, or by removal pass."""
    import scrmodels as scr

    options, files = _options(arguments), [arguments.traps, arguments.captures or arguments.traps]
    if model == "removal_count":
        return _call(scr.read_removal_counts, files, options, model)
    if not arguments.breaks:
        raise DataError("distance_count needs --breaks, the edges of the bands, such as 0 50 100.")
    return _call(scr.read_distance_counts, files, options | {"breaks": arguments.breaks}, model)


def _options(arguments: argparse.Namespace) -> dict[str, object]:
    names = "detector occasions unit crs effort species occasion_length period date_order decimal"
    given = {
        name: getattr(arguments, name, None)
        for name in [*names.split(), "encoding", "timezone", "tolerance"]
    }
    options = {name: value for name, value in given.items() if value is not None}
    if len(options.get("occasions", ())) == 1:
        options["occasions"] = options["occasions"][0]
    for pair in arguments.column or ():
        ours, equals, theirs = pair.partition("=")
        if not equals:
            raise DataError(f"--column takes OURS=YOURS, such as trap=Snare, not {pair!r}.")
        options.setdefault("columns", {}).setdefault(ours, []).extend([theirs] if theirs else [])
    return options


def read_habitat(
    survey: "FieldData", arguments: argparse.Namespace, suggest: bool = False
) -> "Habitat | None":
    import scrmodels as scr
    from scrmodels.readers.columns.sources import R_SUFFIXES, WORKBOOK_SUFFIXES
    from scrmodels.survey.describe import figure
    from scrmodels.survey.movement import BUFFER_SIGMAS, suggested_buffer
    from scrmodels.survey.traps import DENSITY_AREAS

    traps, buffer = survey.traps, arguments.buffer
    surveys = list(survey.values()) if isinstance(survey, scr.Sessions) else [survey]
    suggested = suggested_buffer(one for one in surveys if isinstance(one, scr.Survey))
    if arguments.habitat:
        source = arguments.habitat
        if _suffix(source) in (".csv", ".tsv", ".txt", *R_SUFFIXES, *WORKBOOK_SUFFIXES):
            source = scr.Habitat.from_points(source, unit=traps.unit)
        habitat = scr.read_habitat(source, traps, buffer=buffer)
    elif buffer is not None or (suggest and suggested > 0):
        habitat = scr.Habitat.around(traps, suggested if buffer is None else buffer)
    else:
        return None
    name, size = DENSITY_AREAS[survey.unit]
    inside = habitat.contains(traps.xy).sum()
    print(f"habitat: {figure(habitat.area / size)} {name}, with {inside:,} of the detectors")
    for line in habitat.account:
        print(f"- {line}")
    cells = habitat.area / (suggested / BUFFER_SIGMAS) ** 2
    if cells > MAX_MESH_CELLS:
        raise DataError(
            f"This habitat needs about {cells:,.0f} mesh cells, past the limit of "
            f"{MAX_MESH_CELLS:,}. Give --buffer in {survey.unit}; about {suggested:g} would do."
        )
    if buffer is not None and buffer < 0.75 * suggested:
        message = f"The buffer, {buffer:g} {survey.unit}, is well short of {suggested:g}."
        warnings.warn(message, DataWarning, stacklevel=1)
    return habitat
