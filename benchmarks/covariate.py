"""Memory with continuous detector covariates, simulated, on the wolverines' 17,266 detectors."""

import numpy as np
from measure import print_table, timed_fit

import scrmodels as scr


def main() -> None:
    study, rng, rows = scr.datasets.load("wolverine"), np.random.default_rng(1), []
    real = study.survey.traps
    covariates = {name: rng.normal(size=len(real)) for name in ("snow", "road")}
    traps = scr.Traps(real.ids, real.xy, unit="km", covariates=covariates)
    survey = scr.Survey(traps, study.survey.captures, detector="proximity", occasions=1)
    for formula, draws in ("~ snow", 300), ("~ snow + road", 50):
        model = scr.closed_scr(survey, study.habitat, baseline=formula)
        rows.append({"baseline": formula, **timed_fit(model, draws=draws, tune=100)[1]})
    print_table(rows)


if __name__ == "__main__":
    main()
