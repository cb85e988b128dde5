"""closed_scr and less_scr on Norway's wolverines: speed, memory and agreement."""

import time

from measure import clock, print_agreement, print_table, timed_fit

import scrmodels as scr
from scrmodels.studies.analyses import ANALYSES

MIN_ESS_PER_SECOND, MAX_MEGABYTES = 40, 1000


def main() -> None:
    study, rows, agrees = scr.datasets.load("wolverine"), [], []
    print(f"Imports and reading took {time.process_time():.1f} CPU s.\n")
    for name in ("wolverine", "wolverine-less"):
        with clock() as building:
            model = ANALYSES[name].build(study)
        table, measured = timed_fit(model)
        rows.append({"analysis": name, "building, CPU s": building.cpu, **measured})
        print(f"{name}\n")
        agrees.append(print_agreement(table, ANALYSES[name].published))
    print_table(rows)
    closed = rows[0]
    if (
        not agrees[0]
        or closed["ESS per s"] < MIN_ESS_PER_SECOND
        or closed["peak MB"] > MAX_MEGABYTES
    ):
        raise SystemExit("closed_scr missed its reference values, its speed or its memory.")


if __name__ == "__main__":
    main()
