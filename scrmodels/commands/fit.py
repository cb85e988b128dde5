"""Fit a model to files, and write the summary, the saved fit and a report to a folder."""

import argparse
import inspect
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from scrmodels.commands import added_data, field_data
from scrmodels.errors import DataError
from scrmodels.files import atomic_path, unused_path, writable

if TYPE_CHECKING:
    import pymc as pm

    from scrmodels.compat import Fit

MODELS = (
    *("closed_scr", "augmented_scr", "less_scr", "strauss_scr"),
    *("geostatistical_cr", "latent_geostatistical_cr"),
    *("spatial_count", "distance_count", "removal_count"),
    *("acoustic_scr", "open_scr", "cjs_scr"),
    *("least_cost_scr", "telemetry_scr", "mark_resight"),
)
OUTPUTS = ("fit.nc", "summary.csv", "report.html")
# The least value of each.
SAMPLING_OPTIONS = {"draws": 1, "tune": 0, "chains": 1, "cores": 1, "seed": 0}
BUILDER_OPTIONS: dict[str, tuple[type, str]] = {
    "detection": (str, "the curve, such as halfnormal or hazard_exponential"),
    "baseline": (str, "a formula, such as '~ bk'"),
    "sigma": (str, "a formula, such as '~ sex'"),
    "density": (str, "a formula, such as '~ session'"),
    "classes": (str, "an animal covariate whose shares are wanted, such as sex"),
    "survival": (str, "for open populations: a formula, such as '~ trend'"),
    "recruitment": (str, "for open_scr: a formula"),
    "movement": (str, "of centres between sessions: normal or exponential"),
    "sigma_move": (str, "a formula for the scale of that movement"),
    "intervals": (float, "the times between sessions"),
    "cost": (str, "for least_cost_scr: a formula, such as '~ cover'"),
    "selection": (str, "for telemetry_scr: a formula, such as '~ cover'"),
    "collared": (str, "for telemetry_scr: if_detected or members"),
    "sighting": (str, "for mark_resight: a formula, such as '~ trail'"),
    "n_marked": (int, "for mark_resight without --resightings: the marked animals alive"),
    "max_n": (int, "the upper bound on N"),
    "spacing": (float, "of the mesh"),
    "radius": (float, "beyond which detectors are ignored"),
    "nodes": (int, "at which the detection curve is tabulated"),
    "centre_window": (float, "for less_scr"),
    "detector_extension": (float, "for less_scr"),
    "threshold": (float, "for acoustic_scr: the weakest signal that is always heard"),
    "call_rate": (float, "for acoustic_scr: calls by one animal, and perhaps a standard error"),
    "ranges": (float, "the values of b or theta"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", choices=MODELS, metavar="MODEL", help=", ".join(MODELS))
    field_data.add_arguments(parser.add_argument_group("data"))
    added_data.add_arguments(parser.add_argument_group("more data"))
    model = parser.add_argument_group("model")
    model.add_argument("--breaks", type=float, nargs="+", help="for distance_count: bands' edges")
    for name, (kind, meaning) in BUILDER_OPTIONS.items():
        nargs = "+" if name in ("ranges", "call_rate", "intervals") else None
        model.add_argument(_flag(name), type=kind, nargs=nargs, help=meaning)
    model.add_argument(
        "--deaths", nargs="+", metavar="ANIMAL=SESSION", help="the session before each known death"
    )
    add = parser.add_argument_group("sampling and output").add_argument
    for name in SAMPLING_OPTIONS:
        add(f"--{name}", type=int)
    add("--per", metavar="AREA", help="the area that densities are shown per: ha, km2 or 100km2")
    add("--out", metavar="FOLDER", help="default: a new folder named after the model")
    add("--overwrite", action="store_true", help="replace results that are in the folder")


def run(arguments: argparse.Namespace) -> int:
    folder = Path(arguments.out or unused_path(Path(f"{arguments.model}-fit"))).expanduser()
    if not arguments.overwrite and (taken := [n for n in OUTPUTS if (folder / n).exists()]):
        raise FileExistsError(
            f"{folder} already holds {taken[0]}. Choose another --out, or pass --overwrite."
        )
    options = {k: v for k in SAMPLING_OPTIONS if (v := getattr(arguments, k)) is not None}
    for name, value in options.items():
        if value < SAMPLING_OPTIONS[name]:
            raise ValueError(f"--{name} must be at least {SAMPLING_OPTIONS[name]}, not {value}.")
    from scrmodels.results.units import area_named

    per = None if arguments.per is None else area_named(arguments.per)
    with field_data.notices():
        model = _build(arguments)
    if per and "D" not in model.named_vars:
        raise DataError(f"--per does not apply to {arguments.model}, which gives no density.")
    # A broken installation or an unwritable folder must be found before the fit, not after it.
    import h5netcdf  # noqa: F401

    from scrmodels import sample, summary, write_report

    folder.mkdir(parents=True, exist_ok=True)
    fit_file, summary_file, report_file = (writable(folder / name) for name in OUTPUTS)

    print(f"Fitting {arguments.model}. Ctrl-C stops early and keeps the draws so far.", flush=True)
    with field_data.notices():
        idata = sample(model, random_seed=options.pop("seed", None), **options)
        _save(idata, fit_file)
        try:
            # An earlier fit's must not be left beside this one, should writing the new ones fail.
            for stale in (summary_file, report_file):
                with suppress(OSError):
                    stale.unlink()
            table = summary(idata, per=per)
            with atomic_path(summary_file) as temporary:
                table.to_csv(temporary, encoding="utf-8-sig")
            print(table.to_string(float_format="{:.4g}".format))
            write_report(idata, report_file, model=model, per=per)
        except Exception as error:
            raise OSError(
                f"The draws are safe in {fit_file}, but the summary or the report failed. "
                f"{type(error).__name__}: {error}"
            ) from error
    print(f"Wrote {', '.join(OUTPUTS)} to {folder}")
    return 0


def _save(idata: "Fit", path: Path) -> None:
    """Save the fit, and if its disk has filled up or gone, save it on another."""
    from scrmodels import save

    try:
        save(idata, path)
    except Exception as error:
        for folder in (Path(), Path(tempfile.gettempdir())):
            try:
                save(idata, spare := unused_path(folder.resolve() / "scrmodels-fit.nc"))
            except Exception:
                continue
            raise OSError(f"The draws are safe in {spare}, but not in {path}. {error}") from error
        raise


def _build(arguments: argparse.Namespace) -> "pm.Model":
    import scrmodels as scr

    name = arguments.model
    if arguments.breaks and name != "distance_count":
        raise DataError(f"--breaks does not apply to {name}.")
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
    if arguments.deaths:
        if wrong := [pair for pair in arguments.deaths if "=" not in pair]:
            raise DataError(f"--deaths takes ANIMAL=SESSION, such as A12=2007, not {wrong[0]!r}.")
        options["deaths"] = dict(pair.rsplit("=", 1) for pair in arguments.deaths)
    options |= added_data.read(arguments, survey, accepted)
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
    return builder(None if options.get("resightings") is survey else survey, **options)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
