"""Independent proposals against NUTS, which `target_accept` selects, on the public studies."""

from measure import print_table, timed_fit
from ours import build

JOBS = ("wolverine-x1", "blackbear", "blackbear-sex", "open-ovenbird")


def main() -> None:
    rows = []
    for job in JOBS:
        model = build(job)
        timed_fit(model, draws=5, tune=5, chains=1)
        ours, nuts = (timed_fit(model, **more)[1] for more in ({}, {"target_accept": 0.8}))
        row = {"job": job, "ESS": ours["smallest ESS"], "ESS per s": ours["ESS per s"]}
        row |= {"by NUTS": nuts["ESS per s"], "ratio": ours["ESS per s"] / nuts["ESS per s"]}
        rows.append(row | {"whole fit": ours["whole fit, CPU s"], "its": nuts["whole fit, CPU s"]})
    print_table(rows)


if __name__ == "__main__":
    main()
