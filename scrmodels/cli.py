"""The `scrmodels` command. Each subcommand is a module in `commands`."""

import argparse
import importlib
import io
import sys
import warnings
from collections.abc import Sequence

from scrmodels._version import __version__

COMMANDS = ("demo", "check", "fit", "reproduce", "study")


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # A Windows code page lacks many of the letters that names are written in.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # ArviZ 0 announces its successor once a day, to those who program with it.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    parser = argparse.ArgumentParser(
        prog="scrmodels", description="Bayesian spatial capture-recapture."
    )
    parser.add_argument("--version", action="version", version=f"scrmodels {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        # These modules import their heavy dependencies only when run, so --help answers at once.
        command = importlib.import_module(f"scrmodels.commands.{name}")
        subparser = subparsers.add_parser(name, help=command.__doc__, description=command.__doc__)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    arguments = parser.parse_args(argv)
    try:
        return arguments.run(arguments)
    except (ValueError, OSError, ImportError) as error:
        print(f"scrmodels: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("scrmodels: stopped", file=sys.stderr)
        return 130
