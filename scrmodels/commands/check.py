"""Read field data, list its faults, and print a summary with how the files were read."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from scrmodels.commands import field_data
from scrmodels.errors import DataError

if TYPE_CHECKING:
    from scrmodels import Counts, Habitat, Sessions, Survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    field_data.add_arguments(parser)
    parser.add_argument("--plot", metavar="FILE", help="write a map, as .png, .pdf or .svg")


def run(arguments: argparse.Namespace) -> int:
    with field_data.notices():
        survey = field_data.read_survey(arguments)
        print(survey)
        habitat = field_data.read_habitat(survey, arguments, suggest=bool(arguments.plot))
        if arguments.plot:
            _save_map(survey, habitat, Path(arguments.plot))
    return 0


def _save_map(survey: "Survey | Sessions | Counts", habitat: "Habitat | None", path: Path) -> None:
    from matplotlib.figure import Figure

    from scrmodels.files import atomic_path

    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise DataError(f"--plot writes .png, .pdf or .svg, not {path.name}.")
    figure = Figure(figsize=(7, 6), layout="constrained")
    survey.plot(habitat, ax=figure.subplots())
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=150)
    print(f"map: {path}")
