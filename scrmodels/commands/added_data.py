"""The arguments that name data besides the survey."""

import argparse
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from scrmodels.errors import DataError

if TYPE_CHECKING:
    from scrmodels.commands.field_data import FieldData

FILES = {
    "telemetry": "collared animals' fixes",
    "resightings": "sightings of marked animals; without it, the captures are these",
    "unmarked": "counts of unmarked animals",
    "unidentified": "counts of marked animals whose identity was not read",
}
OF_SIGHTINGS = ("sighting_traps", "sighting_occasions", "sighting_effort")
# How the survey's files were read, which holds for these too.
SHARED = ("decimal", "encoding", "date_order")


def add_arguments(parser: argparse._ArgumentGroup) -> None:
    for name, meaning in FILES.items():
        parser.add_argument(f"--{name}", metavar="FILE", help=meaning)
    parser.add_argument("--sighting-traps", metavar="FILE", help="if they are not the traps")
    parser.add_argument("--sighting-occasions", type=int, metavar="N", help="how many there were")
    parser.add_argument("--sighting-effort", metavar="FILE", help="as --effort")


def read(
    arguments: argparse.Namespace, survey: "FieldData", accepted: Collection[str]
) -> dict[str, object]:
    """The builder's further data, by the names of its arguments."""
    import scrmodels as scr

    for name in FILES:
        if getattr(arguments, name) and name not in accepted:
            raise DataError(f"--{name} does not apply to {arguments.model}.")
    for name in OF_SIGHTINGS:
        if getattr(arguments, name) and not arguments.resightings:
            raise DataError(f"--{name.replace('_', '-')} goes with --resightings.")
    options: dict[str, Any] = {name: getattr(arguments, name) for name in SHARED}
    options |= {"unit": survey.unit, "crs": arguments.crs}
    found: dict[str, object] = {}
    if arguments.telemetry:
        found["telemetry"] = scr.read_telemetry(arguments.telemetry, **options)
    if arguments.resightings:
        options |= {"occasions": arguments.sighting_occasions, "effort": arguments.sighting_effort}
        traps = arguments.sighting_traps or arguments.traps
        found["resightings"] = scr.read_survey(
            traps, arguments.resightings, detector="count", **options
        )
    else:
        options |= {"occasions": getattr(survey, "n_occasions", None), "effort": arguments.effort}
        traps = arguments.traps
    for name in "unmarked", "unidentified":
        if file := getattr(arguments, name):
            found[name] = scr.read_counts(traps, file, **options)
    for name, data in found.items():
        print(f"{name}: {data}", flush=True)
    if "resightings" in accepted:
        found.setdefault("resightings", survey)
    return found
