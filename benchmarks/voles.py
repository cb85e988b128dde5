"""The Strauss table and the vole fits of Reich and Gardner: speed, and agreement with checks."""

import os
import tempfile

from measure import clock, print_agreement, print_table, timed_fit

import scrmodels as scr
from scrmodels.studies.analyses import vole_priors

RANGES, MAX_N = range(1, 11), 200
# From separate calculations of the model as the paper writes it.
CONSTANTS = {
    (100, 1, 2): -2.22,
    (150, 1, 5): -32.2,
    (150, 2, 5): -46.1,
    (150, 0.5, 8): -49.6,
    (200, 3, 10): -514,
}
INDEPENDENCE = {
    "N": (157.6, 7.53),
    "sigma": (5.67, 0.12),
    "lam0": (0.456, 0.036),
    "presence": (0.654, 0.027),
}
STRAUSS = {
    "N": (164.3, 8.57),
    "sigma": (5.65, 0.12),
    "lam0": (0.453, 0.035),
    "presence": (0.651, 0.027),
    "a": (1.14, 0.70),
    "b": (6.41, 2.31),
}


def with_deaths(survey: scr.Survey) -> scr.Survey:
    captures = survey.captures.drop(columns="died").join(survey.animal_covariates, on="animal")
    last = captures["occasion"] == captures.groupby("animal")["occasion"].transform("max")
    return scr.Survey(
        survey.traps,
        captures.assign(died=last & (captures["died"] == 1)),
        detector="multi",
        occasions=survey.n_occasions,
        occasion_covariates=survey.occasion_covariates,
    )


def main() -> None:
    voles = scr.datasets.load("voles")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SCRMODELS_CACHE"] = folder
        with clock() as compiling:
            scr.strauss_table(voles.habitat, ranges=[1], max_n=3, sweeps=8, progressbar=False)
        with clock() as simulating:
            table = scr.strauss_table(voles.habitat, ranges=RANGES, max_n=MAX_N, progressbar=False)
        print_table([{"table, CPU s": simulating.cpu, "compiling, CPU s": compiling.cpu}])
        constants = []
        for point, value in CONSTANTS.items():
            ours = f"{table.log_constant(*point):.2f} ({table.standard_error(*point):.2f})"
            constants.append({"n, a, b": point, "ours": ours, "reference": str(value)})
        print_table(constants)
        rows = []
        for name, survey, priors, reference in (
            ("independence", voles.survey, {"a": 0}, INDEPENDENCE),
            ("Strauss", voles.survey, {}, STRAUSS),
            ("independence, deaths kept", with_deaths(voles.survey), {"a": 0}, INDEPENDENCE),
        ):
            options = {"ranges": RANGES, "max_n": MAX_N, "priors": vole_priors() | priors}
            summary, measured = timed_fit(scr.strauss_scr(survey, voles.habitat, **options))
            rows.append({"model": name, **measured, "worst": summary["ess_bulk"].idxmin()})
            print(f"{name}\n")
            print_agreement(summary, reference)
        print_table(rows)


if __name__ == "__main__":
    main()
