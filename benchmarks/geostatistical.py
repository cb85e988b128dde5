"""The geostatistical model on simulated studies, on one core: the hare design, and larger ones.

python benchmarks/geostatistical.py              the hare design, 120 traps, the recursive sampler
python benchmarks/geostatistical.py --large      200 traps and about 100 animals as well
python benchmarks/geostatistical.py --reference  gcr_square instead, from the folder "simulated"
                                                 beside SCRMODELS_DATA; --large adds explicit fields
"""

import argparse
import json
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measure import clock, peak_memory_mb, print_agreement, print_table
from ours import HARE, field_study

import scrmodels as scr
from scrmodels.simulate.design import Simulation

REFERENCE = {"N": (22.4, 7.8), "mu": (-3.50, 0.23), "theta": (0.334, 0.042), "psi": (0.116, 0.045)}
MEDIUM, LARGE = (12, 10, 55), (20, 10, 106)
OPTIONS = {"random_seed": 1, "cores": 1, "progressbar": False}


def measure(study: Simulation, recursive: bool = False) -> list[dict[str, object]]:
    survey, rows = study.survey, []
    with clock() as table, ThreadPoolExecutor(1) as executor:
        model = scr.geostatistical_cr(survey, executor=executor)
    samplers = {"`sample`": lambda: scr.sample(model, **OPTIONS)}
    if recursive:
        samplers["recursive"] = lambda: scr.sample_recursive(model, random_seed=1)
    for name, sampler in samplers.items():
        with clock() as fitting:
            idata = sampler()
        summary, total = scr.summary(idata), table.cpu + fitting.cpu
        n, ess = summary.loc["N"], summary["ess_bulk"].min()
        rows.append(
            {
                "traps": len(survey.traps),
                "animals": survey.n_animals,
                "sampler": name,
                "table, CPU s": table.cpu,
                "compiling and sampling, CPU s": fitting.cpu,
                "ESS of N": n["ess_bulk"],
                "smallest ESS": ess,
                "ESS per CPU s": ess / total,
                "peak MB": peak_memory_mb(),
                "values of theta": len(json.loads(idata.posterior.attrs["settings"])["ranges"]),
                "integration error": idata.posterior.attrs["integration_error"],
                "N": f"{n['mean']:.1f} ({n['sd']:.1f})",
                "true N": study.truth["N"],
            }
        )
    return rows


def reference(latent: bool) -> None:
    folder = Path(os.environ["SCRMODELS_DATA"]).resolve().parent / "simulated"
    files = (folder / f"gcr_square_{part}.csv" for part in ("traps", "captures"))
    survey = scr.read_survey(*files, detector="proximity", occasions=5)
    model = scr.geostatistical_cr(survey)
    samplers = {
        "sample": lambda: scr.sample(model, **OPTIONS),
        "recursive": lambda: scr.sample_recursive(model, random_seed=1),
    }
    if latent:
        explicit = scr.latent_geostatistical_cr(survey)
        samplers["latent fields"] = lambda: scr.sample(explicit, **OPTIONS)
    for name, sampler in samplers.items():
        with clock() as fitting:
            summary = scr.summary(sampler())
        print(f"{name}: {fitting.cpu:.0f} CPU s, smallest ESS {summary['ess_bulk'].min():.0f}\n")
        print_agreement(summary, REFERENCE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--reference", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("always", scr.FitWarning)
    if arguments.reference:
        return reference(arguments.large)
    rows = measure(field_study(*HARE), recursive=True)
    for size in (MEDIUM, LARGE) if arguments.large else (MEDIUM,):
        rows += measure(field_study(*size))
    print_table(rows)


if __name__ == "__main__":
    main()
