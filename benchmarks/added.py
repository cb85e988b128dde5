"""Least cost, telemetry and mark-resight on simulated studies: beside secr, and ten times larger.

The folder holds the files leastcost_grid_*.csv, telemetry_grid_*.csv and resight_grid_*.csv.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import shapely
from measure import print_table, timed_fit
from process import has_r_package, run

import scrmodels as scr

# Draws in each of two chains, and the margin of the habitat about the traps.
JOBS = {"leastcost": (250, 0), "telemetry": (300, 250), "resight": (1100, 150)}
SHORT, APART = 60, 4000


def build(job: str, folder: Path, copies: int) -> pm.Model:
    def table(name: str) -> pd.DataFrame:
        one, parts = pd.read_csv(folder / f"{job}_grid_{name}.csv"), []
        for copy in range(copies):
            ids = {key: one[key] + f"-{copy}" for key in ("animal", "trap") if key in one}
            parts.append(
                one.assign(**ids, **({"x": one["x"] + copy * APART} if "x" in one else {}))
            )
        return pd.concat(parts, ignore_index=True)

    def survey(name: str, detector: str, occasions: int) -> scr.Survey:
        return scr.read_survey(table("traps"), table(name), detector=detector, occasions=occasions)

    if job == "leastcost":
        habitat = scr.Habitat.from_points(table("raster"))
        marked = survey("captures", "proximity", 5)
        return scr.least_cost_scr(marked, habitat, detection="hazard_halfnormal")
    grids = np.split(table("traps")[["x", "y"]].to_numpy(), copies)
    boxes = [shapely.box(*(xy.min(0) - JOBS[job][1]), *(xy.max(0) + JOBS[job][1])) for xy in grids]
    habitat = scr.Habitat(shapely.union_all(boxes))
    if job == "telemetry":
        fixes = scr.read_telemetry(table("telemetry"))
        return scr.telemetry_scr(survey("captures", "proximity", 5), fixes, habitat)
    counts = scr.read_counts(table("traps"), table("counts"))
    marking, resightings = survey("captures", "multi", 3), survey("resightings", "count", 5)
    return scr.mark_resight(marking, resightings, counts, habitat)


def one_fit(job: str, folder: str, copies: str, draws: str) -> None:
    short = {"chains": 1, "tune": SHORT} if int(draws) == SHORT else {}
    table, row = timed_fit(build(job, Path(folder), int(copies)), draws=int(draws), **short)
    print(row["smallest ESS"], row["sampling s"], *table.loc["D", ["mean", "sd"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=lambda name: Path(name).resolve())
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    arguments = parser.parse_args()
    has_peer = has_r_package("secr") and has_r_package("igraph")
    for job in arguments.jobs:
        one, ten = (run("added.py", "--fit", job, arguments.folder, n, SHORT) for n in (1, 10))
        ours = run("added.py", "--fit", job, arguments.folder, 1, JOBS[job][0])
        ess, _, mean, sd = ours.numbers
        row = {"study": job, "ESS": ess, "CPU s to ESS 400": ours.cpu * max(400 / ess, 1)}
        row |= {"peak MB": ours.megabytes, "D": f"{mean:.3g} ({sd:.2g})"}
        row |= {"x10: sampling": ten.numbers[1] / one.numbers[1], "x10: all": ten.cpu / one.cpu}
        row["x10: memory"] = ten.megabytes / one.megabytes
        print_table([row])
        if has_peer:
            seconds, mean, se = run("peers/secr_added.R", arguments.folder, job).numbers
            print_table([{"secr, CPU s": seconds, "D": f"{mean:.3g} ({se:.2g})"}])


if __name__ == "__main__":
    one_fit(*sys.argv[2:]) if sys.argv[1:2] == ["--fit"] else main()
