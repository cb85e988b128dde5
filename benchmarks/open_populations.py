"""The ovenbirds beside openCR, and with --large a simulated study of 10 sessions and 400 traps."""

import sys
import tempfile
from pathlib import Path

from measure import clock, print_table, timed_fit
from process import has_r_package, run
from race import ours

import scrmodels as scr

# openCR's name for each model's movement, and the spacings of its masks in metres.
OVENBIRDS = {"open-ovenbird": ("static", (30, 40)), "open-ovenbird-moving": ("BVN", (40,))}
LENGTH = (250, 30)
TRUTH = {"phi": 0.7, "f": 0.3, "sigma": 20.0, "p0": 0.1, "sigma_move": 25.0}


def ovenbirds(folder: Path) -> None:
    """Our whole process to ESS 400, against the call to openCR.fit alone."""
    rows, with_peer = [], has_r_package("openCR")
    for job, (movement, spacings) in OVENBIRDS.items():
        cold, warm = (ours(job, folder, LENGTH) for _ in range(2))
        row = {"model": job, "ESS": warm.ess, "to ESS 400, cold": cold.to_target}
        row |= {"warm": warm.to_target, "sampling": warm.process.numbers[0]}
        row |= {"peak MB": warm.process.megabytes, "phi": warm.estimate("phi")}
        for spacing in spacings if with_peer else ():
            process = run("peers/opencr_ovenbirds.R", spacing, movement)
            fitting, mean, error = process.numbers
            peer = {"mask": spacing, "openCR.fit": fitting, "ratio": fitting / warm.to_target}
            rows.append(
                row | peer | {"its MB": process.megabytes, "its phi": f"{mean:.3f} ({error:.3f})"}
            )
        rows += [] if with_peer else [row]
    print_table(rows)


def large() -> None:
    traps = scr.simulate.trap_grid(20, 20, 40)
    habitat = scr.Habitat.around(traps, 120)
    study = scr.simulate.open_population(
        traps, habitat, sessions=10, D=2.7, movement="normal", random_seed=1, **TRUTH
    )
    with clock() as building:
        model = scr.open_scr(study.survey, habitat, movement="normal")
    table, measured = timed_fit(model, draws=LENGTH[0], tune=LENGTH[1])
    detected = {animal for survey in study.survey.values() for animal in survey.animals}
    print_table([{"detected": len(detected), "building, CPU s": building.cpu, **measured}])
    truth = TRUTH | {f"N[{n}]": study.truth["N"][n - 1] for n in (1, 10)}
    print_table(
        [
            {"parameter": name, "truth": value, **table.loc[name, ["mean", "sd"]]}
            for name, value in truth.items()
        ]
    )


if __name__ == "__main__":
    if "--large" in sys.argv:
        large()
    else:
        with tempfile.TemporaryDirectory() as temporary:
            ovenbirds(Path(temporary))
