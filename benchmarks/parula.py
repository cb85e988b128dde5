"""The spatial count model, in both of its forms, on the parula counts and the book's grid."""

import os
from pathlib import Path

import pymc as pm
from measure import print_agreement, print_table, timed_fit

import scrmodels as scr

PARULA = {"N": (37.1, 34.8), "sigma": (130.1, 102.6), "lam0": (0.317, 0.189)}
GRID = {"N": (59.7, 30.4), "sigma": (4.74, 0.94), "lam0": (0.504, 0.137)}


def main() -> None:
    parula = scr.datasets.load("parula")
    studies = [("parula", parula.survey, parula.habitat, 1000, PARULA)]
    folder = Path(os.environ.get("SCRMODELS_DATA", ".")).resolve().parent / "simulated"
    files = [folder / f"count_grid_{part}.csv" for part in ("traps", "counts")]
    if all(file.is_file() for file in files):
        square = scr.Habitat.rectangle(0, 100, 0, 100)
        studies.append(("simulated grid", scr.read_counts(*files), square, 200, GRID))
    else:
        print(f"The simulated grid is left out: its files are not in {folder}.\n")

    rows, agreements = [], []
    for name, counts, habitat, widest, reference in studies:
        priors = {"sigma": pm.Uniform.dist(0, widest), "lam0": pm.Uniform.dist(0, 5)}
        for histories, draws in (False, 1000), (True, 500):
            label = f"{name}, histories {'kept' if histories else 'summed out'}"
            model = scr.spatial_count(counts, habitat, histories=histories, priors=priors)
            table, measured = timed_fit(model, draws=draws)
            print(f"{label}\n")
            agreements.append(print_agreement(table, reference))
            rows.append({"fit": label, **measured})
    print_table(rows)
    if not all(agreements):
        raise SystemExit("A fit disagrees with the reference.")


if __name__ == "__main__":
    main()
