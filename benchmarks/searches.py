"""Searches beside secr, and 2,000 km of simulated GPS tracks. Each fit is a process of its own."""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from process import has_r_package, run

import scrmodels as scr

# The detector, the occasions, and the habitat's margin round the shapes' bounding box.
JOBS = {"lizards": ("polygonX", 14, 80), "transects": ("transect", 4, 150)}
TRACKS = "tracks"
TARGET_ESS = 400


def box(traps: scr.Traps, margin: float) -> scr.Habitat:
    low, high = traps.vertices.min(axis=0) - margin, traps.vertices.max(axis=0) + margin
    return scr.Habitat.rectangle(low[0], high[0], low[1], high[1])


def study(job: str) -> scr.Survey:
    if job == "lizards":
        return scr.datasets.load("hornedlizard").survey
    if job == "transects":
        bends = np.array([(0, 0), (30, 200), (0, 400), (30, 600)])
        lines = [shapely.LineString(np.add(bends, (x, 0))) for x in (0, 70, 140, 280, 350)]
        traps, truth = scr.Traps(range(5), lines), {"D": 2.8, "sigma": 30, "lam0": 5.5}
        design = {"detector": "transect", "occasions": 4, "random_seed": 1}
        return scr.simulate.closed(traps, box(traps, 150), **design, **truth).survey
    # 200 winding walks of 10 km, logged every 10 m, in a square of 40 km.
    rng = np.random.default_rng(1)
    heading = rng.uniform(0, 7, (200, 1)) + rng.normal(0, 0.1, (200, 1001)).cumsum(axis=1)
    steps = 10 * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    walks = shapely.linestrings(rng.uniform(0, 40_000, (200, 1, 2)) + steps.cumsum(axis=1))
    traps, truth = scr.Traps(range(200), walks), {"N": 520, "sigma": 500, "lam0": 1.5}
    design = {"detector": "transect", "occasions": 1, "random_seed": 1}
    return scr.simulate.closed(traps, scr.Habitat.around(traps, 2000), **design, **truth).survey


def write(survey: scr.Survey, folder: Path) -> None:
    """As secr's text files."""
    xy, trap = shapely.get_coordinates(survey.traps.geometry, return_index=True)
    finds = survey.captures.assign(session=1)[["session", "animal", "occasion", "x", "y"]]
    for name, table in {"shapes": pd.DataFrame(xy, trap + 1), "finds": finds}.items():
        table.to_csv(folder / f"{name}.txt", sep=" ", header=False, index=name == "shapes")


def fit(job: str, folder: Path) -> None:
    """Prints the CPU seconds after imports and of sampling, the smallest ESS, and D and N."""
    warnings.simplefilter("ignore", scr.FitWarning)
    read, build, sample = scr.read_survey, scr.closed_scr, scr.sample
    began = time.process_time()
    detector, occasions, margin = JOBS.get(job, ("transect", 1, 0))
    files = folder / "shapes.txt", folder / "finds.txt"
    survey = read(*files, detector=detector, occasions=occasions)
    habitat = box(survey.traps, margin) if margin else scr.Habitat.around(survey.traps, 2000)
    length = {"draws": 250, "tune": 60, "chains": 2} if job in JOBS else {}
    idata = sample(build(survey, habitat), random_seed=1, cores=1, progressbar=False, **length)
    table, spent = scr.summary(idata), time.process_time() - began
    estimates = table.loc[["D", "N"], ["mean", "sd"]].to_numpy().ravel()
    print(spent, idata.posterior.attrs["sampling_time"], table["ess_bulk"].min(), *estimates)


def main(jobs: list[str]) -> None:
    from measure import print_table

    rows, secr = [], has_r_package("secr") and has_r_package("secrfunc")
    for job in jobs:
        with tempfile.TemporaryDirectory() as folder:
            write(survey := study(job), Path(folder))
            ours = run("searches.py", "fit", job, folder)
            spent, sampling, ess, *estimates = ours.numbers
            # A run that fell short is extended at its own pace.
            more = sampling * max(TARGET_ESS / ess - 1, 0)
            row = {"data": job, "animals": survey.n_animals, "ESS": ess, "CPU s": spent + more}
            row |= {"with imports": ours.cpu + more, "peak MB": ours.megabytes}
            row |= {"D": "{:.3g} ({:.2g})".format(*estimates), "secr's CPU s": "", "secr's D": ""}
            row["with R's start"] = ""
            if secr and job in JOBS:
                peer = run("peers/secr_searches.R", folder, *JOBS[job])
                row |= {"secr's CPU s": peer.numbers[0], "with R's start": peer.cpu}
                row["secr's D"] = "{:.3g} ({:.2g})".format(*peer.numbers[1:])
            rows.append(row | {"N": "{:.0f} ({:.0f})".format(*estimates[2:])})
    print_table(rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["fit"]:
        fit(sys.argv[2], Path(sys.argv[3]))
    else:
        main(sys.argv[1:] or [*JOBS, TRACKS])
