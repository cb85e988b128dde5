"""Fit a model to files, and write the summary, the saved fit and a report to a folder."""

import argparse
import inspect
from pathlib import Path
from typing import Any

from scrmodels.commands import field_data
from scrmodels.errors import DataError
from scrmodels.files import atomic_path, unused_path

MODELS = (
    *("closed_scr", "augmented_scr", "less_scr", "strauss_scr", "geostatistical_cr"),
    *("spatial_count", "distance_count", "removal_count"),
)
OUTPUTS = ("fit.nc", "summary.csv", "report.html")
BUILDER_OPTIONS: dict[str, dict[str, Any]] = {
    "detection": {"help": "the curve, such as halfnormal or hazard_exponential"},
    "baseline": {"metavar": "FORMULA", "help": "such as '~ bk'"},
    "sigma": {"metavar": "FORMULA", "help": "such as '~ sex'"},
    "density": {"metavar": "FORMULA", "help": "such as '~ session'"},
    "max_n": {"type": int, "help": "the upper bound on N"},
    "spacing": {"type": float, "help": "of the mesh"},
    "radius": {"type": float, "help": "beyond which detectors are ignored"},
    "nodes": {"type": int, "help": "at which the detection curve is tabulated"},
    "centre_window": {"type": float, "help": "for less_scr"},
    "detector_extension": {"type": float, "help": "for less_scr"},
    "ranges": {"type": float, "nargs": "+", "help": "the values of b or theta"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", choices=MODELS, metavar="MODEL", help=", ".join(MODELS))
    field_data.add_arguments(parser.add_argument_group("data"))
    model = parser.add_argument_group("model")
    model.add_argument("--breaks", type=float, nargs="+", help="for distance_count: bands' edges")
    for name, options in BUILDER_OPTIONS.items():
        model.add_argument(_flag(name), **options)
    add = parser.add_argument_group("sampling and output").add_argument
    for name in ("draws", "tune", "chains", "cores", "seed"):
        add(f"--{name}", type=int)
    add("--out", metavar="FOLDER", help="default: a new folder named after the model")
    add("--overwrite", action="store_true", help="replace results that are in the folder")


def run(arguments: argparse.Namespace) -> int:
    folder = Path(arguments.out) if arguments.out else unused_path(Path(f"{arguments.model}-fit"))
    if not arguments.overwrite and (taken := [n for n in OUTPUTS if (folder / n).exists()]):
        raise FileExistsError(
            f"{folder} already holds {taken[0]}. Choose another --out, or pass --overwrite."
        )
    with field_data.notices():
        model = _build(arguments)
    import scrmodels as scr

    # An unwritable folder must be found before the fit, not after it.
    folder.mkdir(parents=True, exist_ok=True)
    options = {name: getattr(arguments, name) for name in ("draws", "tune", "chains", "cores")}
    print(f"Fitting {arguments.model}. Ctrl-C stops early and keeps the draws so far.", flush=True)
    with field_data.notices():
        given = {name: value for name, value in options.items() if value is not None}
        idata = scr.sample(model, random_seed=arguments.seed, **given)
        scr.save(idata, folder / "fit.nc")
        table = scr.summary(idata)
        with atomic_path(folder / "summary.csv") as temporary:
            table.to_csv(temporary, encoding="utf-8-sig")
        scr.write_report(idata, folder / "report.html")
        print(table.to_string(float_format="{:.4g}".format))
    print(f"Wrote {', '.join(OUTPUTS)} to {folder}")
    return 0


def _build(arguments: argparse.Namespace) -> Any:
    import scrmodels as scr

    name = arguments.model
    if name in ("distance_count", "removal_count"):
        survey = field_data.read_split_counts(arguments, name)
    else:
        unmarked = name == "spatial_count"
        if unmarked != (arguments.detector == "unmarked") and arguments.detector:
            raise DataError(
                "--detector unmarked goes with spatial_count, and no other detector does."
            )
        arguments.detector = "unmarked" if unmarked else arguments.detector
        survey = field_data.read_survey(arguments)
    print(survey, flush=True)
    builder = getattr(scr, name)
    accepted = inspect.signature(builder).parameters
    options = {key: getattr(arguments, key) for key in BUILDER_OPTIONS}
    options = {key: value for key, value in options.items() if value is not None}
    has_habitat = arguments.habitat or arguments.buffer is not None
    if "habitat" in accepted:
        if not has_habitat:
            raise DataError(f"{name} needs a habitat. Pass --buffer, --habitat, or both.")
        options["habitat"] = field_data.read_habitat(survey, arguments)
    elif has_habitat:
        raise DataError(f"{name} has no habitat. Leave out --buffer and --habitat.")
    if unknown := [key for key in options if key not in accepted]:
        raise DataError(f"{_flag(unknown[0])} does not apply to {name}.")
    for key, parameter in list(accepted.items())[1:]:
        if parameter.default is parameter.empty and key not in options:
            raise DataError(f"{name} needs {_flag(key)}.")
    return builder(survey, **options)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
