"""The arguments that name field data, which `check` and `fit` share."""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scrmodels.errors import DataError, DataWarning, FitWarning
from scrmodels.limits import MAX_MESH_CELLS


def add_arguments(parser: Any) -> None:
    add = parser.add_argument
    add("traps", help="the traps; or alone, a workbook, a secr capthist or a Camtrap DP package")
    add("captures", nargs="?", help="the captures, or with --detector unmarked the counts")
    add("--detector", help="proximity, count, multi, single or unmarked")
    add("--occasions", type=int, nargs="+", help="how many there were, or one number a session")
    add("--unit", choices=["m", "km"], help="of the coordinates (default: m)")
    add("--crs", help="the traps' coordinate system, such as EPSG:32633")
    add("--effort", metavar="FILE", help="a table of effort or of deployments")
    add("--column", action="append", metavar="OURS=YOURS", help="such as trap=Snare; repeatable")
    add("--species", help="the one to keep")
    add("--occasion-length", metavar="DAYS", help="cut dated records into occasions this long")
    add("--period", nargs=2, metavar=("FIRST", "LAST"), help="the dates to keep")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for dates such as 01/02/2024")
    add("--decimal", choices=[".", ","], metavar="MARK", help="for numbers such as 1,234")
    add("--encoding", help="the code page of files that are not Unicode, such as cp1250")
    add("--habitat", metavar="FILE", help="a shapefile, GeoPackage, GeoJSON or GeoTIFF")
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


def read_survey(arguments: argparse.Namespace) -> Any:
    import scrmodels as scr

    options = _options(arguments)
    first, alone = arguments.traps, arguments.captures is None
    suffix = Path(first).suffix.lower().partition("#")[0]
    if alone and suffix in (".rdata", ".rda", ".rds") and "detector" not in options:
        _allow_only({"crs"}, options, "a capthist")
        return scr.read_capthist(first, **options)
    if "detector" not in options:
        raise DataError("Pass --detector: proximity, count, multi, single or unmarked.")
    if alone and (suffix in (".json", ".zip") or Path(first).is_dir()):
        allowed = {"detector", "occasion_length", "species", "period", "unit", "crs"}
        _allow_only(allowed, options, "a Camtrap DP package")
        options.setdefault("occasion_length", None)
        return scr.read_camtrap_dp(first, **options)
    if alone and suffix not in (".xlsx", ".xlsm", ".rdata", ".rda", ".rds"):
        raise DataError(f"Name the file of captures too, after {first}.")
    if options["detector"] == "unmarked":
        del options["detector"]
        return scr.read_counts(first, arguments.captures or first, **options)
    return scr.read_survey(first, arguments.captures or first, **options)


def _allow_only(allowed: set[str], options: dict[str, Any], what: str) -> None:
    if others := sorted(options.keys() - allowed):
        raise DataError(f"--{others[0].replace('_', '-')} does not apply to {what}. Leave it out.")


def read_split_counts(arguments: argparse.Namespace, model: str) -> Any:
    """Counts by distance band, or by removal pass."""
    import scrmodels as scr

    options, files = _options(arguments), (arguments.traps, arguments.captures or arguments.traps)
    allowed = {"unit", "crs", "columns", "species", "decimal", "encoding"}
    if model == "removal_count":
        _allow_only(allowed, options, model)
        return scr.read_removal_counts(*files, **options)
    _allow_only(allowed | {"effort"}, options, model)
    if not arguments.breaks:
        raise DataError("distance_count needs --breaks, the edges of the bands, such as 0 50 100.")
    return scr.read_distance_counts(*files, breaks=arguments.breaks, **options)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    names = "detector occasions unit crs effort species occasion_length period date_order decimal"
    given = {name: getattr(arguments, name) for name in [*names.split(), "encoding"]}
    options = {name: value for name, value in given.items() if value is not None}
    if len(options.get("occasions", ())) == 1:
        options["occasions"] = options["occasions"][0]
    for pair in arguments.column or ():
        ours, equals, theirs = pair.partition("=")
        if not equals:
            raise DataError(f"--column takes OURS=YOURS, such as trap=Snare, not {pair!r}.")
        options.setdefault("columns", {}).setdefault(ours, []).extend([theirs] if theirs else [])
    return options


def read_habitat(survey: Any, arguments: argparse.Namespace, suggest: bool = False) -> Any:
    import scrmodels as scr
    from scrmodels.survey.describe import BUFFER_SIGMAS, figure, suggested_buffer
    from scrmodels.survey.traps import DENSITY_AREAS

    traps, buffer = survey.traps, arguments.buffer
    surveys = list(survey.values()) if isinstance(survey, scr.Sessions) else [survey]
    suggested = suggested_buffer(one for one in surveys if isinstance(one, scr.Survey))
    if arguments.habitat:
        habitat = scr.read_habitat(arguments.habitat, traps, buffer=buffer)
    elif buffer is not None or (suggest and suggested > 0):
        habitat = scr.Habitat.around(traps, suggested if buffer is None else buffer)
    else:
        return None
    name, size = DENSITY_AREAS[survey.unit]
    inside = habitat.contains(traps.xy).sum()
    print(f"habitat: {figure(habitat.area / size)} {name}, with {inside:,} of the detectors")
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
