"""PyMC's own steps, run like the R peers: `plain_pymc.py FOLDER SECONDS JOB [VARIABLE]`.

PyMC chooses the steps, except that a VARIABLE is given to Metropolis.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

TUNE = 200
REPORTED = ("N", "sigma", "p0", "lam0", "presence", "a", "b")


def stoats(folder: Path) -> pm.Model:
    """The textbook model, written without scrmodels."""
    traps, times, box = (
        pd.read_csv(folder / f"{name}.csv").to_numpy() for name in ("traps", "times", "box")
    )
    seen, (low, high) = times.sum(axis=1), box.reshape(2, 2).T
    start = np.random.default_rng(1).uniform(low, high, (len(seen), 2))
    start[seen > 0] = (times @ traps)[seen > 0] / seen[seen > 0, None]
    with pm.Model() as model:
        sigma = pm.Uniform("sigma", 0, 1000, initval=250)
        p0 = pm.Uniform("p0", initval=0.05)
        z = pm.Bernoulli("z", pm.Uniform("psi"), shape=len(seen), initval=np.sign(seen))
        s = pm.Uniform("s", low, high, shape=start.shape, initval=start)
        squares = ((s[:, None] - traps) ** 2).sum(axis=2)
        # A probability of exactly 0 would have no gradient.
        p = z[:, None] * p0 * pm.math.exp(-squares / (2 * sigma**2)) + 1e-30
        pm.Binomial("times", 7, p, observed=times)
        pm.Deterministic("N", z.sum())
    return model


def voles(_: Path) -> pm.Model:
    """Our own graph, with the mark removed by which PyMC would pick our step."""
    from scrmodels.studies.analyses import ANALYSES

    model = ANALYSES["voles"].build(ANALYSES["voles"].study())
    for variable in model.free_RVs:
        vars(variable.tag).pop("scrmodels_kernel", None)
    return model


def main(folder: Path, budget: float, job: str, walked: str | None = None) -> None:
    model, clock = {"stoats": stoats, "voles": voles}[job](folder), []

    def stop_in_time(**_: Any) -> None:
        clock.append(time.process_time())
        if len(clock) > TUNE + 50 and clock[-1] - clock[TUNE] > budget:
            raise KeyboardInterrupt

    names = [name for name in REPORTED if name in model.named_vars]
    options = {"chains": 1, "random_seed": 1, "progressbar": False, "var_names": names}
    if walked:
        options["step"] = pm.Metropolis([model[walked]], model=model)
    fit = pm.sample(200_000, tune=TUNE, model=model, callback=stop_in_time, **options)
    draws = {name: fit.posterior[name].to_numpy()[0] for name in names}
    pd.DataFrame({"chain": 0, **draws}).to_csv(folder / "draws.csv", index=False)
    print(clock[-1] - clock[0], clock[-1] - clock[TUNE])


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), *sys.argv[3:])
