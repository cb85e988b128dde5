"""What the manual's edits cost, on one simulated study of 100 traps."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from measure import clock, print_table, timed_fit
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels import parts

MAX_SECONDS = 30
TRAPS = scr.simulate.trap_grid(10, 10, 40)
HABITAT = scr.Habitat.around(TRAPS, 120)
TRUTH = {"D": 4.5, "sigma": 30, "lam0": 0.3, "random_seed": 1}
SURVEY = scr.simulate.closed(TRAPS, HABITAT, **TRUTH).survey
COUNTS = scr.simulate.closed(TRAPS, HABITAT, detector="count", **TRUTH).survey


def ellipse() -> pm.Model:
    near = parts.Neighbours(SURVEY, HABITAT, spacing=10, radius=150)
    with pm.Model() as model:
        D, lam0 = pm.LogNormal("D", 1.5, 1), pm.LogNormal("lam0", -1, 1)
        sigma = pm.LogNormal("sigma", 3.4, 0.5, shape=2)
        hazard = lam0 * pt.exp(-0.5 * ((near.dx / sigma[0]) ** 2 + (near.dy / sigma[1]) ** 2))
        parts.observe_marked(near, density=D, hazard=hazard)
    return model


def negative_binomial() -> pm.Model:
    near = parts.Neighbours(COUNTS, HABITAT)
    with pm.Model() as model:
        D, lam0 = pm.LogNormal("D", 1.5, 1), pm.LogNormal("lam0", -1, 1)
        sigma, alpha = pm.LogNormal("sigma", 3.4, 0.5), pm.LogNormal("alpha", 0, 1)
        parts.observe_marked(
            near,
            density=D,
            hazard=lambda distance: lam0 * pt.exp(-0.5 * (distance / sigma) ** 2),
            detector=parts.CountsFrom(lambda rate: pm.NegativeBinomial.dist(mu=rate, alpha=alpha)),
        )
    return model


def streets(near: parts.Neighbours) -> np.ndarray:
    return cdist(near.mesh.xy, near.trap_xy, "cityblock")


MODELS = {
    "`closed_scr`": lambda: scr.closed_scr(SURVEY, HABITAT),
    "Elliptical ranges, on 70,000 pairs": ellipse,
    "Negative binomial counts": negative_binomial,
    "A matrix of distances": lambda: scr.closed_scr(SURVEY, HABITAT, distance=streets),
    "A sigma for each animal": lambda: scr.closed_scr(SURVEY, HABITAT, sigma="~ (1|animal)"),
    "A random effect of trap": lambda: scr.closed_scr(SURVEY, HABITAT, baseline="~ (1|trap)"),
}


def main() -> None:
    rows = []
    for name, build in MODELS.items():
        with clock() as whole:
            table, measured = timed_fit(build(), draws=400)
        sizes = {"smallest ESS": measured["smallest ESS"], "ESS of N": table.loc["N", "ess_bulk"]}
        rows.append({"model": name, **sizes, "building and fitting, CPU s": whole.cpu})
    print_table(rows)
    if rows[1]["smallest ESS"] < 400 or rows[1]["building and fitting, CPU s"] > MAX_SECONDS:
        raise SystemExit(f"Elliptical ranges did not reach ESS 400 in {MAX_SECONDS} CPU seconds.")


if __name__ == "__main__":
    main()
