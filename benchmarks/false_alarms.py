"""How many sound simulated studies, of mixed designs, get any warning from a default fit."""

import argparse
import json
import re
import warnings
from collections import Counter

import numpy as np
import pymc as pm
import shapely
from measure import print_table

import scrmodels as scr

KINDS = ("plain", "plain", "plain", "effort", "sex", "sessions", "bk", "habitat", "coast", "trap")
MAX_SHARE = 0.05


def sound_model(number: int) -> tuple[str, pm.Model]:
    """The true model, with traps 1.3 to 2 sigma apart and a buffer of 4 sigma."""
    rng, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    unit = str(rng.choice(["m", "km"]))
    sigma = rng.uniform(15, 400) if unit == "m" else rng.uniform(0.5, 5)
    grid = scr.simulate.trap_grid(*rng.integers(5, 8, 2), sigma * rng.uniform(1.3, 2), unit=unit)
    xy, cover = grid.xy + rng.normal(0, 0.2 * sigma, grid.xy.shape), rng.normal(size=len(grid))
    traps = scr.Traps(grid.ids, xy, unit=unit, covariates={"cover": cover})
    land = shapely.box(xy[:, 0].min() - 0.3 * sigma, -1e6, 1e6, 1e6) if kind == "coast" else None
    habitat = scr.Habitat.around(traps, 4 * sigma, within=land)
    occasions, detector = int(rng.integers(4, 9)), str(rng.choice(["proximity", "count", "multi"]))
    n = int(rng.uniform(0.3, 0.5) * habitat.area / sigma**2)
    baseline, rate = rng.uniform(0.9, 1.8) / occasions, detector == "count" or rng.random() < 0.5
    truth: dict = {"N": n, "sigma": sigma, "detector": detector, "occasions": occasions}
    options = {"detection": "hazard_halfnormal" if rate else "halfnormal"}
    if kind == "effort":
        truth["effort"] = rng.choice([0, 3, 7, 7, 7], (len(traps), occasions))
        baseline /= 5
    elif kind == "sex":
        male = rng.random(n) < 0.5
        truth["sigma"] = np.where(male, sigma, 0.75 * sigma)[:, None, None]
        truth["animal_covariates"], options["sigma"] = {"sex": np.where(male, "M", "F")}, "~ sex"
    elif kind == "bk":
        truth["bk"], options["baseline"] = 0.7, "~ bk"
    elif kind == "trap":
        scaled = baseline * np.exp(0.4 * cover[:, None])
        baseline, options["baseline"] = scaled if rate else scaled / (1 + scaled), "~ cover"
    elif kind == "habitat":
        points = habitat.random_points(int(1.5 * n), rng)
        slope = (points[:, 0] - points[:, 0].max()) / np.ptp(points[:, 0])
        truth["centres"], options["density"] = (
            points[rng.random(len(points)) < np.exp(slope)],
            "~ x",
        )
        del truth["N"]
    truth["lam0" if rate else "p0"] = baseline
    surveys = [scr.simulate.closed(traps, habitat, random_seed=rng, **truth).survey for _ in "ab"]
    if kind == "sessions":
        return kind, scr.closed_scr(
            scr.Sessions(dict(enumerate(surveys))), habitat, density="~ session", **options
        )
    return kind, scr.closed_scr(surveys[0], habitat, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    studies, kinds, warned = parser.parse_args().studies, Counter(), 0
    warnings.simplefilter("ignore", scr.FitWarning)
    for number in range(studies):
        kind, model = sound_model(number)
        idata = scr.sample(model, random_seed=number, cores=1, progressbar=False)
        doubts = json.loads(idata.posterior.attrs["warnings"])
        kinds.update(re.sub(r"\d[\d.]*", "#", re.split("[:,]", doubt)[0]) for doubt in doubts)
        warned += bool(doubts)
        print(f"Study {number}, {kind}:", *doubts or ["no warning"], flush=True)
    rows = [{"warning": text, "studies": count} for text, count in kinds.most_common()]
    print_table([*rows, {"warning": "Any", "studies": warned}])
    if warned >= MAX_SHARE * studies:
        raise SystemExit(f"{warned} of {studies} sound studies got a warning.")


if __name__ == "__main__":
    main()
