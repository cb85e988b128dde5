"""PyMC's own choice of steps, run as `plain_pymc.py FOLDER SECONDS JOB`, like the R peers."""

import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd
import pymc as pm

TUNE = 200
REPORTED = ("N", "sigma", "lam0", "presence", "a", "b")


def parula(folder: Path) -> pm.Model:
    """The textbook model, written without scrmodels."""
    points = pd.read_csv(folder / "points.csv")
    with pm.Model() as model:
        sigma = pm.Uniform("sigma", 0, 1000, initval=100)
        lam0 = pm.Uniform("lam0", 0, 5, initval=0.3)
        start = [1] * 45 + [0] * 255
        z = pm.Bernoulli("z", pm.Uniform("psi", initval=0.15), shape=300, initval=start)
        s = pm.Uniform("s", [-600, -400], [600, 400], shape=(300, 2), initval="prior")
        squares = ((s[:, None] - points[["x", "y"]].to_numpy()) ** 2).sum(axis=2)
        total = z @ pm.math.exp(-squares / (2 * sigma**2))
        pm.Poisson("count", points["visits"].to_numpy() * lam0 * total, observed=points["count"])
        pm.Deterministic("N", z.sum())
    return model


def voles(_: Path) -> pm.Model:
    """Our own graph, with the mark removed by which PyMC would pick our step."""
    from scrmodels.studies.analyses import ANALYSES

    model = ANALYSES["voles"].build(ANALYSES["voles"].study())
    for variable in model.free_RVs:
        vars(variable.tag).pop("scrmodels_kernel", None)
    return model


def main(folder: Path, budget: float, job: str) -> None:
    model, clock = {"parula": parula, "voles": voles}[job](folder), []

    def stop_in_time(**_: Any) -> None:
        clock.append(time.process_time())
        if len(clock) > TUNE + 50 and clock[-1] - clock[TUNE] > budget:
            raise KeyboardInterrupt

    names = [name for name in REPORTED if name in model.named_vars]
    options = {"chains": 1, "random_seed": 1, "progressbar": False, "var_names": names}
    fit = pm.sample(200_000, tune=TUNE, model=model, callback=stop_in_time, **options)
    draws = {name: fit.posterior[name].to_numpy()[0] for name in names}
    pd.DataFrame({"chain": 0, **draws}).to_csv(folder / "draws.csv", index=False)
    print(clock[-1] - clock[0], clock[-1] - clock[TUNE])


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), sys.argv[3])
