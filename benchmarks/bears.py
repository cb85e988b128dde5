"""The black bear models: a posterior with ESS 400 from ours, against secr's point estimate.

Each of our fits is a new process, timed from its start. secr's time is that of secr.fit alone.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import shapely
from measure import clock, print_table, timed_fit

import scrmodels as scr
from scrmodels.studies.analyses import ANALYSES

NAMES = ("blackbear", "blackbear-bk", "blackbear-sex")
SCRIPT = Path(__file__).parent / "peers" / "secr_bears.R"


def fit_ours(name: str) -> None:
    table, measured = timed_fit(ANALYSES[name].build(ANALYSES[name].study()), draws=400, tune=150)
    print(measured["smallest ESS"], *table.loc["D", ["mean", "sd"]])


def numbers_from(*command: object) -> list[float]:
    output = subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True)
    return [float(word) for word in output.stdout.splitlines()[-1].split()]


def has_secr() -> bool:
    probe = ["Rscript", "-e", "library(secr)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def main() -> None:
    bears, rows, with_secr = scr.datasets.load("blackbear"), [], has_secr()
    if not with_secr:
        print("The R package secr is absent, so only ours is timed.\n")
    with tempfile.TemporaryDirectory() as folder:
        scr.write_secr(bears.survey, Path(folder) / "bears")
        outline = shapely.get_coordinates(bears.habitat.geometry.exterior)
        pd.DataFrame(outline, columns=["x", "y"]).to_csv(Path(folder) / "habitat.csv", index=False)
        for name in NAMES:
            with clock() as ours:
                ess, mean, sd = numbers_from(sys.executable, __file__, name)
            row = {"model": name, "ours, CPU s": ours.cpu, "smallest ESS": ess}
            row["our D"] = f"{mean:.3g} ({sd:.2g})"
            if with_secr:
                seconds, estimate, error = numbers_from("Rscript", SCRIPT, folder, name)
                row |= {"secr, CPU s": seconds, "secr's D": f"{estimate:.3g} ({error:.2g})"}
                row["secr / ours"] = seconds / ours.cpu
            rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    fit_ours(sys.argv[1]) if sys.argv[1:] else main()
