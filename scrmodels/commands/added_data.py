"""The arguments that name data besides the survey."""

import argparse
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from scrmodels.errors import DataError

if TYPE_CHECKING:
    from scrmodels.commands.field_data import FieldData

FILES = {"telemetry": "collared animals' fixes"}
# How the survey's files were read, which holds for these too.
SHARED = ("decimal", "encoding", "date_order")


def add_arguments(parser: argparse._ArgumentGroup) -> None:
    for name, meaning in FILES.items():
        parser.add_argument(f"--{name}", metavar="FILE", help=meaning)


def read(
    arguments: argparse.Namespace, survey: "FieldData", accepted: Collection[str]
) -> dict[str, object]:
    """The builder's further data, by the names of its arguments."""
    import scrmodels as scr

    for name in FILES:
        if getattr(arguments, name) and name not in accepted:
            raise DataError(f"--{name} does not apply to {arguments.model}.")
    options: dict[str, Any] = {name: getattr(arguments, name) for name in SHARED}
    options |= {"unit": survey.unit, "crs": arguments.crs}
    found: dict[str, object] = {}
    if arguments.telemetry:
        found["telemetry"] = scr.read_telemetry(arguments.telemetry, **options)
    for data in found.values():
        print(data, flush=True)
    return found
