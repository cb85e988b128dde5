"""Run a paper's simulation study, or calibrate every builder."""

import argparse
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame

MEASURES = {
    "less": ["relative_bias", "cv", "coverage"],
    "strauss": ["bias", "mse", "width", "coverage"],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=[*MEASURES, "calibration"])
    add("--scenarios", nargs="+", default=["*"], metavar="NAME", help="such as N100-3-2 or 'a2-*'")
    add("--list", action="store_true", help="print the scenarios' names and stop")
    add("--replicates", type=int, default=100, help="of each scenario (default: 100)")
    add("--folder", help="where replicates are kept and resumed from (default: study-NAME)")
    add("--workers", type=int, help="local processes (default: one a core)")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")
    add("--seed", type=int, default=1)


def run(arguments: argparse.Namespace) -> int:
    import scrmodels as scr
    from scrmodels.studies import calibration, tables

    name, folder = arguments.name, arguments.folder or f"study-{arguments.name}"
    known = (
        calibration.scenarios() if name == "calibration" else getattr(tables, f"{name}_scenarios")()
    )
    if arguments.list:
        print("\n".join(known))
        return 0
    for pattern in arguments.scenarios:
        if not any(fnmatchcase(key, pattern) for key in known):
            raise ValueError(f"No scenario is called {pattern}. There are {', '.join(known)}.")
    chosen = {k: v for k, v in known.items() if any(fnmatchcase(k, p) for p in arguments.scenarios)}
    table = scr.run_study(
        chosen,
        folder,
        replicates=arguments.replicates,
        random_seed=arguments.seed,
        workers=arguments.workers,
        cluster=arguments.cluster,
        interval=0.9 if name == "strauss" else 0.95,
    )
    counts = table.groupby("scenario", sort=False)[["replicates", "failed", "unconverged"]].first()
    if name != "calibration":
        print(counts.to_string(), end="\n\n")
        _print_beside(table, getattr(tables, f"{name}_published")(), MEASURES[name])
        return int(counts["failed"].any())
    rows = scr.load_study(folder, by_replicate=True)
    ranks = calibration.uniformity(
        rows[rows["scenario"].isin(chosen) & (rows["replicate"] < arguments.replicates)]
    )
    print(ranks.to_string(index=False, float_format="{:.3f}".format), end="\n\n")
    overview = counts.join(calibration.overview(ranks, table))
    print(overview.to_string(float_format="{:.3f}".format), end="\n\n")
    passes = overview["passes"]
    wrong = [k for k in chosen if counts["failed"][k] or passes[k] == (k == calibration.PLANTED)]
    print(f"Not as they should be: {', '.join(wrong)}" if wrong else "Each builder passes.")
    if calibration.PLANTED in chosen and calibration.PLANTED not in wrong:
        print("The planted error, a Strauss model without its normalising constant, is caught.")
    return int(bool(wrong))


def _print_beside(table: "DataFrame", published: "DataFrame", measures: list[str]) -> None:
    both = table.merge(published, on=["scenario", "parameter"], suffixes=("", "_paper"))
    shown = both[["scenario", "parameter"]].copy()
    for measure in measures:
        shown[measure] = [f"{v:.3f} ({e:.3f})" for v, e in both[[measure, f"{measure}_se"]].values]
        shown[f"{measure}_paper"] = both[f"{measure}_paper"]
    print(
        shown.rename(columns=lambda c: "paper" if c.endswith("_paper") else c).to_string(
            index=False
        )
    )
    others = table[table["parameter"].isin(["map_error", "a"])]
    print(f"\n{others[['scenario', 'parameter', 'mean', 'mean_se']].to_string(index=False)}")
    print("\nMonte Carlo standard errors are in brackets.")
